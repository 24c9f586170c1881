package agent

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/base/typed"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt/outcome"
	"github.com/scittd/scittd/pkg/verify"
)

func receiptCommand() *cobra.Command {
	return cli.Group("receipt", "Make and co-sign receipts",
		cli.Group("new", "Make a signed receipt in one of these formats",
			newOutcomeCommand(), newAgentReceiptCommand(), newXAIPCommand(), newAttestationCommand(), newSEPReceiptCommand()),
		cosignCommand())
}

// A receiptDraft is the flags that a new receipt of any format takes.
type receiptDraft struct {
	cmd                   *cobra.Command
	key, agent, time, out string
	// at is --time once it is read, or zero for now.
	at time.Time
}

// newReceiptDraft starts the command for one format.
func newReceiptDraft(format, short, example string) *receiptDraft {
	d := &receiptDraft{cmd: &cobra.Command{Use: format, Short: short, Example: example, Args: cli.Args(0, 0)}}
	flags := d.cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&d.key, "key", "", "private key `FILE` that signs the receipt")
	flags.StringVar(&d.agent, "signer", "", "the signer's `ID` (default the key's did:key)")
	flags.StringVar(&d.time, "time", "", "the `TIME` of the action (default now)")
	flags.StringVar(&d.out, "out", input.Stdin, "`FILE` for the receipt, or -")
	d.cmd.PreRunE = func(*cobra.Command, []string) (err error) {
		d.at, err = cli.ParseTimeFlag("time", d.time)
		return err
	}
	return d
}

// require declares the flags without which there is no receipt.
func (d *receiptDraft) require(names ...string) {
	for _, name := range names {
		d.cmd.Flags().Lookup(name).Usage += " (required)"
		_ = d.cmd.MarkFlagRequired(name) // it exists, or the line above has panicked
	}
}

// A choice is a flag that takes one of a few words, in any letter case.
type choice struct {
	value   *string
	allowed []string
}

func oneOf(value *string, allowed ...string) choice { return choice{value, allowed} }

func (c choice) String() string { return *c.value }

func (c choice) Type() string { return "string" }

func (c choice) Set(s string) (err error) {
	*c.value, err = typed.Choice(s, c.allowed...)
	return err
}

// timestamp returns --time in a format's layout, or "" for now.
func (d *receiptDraft) timestamp(layout string) string {
	if d.at.IsZero() {
		return ""
	}
	return d.at.UTC().Format(layout)
}

// write saves a receipt as one line, so that >> makes JSON Lines.
func (d *receiptDraft) write(data []byte, err error) error {
	if err != nil {
		return err
	}
	return cli.Save(d.cmd.OutOrStdout(), d.out, append(data, '\n'))
}

// A fileHasher hashes the files that a receipt is about, and keeps the errors.
type fileHasher struct {
	warnings  io.Writer
	err       error
	usedStdin bool
}

func (h *fileHasher) note(path string) {
	if path == input.Stdin && h.usedStdin {
		h.err = errors.Join(h.err, errors.New("only one file can be standard input"))
	}
	h.usedStdin = h.usedStdin || path == input.Stdin
}

// bytes returns the SHA-256 of a file of any size. No path is no bytes.
func (h *fileHasher) bytes(path string) string {
	digest := sha256.New()
	if h.note(path); path != "" {
		f, err := input.Open(path)
		if err == nil {
			_, err = io.Copy(digest, f)
			err = errors.Join(err, f.Close())
		}
		h.err = errors.Join(h.err, err)
	}
	return hex.EncodeToString(digest.Sum(nil))
}

// json returns a format's hash of a JSON file, or "" for no path.
func (h *fileHasher) json(path string, hash func([]byte) (string, error)) string {
	if h.note(path); path == "" {
		return ""
	}
	digest, err := input.Load(path, func(data []byte) (string, error) {
		digest, err := hash(data)
		if v, _ := jsontree.Parse(data); err == nil && v.Exact() != nil {
			cli.Linef(h.warnings, "warning: %s: %v", path, v.Exact())
		}
		return digest, err
	})
	h.err = errors.Join(h.err, err)
	return digest
}

func newOutcomeCommand() *cobra.Command {
	d := newReceiptDraft(outcome.Name, "Bind an agent's outputs to the invocation that asked for them",
		"  scitt-cli receipt new execution-outcome --key agent.pem --invocation ticket-4711 \\\n    --action summarise --input ticket.txt --output summary.txt --out receipt.json")
	var c outcome.Claims
	flags := d.cmd.Flags()
	flags.StringVar(&c.InvocationID, "invocation", "", "`ID` of the request that the action answered")
	flags.StringVar(&c.Action, "action", "", "`NAME` of what was done")
	inputs := flags.String("input", "", "`FILE` with the inputs, hashed byte for byte")
	outputs := flags.String("output", "", "`FILE` with the outputs, hashed byte for byte")
	snapshot := flags.String("context", "", "`FILE` with a snapshot of the agent's context")
	flags.StringVar(&c.CredentialRef, "credential", "", "`NAME` of the credential under which the agent acted; never the credential itself")
	d.require("invocation", "action", "input", "output")
	d.cmd.RunE = func(*cobra.Command, []string) error {
		signer, err := cli.LoadSigner(d.key)
		var hash fileHasher
		c.InputsHash, c.OutputsHash, c.ContextSnapshotHash = hash.bytes(*inputs), hash.bytes(*outputs), hash.bytes(*snapshot)
		if err := errors.Join(err, hash.err); err != nil {
			return err
		}
		c.AgentID, c.Timestamp = d.agent, d.timestamp("2006-01-02T15:04:05.000000Z")
		data, err := outcome.Sign(signer, c)
		if err == nil && identity.HoldsKey(d.agent) && verify.Receipt(data, verify.Options{}).Err() != nil {
			return fmt.Errorf("the key is that of %s, so it cannot sign as %s", signer.DID(), d.agent)
		}
		return d.write(data, err)
	}
	return d.cmd
}
