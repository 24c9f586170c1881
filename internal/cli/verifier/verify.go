// Package verifier holds the commands that fetch and check evidence.
package verifier

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/spf13/cobra"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/base/typed"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/evidence"
	"github.com/scittd/scittd/pkg/fingerprint"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

func Commands() []*cobra.Command {
	return []*cobra.Command{trustCommand(), verifyCommand(), getCommand(), inspectCommand(), driftCommand()}
}

func verifyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "verify FILE...",
		Short: "Check any evidence, offline",
		Long: `Check any evidence: a statement, a receipt of any format, a file of receipts, a
chain, an emitter's SQLite store, a bundle, a local log or its proof, or the
evidence of a fork. What a FILE is follows from its content; it may also be a
directory, whose keys and notes are skipped, or -.

All the files are judged together: the receipts of a chain are put in order
wherever they are, and held against their parents and attestations.

No network is used unless --resolve-web or --url asks for it. Each check is
reported as passed, failed or not checked.`,
		Example: `  scitt-cli verify --trust trust.json receipt.scitt
  scitt-cli verify --trust trust.json --require-terminal proofs/
  scitt-cli verify --trust trust.json --content contract.pdf contract.pdf.scitt
  scitt-cli verify --key did:agent:planner=planner.pub --require-terminal chain.jsonl`,
		Args: cli.Args(1, -1),
	}
	v, p := new(evidence.Verifier), new(printer)
	flags := newVerifyFlags(cmd, v)
	cmd.Flags().BoolVar(&p.asJSON, "json", false, "print JSON, one value to a line")
	cmd.Flags().BoolVarP(&p.quiet, "quiet", "q", false, "print only what is not valid, and the totals")
	conn := cli.CredentialFlags(cmd)
	cmd.Flags().StringVar(&conn.URL, "url", "", "compare a chain with what the log at `URL` holds")
	cmd.MarkFlagsMutuallyExclusive("allow-gaps", "url")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := flags.load(cmd, v, args); err != nil {
			return err
		}
		if conn.Trust = flags.trust; conn.URL != "" {
			v.Log = conn.Client
		}
		out := bufio.NewWriter(cmd.OutOrStdout())
		p.out, p.skipped, v.Out = out, cli.Skipper(cmd), p
		tally, err := v.Run(cmd.Context(), args)
		valid, invalid, unverified := tally[receipt.Valid], tally[receipt.Invalid], tally[receipt.Unverified]
		if !p.asJSON && tally != nil && (valid+invalid+unverified > 1 || p.quiet) {
			cli.Linef(out, "%d valid, %d invalid, %d could not be checked", valid, invalid, unverified)
		}
		return cli.Status(invalid > 0, unverified > 0, errors.Join(out.Flush(), err))
	}
	return cmd
}

// verifyFlags are all that verify can be told besides the evidence.
type verifyFlags struct {
	signers                         func() (verify.Options, error)
	trust, logKey, leaf             string
	logReceipts                     []string
	checkpoint, proof               string
	responses, tsaRoots             []string
	now, maxAge, probeDigest        string
	limits                          fingerprint.Limits
	attestation, result, refContent string
}

func newVerifyFlags(cmd *cobra.Command, v *evidence.Verifier) *verifyFlags {
	f, flags := &verifyFlags{signers: cli.SignerFlags(cmd), limits: fingerprint.DefaultLimits()}, cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.trust, "trust", "", "trust `FILE` of the log (or $SCITT_TRUST); makes a log receipt required")
	flags.StringVar(&v.Content, "content", "", "`FILE` that a statement must be of: the content of a hash envelope, or a detached payload")
	flags.StringVar(&v.Input, "input", "", "`FILE` that a receipt must have as its input")
	flags.StringVar(&v.Output, "output", "", "`FILE` that a receipt must have as its output")

	flags.StringVar(&f.now, "now", "", "judge at this `TIME` what has no verified registration time")
	flags.Float64Var(&f.limits.MinCCS, "min-ccs", f.limits.MinCCS, "lowest acceptable ccs_score")
	flags.Float64Var(&f.limits.MaxDecay, "max-decay", f.limits.MaxDecay, "highest acceptable ghost_lexicon_decay")
	flags.StringVar(&f.maxAge, "max-age", "1h", "greatest acceptable age of the fingerprint, a `DURATION`")
	flags.StringVar(&f.probeDigest, "probe-digest", "", "`HEX` digest of a fresh probe, which the fingerprint's must equal")

	flags.StringVar(&f.proof, "proof", "", "`FILE` with a .tlog-proof, or the JSON inclusion proof for --checkpoint")
	flags.StringVar(&f.checkpoint, "checkpoint", "", "`FILE` with a signed checkpoint that the statement must be under")
	flags.StringArrayVar(&f.logReceipts, "log-receipt", nil, "`FILE` with a log receipt that is not attached to the statement")
	flags.StringVar(&f.logKey, "log-key", "", "`FILE` with the public key or the key set of another kind of log, in place of --trust")
	flags.StringVar(&f.leaf, "leaf", string(scitt.LeafDigest), "what that log's tree holds: digest, bytes or signed-bytes")

	flags.StringVar(&v.Parent, "parent", "", "`FILE` with the chain that delegated this one")
	flags.StringArrayVar(&f.tsaRoots, "tsa-root", nil, "`FILE` with the root of a trusted RFC 3161 authority")
	flags.StringArrayVar(&f.responses, "response", nil, "response body of a receipt, as `RECEIPT_ID=FILE`")
	flags.BoolVar(&v.Expect.Terminal, "require-terminal", false, "the chain must end in a terminal receipt")
	flags.IntVar(&v.Expect.Length, "expect-length", 0, "the chain must have `N` receipts")
	flags.StringVar(&v.Expect.FinalHash, "expect-final-hash", "", "the chain's last receipt must have this `HASH`")
	flags.BoolVar(&v.AllowGaps, "allow-gaps", false, "the files may hold only parts of their chains")

	flags.StringVar(&f.attestation, "attestation", "", "`FILE` with the SEP-2787 attestation that the receipt answers")
	flags.StringVar(&f.result, "result", "", "`FILE` with the result, or the arguments, that a SEP-2787 commitment is to")
	flags.StringVar(&f.refContent, "ref-content", "", "`FILE` with the content behind a SEP-2787 ref")
	cmd.MarkFlagsMutuallyExclusive("trust", "log-key")
	cmd.MarkFlagsMutuallyExclusive("allow-gaps", "expect-length")
	return f
}

// load gives v everything that the flags name.
func (f *verifyFlags) load(cmd *cobra.Command, v *evidence.Verifier, paths []string) (err error) {
	if f.logKey == "" {
		if err := cli.FromEnvironment(cmd.Flags(), cmd.Flag("trust"), "SCITT_"); err != nil {
			return err
		}
	}
	named := slices.Concat(paths, []string{v.Content, v.Input, v.Output, v.Parent, f.trust, f.logKey, f.proof, f.checkpoint}, f.logReceipts)
	if i := slices.Index(named, input.Stdin); i >= 0 && slices.Contains(named[i+1:], input.Stdin) {
		return errors.New("only one file can be standard input")
	}
	if cmd.Flag("expect-length").Changed && v.Expect.Length < 1 {
		return errors.New("--expect-length takes a number from 1")
	}
	if v.Expect.FinalHash != "" {
		if v.Expect.FinalHash, err = typed.Hash(v.Expect.FinalHash); err != nil || len(v.Expect.FinalHash) != 64 {
			return errors.New("--expect-final-hash takes the 64 hex digits of a SHA-256, as verify prints them")
		}
	}
	if digest, err := typed.Hash(f.probeDigest); err == nil {
		f.probeDigest = digest
	}
	if f.probeDigest != "" && !jsontree.IsHex(f.probeDigest, 64) {
		return errors.New("--probe-digest takes 64 hex digits\nhint: scitt-cli fingerprint --digest --probes FILE prints them")
	}
	v.Options, err = f.signers()
	opts := &v.Options
	opts.Limits, opts.ProbeDigest = &f.limits, f.probeDigest
	if err = errors.Join(err, f.loadLog(opts), f.loadProof(opts), f.loadTimes(opts), f.loadReceiptInputs(opts)); err == nil && f.logKey != "" {
		for _, keys := range opts.Trust.Keys {
			v.LogKeys = append(v.LogKeys, keys.Receipt)
		}
	}
	return err
}

func (f *verifyFlags) loadLog(opts *verify.Options) (err error) {
	for _, path := range f.logReceipts {
		data, err := input.Read(path)
		if err != nil {
			return err
		}
		opts.LogReceipts = append(opts.LogReceipts, data)
	}
	if f.trust != "" {
		opts.Trust, err = cli.LoadTrust(f.trust)
	}
	if f.logKey == "" && f.leaf != string(scitt.LeafDigest) {
		return errors.New("--leaf goes with --log-key; a trust file states its own")
	} else if f.logKey == "" {
		return err
	}
	if opts.Trust, err = cli.LoadLogKeys(f.logKey); err != nil {
		return err
	}
	opts.Trust.Leaf = scitt.Leaf(strings.ToLower(f.leaf))
	return opts.Trust.Validate()
}

func (f *verifyFlags) loadProof(opts *verify.Options) error {
	if f.proof == "" && f.checkpoint != "" {
		return errors.New("--checkpoint needs --proof FILE\nhint: /v1/proofs/inclusion?id=ID&size=SIZE gives the proof")
	}
	if f.proof == "" {
		return nil
	}
	proof, err := input.Load(f.proof, func(data []byte) (scitt.ProofFile, error) {
		var p scitt.InclusionProof
		if json.Unmarshal(textfile.Decode(data), &p) != nil {
			return scitt.ParseProofFile(data)
		} else if f.checkpoint == "" {
			return scitt.ProofFile{}, errors.New("a JSON inclusion proof needs --checkpoint FILE")
		}
		return scitt.ProofFile{Index: p.Index, Path: p.Path}, nil
	})
	if opts.Proof = &proof; err == nil && f.checkpoint != "" {
		proof.Checkpoint, err = input.Read(f.checkpoint)
	}
	return err
}

func (f *verifyFlags) loadTimes(opts *verify.Options) (err error) {
	if !(f.limits.MinCCS >= 0 && f.limits.MinCCS <= 1 && f.limits.MaxDecay >= 0 && f.limits.MaxDecay <= 1) {
		return errors.New("--min-ccs and --max-decay take a number from 0 to 1")
	}
	if f.limits.MaxAge, err = api.ParseSpan(f.maxAge); err != nil {
		return fmt.Errorf("--max-age: %w", err)
	}
	opts.Now, err = cli.ParseTimeFlag("now", f.now)
	return err
}

func (f *verifyFlags) loadReceiptInputs(opts *verify.Options) (err error) {
	read := func(path string) []byte {
		if path == "" {
			return nil
		}
		data, readErr := os.ReadFile(path)
		err = errors.Join(err, readErr)
		return data
	}
	opts.Attestation, opts.Result, opts.RefContent = read(f.attestation), read(f.result), read(f.refContent)
	opts.Responses = map[string][]byte{}
	err = errors.Join(err, cli.LoadPairs("response", f.responses, os.ReadFile, func(id string, body []byte) { opts.Responses[id] = body }))
	if len(f.tsaRoots) > 0 && err == nil {
		opts.TimestampRoots, err = cli.LoadPool(f.tsaRoots...)
	}
	return err
}
