package verifier

import (
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/fxamacker/cbor/v2"
	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

func inspectCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "inspect FILE...",
		Short: "Show what a COSE message holds, without believing it",
		Long: `Show what a COSE message holds: a statement, a log receipt of any log, or as
much of a malformed one as can be read. To check it, use verify.

The exit status is 1 if a file is not a well-formed COSE_Sign1, or if its
signature fails under --key, and 2 if that could not be checked.`,
		Example: "  scitt-cli inspect receipt.json.scitt",
		Args:    cli.Args(1, -1),
	}
	keySource := cmd.Flags().String("key", "", "also check the message's signature, and nothing else, under this public `KEY`")
	asJSON := cli.JSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		var key *identity.PublicKey
		if *keySource != "" {
			if key, err = cli.LoadPublicKey(*keySource); err != nil {
				return err
			}
		}
		var bad, unchecked bool
		var problems []error
		for path, err := range input.Paths(args) {
			var in *inspection
			if err == nil {
				in, err = input.Load(path, func(data []byte) (*inspection, error) { return inspectMessage(data, true), nil })
			}
			if err != nil {
				problems = append(problems, err)
				continue
			}
			in.File = path
			in.checkSignature(key)
			unchecked = unchecked || in.SignatureCheck == receipt.NotChecked
			if bad = bad || in.message == nil || in.SignatureCheck == receipt.Failed; *asJSON {
				err = cli.JSON(cmd.OutOrStdout(), in)
			} else {
				table := cli.NewTable(cmd.OutOrStdout())
				cli.Linef(cmd.OutOrStdout(), "%s: %s", path, in.Kind)
				in.print(table, "  ")
				err = table.Flush()
			}
			problems = append(problems, err)
		}
		return cli.Status(bad, unchecked, errors.Join(problems...))
	}
	return cmd
}

// An inspection is what a message says of itself.
type inspection struct {
	File string `json:"file,omitempty"`
	Kind string `json:"kind"`
	// Problems say why scittd could not use the message.
	Problems       []string          `json:"problems,omitempty"`
	ID             scitt.Hash        `json:"id,omitzero"`
	Protected      []headerItem      `json:"protected"`
	Unprotected    []headerItem      `json:"unprotected"`
	Payload        *inspectedPayload `json:"payload"` // nil if it is detached
	Signature      string            `json:"signature,omitempty"`
	SignatureCheck receipt.Result    `json:"signature_check,omitempty"`
	LogReceipts    []*inspection     `json:"log_receipts,omitempty"`

	message  *scitt.Message // nil if it is malformed
	readable bool
}

type inspectedPayload struct {
	Size   int    `json:"size"`
	Format string `json:"format,omitempty"`
	Text   string `json:"text,omitempty"`
	Hex    string `json:"hex,omitempty"`
}

// inspectMessage reads more leniently than a verifier, to show what is wrong.
func inspectMessage(data []byte, withAttached bool) *inspection {
	in := &inspection{Kind: "malformed"}
	in.classify(data)
	var tag cbor.RawTag
	if _, err := cbor.UnmarshalFirst(data, &tag); err == nil {
		data = tag.Content
	}
	var parts []cbor.RawMessage
	if _, err := cbor.UnmarshalFirst(data, &parts); err != nil || len(parts) < 3 {
		return in
	}
	in.readable = true
	protected := parts[0]
	if content, ok := cborBytes(protected); ok {
		protected = content
	}
	labels := coseLabels()
	in.Protected, in.Unprotected = describeMap(protected, labels), describeMap(parts[1], labels)
	if payload, ok := cborBytes(parts[2]); ok {
		in.Payload = &inspectedPayload{Size: len(payload), Format: verify.FormatOf(payload)}
		if looksLikeText(payload) {
			in.Payload.Text = string(payload)
		} else {
			in.Payload.Hex = hex.EncodeToString(payload)
		}
	}
	if signature, ok := cborBytes(parts[len(parts)-1]); ok && len(parts) > 3 {
		in.Signature = hex.EncodeToString(signature)
	}
	var attached struct {
		LogReceipts [][]byte `cbor:"394,keyasint"`
	}
	if withAttached && cbor.Unmarshal(parts[1], &attached) == nil {
		for _, logReceipt := range attached.LogReceipts {
			in.LogReceipts = append(in.LogReceipts, inspectMessage(logReceipt, false))
		}
	}
	return in
}

// plainMessage is the kind of a message that is no part of SCITT.
const plainMessage = "COSE_Sign1"

// classify asks the strict parsers what the message is.
func (in *inspection) classify(data []byte) {
	var err error
	switch in.message, err = scitt.ParseMessage(data); {
	case errors.Is(err, scitt.ErrBareJSON):
		err = fmt.Errorf("%w; scitt-cli verify reads bare receipts", err)
	case err != nil:
	case in.message.IsLogReceipt():
		in.Kind = "log receipt"
		_, err = scitt.ParseLogReceipt(data)
	default:
		var s *scitt.Statement
		s, err = in.message.Statement()
		if in.Kind = plainMessage; s.Issuer != "" {
			_, report := verify.Decode(s)
			if in.Kind, in.ID = "statement", s.ID(); err == nil && report.Fault() != nil {
				err = report.Err()
			}
		}
		if s.Issuer != "" && len(s.LogReceipts) > 0 {
			in.Kind = "transparent statement"
		}
	}
	if err != nil && !errors.Is(err, scitt.ErrDetached) {
		in.Problems = append(in.Problems, err.Error())
	}
}

func (in *inspection) checkSignature(key *identity.PublicKey) {
	if key == nil || in.message == nil {
		return
	}
	in.SignatureCheck = receipt.Passed
	if err := in.message.VerifySignature(key); err != nil {
		in.SignatureCheck, in.Problems = receipt.Failed, append(in.Problems, "signature: "+err.Error())
		if scitt.Undecided(err) && in.Kind != plainMessage {
			in.SignatureCheck = receipt.NotChecked
		}
	}
}

// How much of a value, and how many lines of a payload, people are shown.
const shownLength, shownLines = 2000, 100

func abridged(text string, length int) string {
	if len(text) <= length {
		return text
	}
	return strings.ToValidUTF8(text[:length], "") + "… (--json has all of it)"
}

func (in *inspection) print(table cli.Table, indent string) {
	for _, problem := range in.Problems {
		table.Row(indent+"problem", problem)
	}
	if !in.readable {
		return
	}
	if in.ID != (scitt.Hash{}) {
		table.Row(indent+"id", in.ID.String())
	}
	printHeaderItems(table, indent, []headerItem{{Name: "protected", Items: in.Protected}, {Name: "unprotected", Items: in.Unprotected}})
	if p := in.Payload; p == nil {
		table.Row(indent+"payload", "detached")
	} else {
		table.Row(indent+"payload", strings.TrimSuffix(textfile.Count(p.Size, "byte", "bytes")+", "+p.Format, ", "))
		lines := strings.SplitN(strings.TrimRight(cmp.Or(p.Text, abridged(p.Hex, 128)), "\r\n"), "\n", shownLines+1)
		if len(lines) > shownLines {
			lines[shownLines] = abridged(lines[shownLines], 0)
		}
		for _, line := range lines {
			table.Row("", abridged(strings.TrimSuffix(line, "\r"), shownLength))
		}
	}
	table.Row(indent+"signature", textfile.Count(len(in.Signature)/2, "byte", "bytes")+", "+cli.Words(cmp.Or(in.SignatureCheck, receipt.NotChecked)))
	for i, attached := range in.LogReceipts {
		table.Row(fmt.Sprintf("%sattached %d", indent, i+1), attached.Kind)
		attached.print(table, indent+"  ")
	}
}

func printHeaderItems(table cli.Table, indent string, items []headerItem) {
	for _, item := range items {
		name := cmp.Or(item.Name, item.Label)
		if item.Name != "" && item.Label != "" {
			name += " (" + item.Label + ")"
		}
		table.Row(indent+cli.Short(name), abridged(item.Value, shownLength))
		printHeaderItems(table, indent+"  ", item.Items)
	}
}

// looksLikeText is true of UTF-8 without the bytes that only binary data has.
func looksLikeText(data []byte) bool {
	return utf8.Valid(data) && !strings.ContainsFunc(string(data), func(r rune) bool { return r < '\t' })
}
