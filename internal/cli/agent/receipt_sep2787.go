package agent

import (
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/base/typed"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/pkg/receipt/sep2787"
)

// A sepDraft is the flags that SEP-2787 attestations and receipts share.
type sepDraft struct {
	*receiptDraft
	secret, ref, refContent string
	disclose                bool
}

func newSEPDraft(format, short, example string) *sepDraft {
	d := &sepDraft{receiptDraft: newReceiptDraft(format, short, example)}
	flags := d.cmd.Flags()
	flags.Lookup("key").Usage = "P-256 or RSA private key `FILE` that signs"
	flags.StringVar(&d.secret, "secret", "", "`FILE` with an HS256 secret, in place of --key; proves nothing to others")
	flags.BoolVar(&d.disclose, "disclose", false, "include the JSON itself, not only its digest")
	flags.StringVar(&d.ref, "ref", "", "commit to the JSON as the content at this `URI`")
	flags.StringVar(&d.refContent, "ref-content", "", "`FILE` to write the exact content to, which you keep at --ref")
	d.cmd.MarkFlagsMutuallyExclusive("key", "secret")
	d.cmd.MarkFlagsMutuallyExclusive("disclose", "ref")
	d.cmd.MarkFlagsRequiredTogether("ref", "ref-content")
	return d
}

// finish signs a commitment to the JSON at path, if there is one, and saves the result.
func (d *sepDraft) finish(path string, sign func(sep2787.Issuer, sep2787.Commitment) ([]byte, error)) (err error) {
	issuer := sep2787.Issuer{ID: d.agent}
	switch {
	case path == "" && (d.disclose || d.ref != ""):
		return errors.New("--disclose and --ref need --output FILE")
	case d.secret == "":
		issuer.Signer, err = cli.LoadSigner(d.key)
	case d.agent == "":
		return errors.New("--secret needs --signer ID")
	default:
		issuer.Secret, err = input.Read(d.secret)
	}
	var commitment sep2787.Commitment
	var content []byte
	if err == nil && path != "" {
		commitment, err = input.Load(path, func(value []byte) (c sep2787.Commitment, err error) {
			switch {
			case d.ref != "":
				c, content, err = sep2787.CommitRef(d.ref, value)
				return c, err
			case d.disclose:
				return sep2787.CommitProjection(value)
			}
			return sep2787.CommitDigest(value)
		})
	}
	if err != nil {
		return err
	}
	data, err := sign(issuer, commitment)
	if err == nil && content != nil {
		err = cli.Save(d.cmd.OutOrStdout(), d.refContent, content)
	}
	return d.write(data, err)
}

func newAttestationCommand() *cobra.Command {
	d := newSEPDraft(sep2787.AttestationName, "Authorise a tool call before it runs",
		"  scitt-cli receipt new sep2787-attestation --key proxy.pem --subject agent:support \\\n    --intent 'Look up an order' --action orders.get --server orders-v2 --input args.json")
	var r sep2787.Request
	var call sep2787.ToolCall
	flags := d.cmd.Flags()
	flags.StringVar(&r.Subject, "subject", "", "`ID` of the agent that asks")
	flags.StringVar(&r.Intent, "intent", "", "`TEXT` that says why")
	flags.StringVar(&r.Capability, "capability", "", "`NAME` of the right that the call needs")
	flags.StringVar(&call.Name, "action", "", "`NAME` of the tool")
	flags.StringVar(&call.ServerFingerprint, "server", "", "`FINGERPRINT` of the server that offers the tool")
	arguments := flags.String("input", "", "JSON `FILE` with the call's arguments")
	flags.Var(typed.SpanFlag(&r.Lifetime, 5*time.Minute), "lifetime", "how long the attestation holds")
	d.require("subject", "intent", "action", "server", "input")
	d.cmd.RunE = func(*cobra.Command, []string) error {
		return d.finish(*arguments, func(issuer sep2787.Issuer, c sep2787.Commitment) ([]byte, error) {
			call.Args = c
			r.Calls, r.IssuedAt = []sep2787.ToolCall{call}, d.at
			return sep2787.SignAttestation(issuer, r)
		})
	}
	return d.cmd
}

func newSEPReceiptCommand() *cobra.Command {
	d := newSEPDraft(sep2787.ReceiptName, "Report what came of an attestation",
		"  scitt-cli receipt new sep2787-receipt --key proxy.pem --attestation attestation.json --output result.json")
	flags := d.cmd.Flags()
	attestation := flags.String("attestation", "", "`FILE` with the attestation that this answers")
	status := string(sep2787.Executed)
	flags.Var(oneOf(&status, status, string(sep2787.Refused), string(sep2787.Errored)), "status", "`STATUS`: executed, refused or errored")
	result := flags.String("output", "", "JSON `FILE` with the call's result")
	d.require("attestation")
	d.cmd.RunE = func(*cobra.Command, []string) error {
		answers, err := input.Load(*attestation, sep2787.ParseAttestation)
		if err != nil {
			return err
		}
		return d.finish(*result, func(issuer sep2787.Issuer, c sep2787.Commitment) ([]byte, error) {
			return sep2787.SignReceipt(issuer, answers, sep2787.Outcome{Status: sep2787.Status(status), Result: c, CompletedAt: d.at})
		})
	}
	return d.cmd
}
