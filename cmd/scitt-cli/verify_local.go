package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/locallog"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// trustSeals sets whose seals count: the keys that are named for that purpose,
// or else those that were given for any signer.
func trustSeals(opts *locallog.Options, sources []string) error {
	for _, source := range sources {
		key, err := loadPublicKey(source)
		if err != nil {
			return err
		}
		opts.SealKeys = append(opts.SealKeys, key)
	}
	if opts.OnlySealKeys = len(sources) > 0; opts.OnlySealKeys {
		return nil
	}
	for _, keys := range opts.Keys.(givenKeys).ring {
		for _, key := range keys {
			opts.SealKeys = append(opts.SealKeys, key.Public)
		}
	}
	return nil
}

func localVerifyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "verify --log FILE [RECEIPT...]",
		Short: "Check every record, chain and seal",
		Long: `Check every record, chain and seal, and locate the first fault. Any RECEIPT
that is given must be in the log.

A seal counts only if its key is given: with --seal-key, and then no other key
may have sealed the log, or else with --key.`,
		Example: "  scitt-cli local verify --log agent.log --key agent://plant/7=agent.pem.pub --checkpoint agent.checkpoint",
	}
	options, asJSON := recordFlags(cmd), jsonFlag(cmd)
	sealKeys := cmd.Flags().StringArray("seal-key", nil, "public key `FILE` that seals the log; may be repeated")
	kept := cmd.Flags().StringArray("checkpoint", nil, "`FILE` with a checkpoint kept elsewhere, which the log must extend; may be repeated")
	requireSeal := cmd.Flags().Bool("require-seal", false, "every record must be under a seal that counts")
	return readingLocalLog(cmd, func(path string, f *locallog.File, args []string) (err error) {
		opts := locallog.Options{RequireSeal: *requireSeal}
		if opts.Options, err = options(); err != nil {
			return err
		}
		for _, path := range *kept {
			signed, err := input.Read(path)
			if err != nil {
				return err
			}
			opts.Kept = append(opts.Kept, signed)
		}
		documents, places, err := readDocuments(args)
		if err = errors.Join(err, trustSeals(&opts, *sealKeys)); err != nil {
			return err
		}
		missing, names := map[string]bool{}, make([]string, len(documents))
		for i, data := range documents {
			names[i] = contentName(data)
			missing[names[i]] = true
		}
		progress := cli.NewProgress(cmd.ErrOrStderr(), "verified")
		opts.Each = func(index uint64, _ locallog.Record, r *verify.Result) {
			if delete(missing, r.ID.String()); r.Receipt != nil {
				delete(missing, r.Receipt.Digest)
			}
			progress.Update(index+1, 0)
		}
		result, err := f.Verify(cmd.Context(), opts)
		if progress.Clear(); err != nil {
			return err
		}
		if i := slices.IndexFunc(names, func(name string) bool { return missing[name] }); i >= 0 && result.FirstFault == nil {
			result.Fail(verify.CheckInclusion, "", fmt.Errorf("%s is not in the log", places[i]))
			result.Verdict = receipt.Invalid
		} else if i < 0 && len(names) > 0 {
			result.Pass(verify.CheckInclusion, "all that was given is in the log")
		}
		if err := printLocalLog(cmd.OutOrStdout(), path, result, *asJSON); err != nil || result.Verdict == receipt.Valid {
			return err
		}
		return map[receipt.Verdict]cli.Exit{receipt.Invalid: cli.ExitBad, receipt.Unverified: cli.ExitUnchecked}[result.Verdict]
	})
}

// contentName returns a statement's ID or a receipt's digest, and "" for all else.
func contentName(data []byte) string {
	if s, err := scitt.ParseStatement(data); err == nil {
		return s.ID().String()
	}
	return cmp.Or(locallog.NewRecord(data).Summary(), new(receipt.Summary)).Digest
}

func printLocalLog(w io.Writer, path string, r *locallog.Result, asJSON bool) error {
	if asJSON {
		return cli.JSON(w, struct {
			File string `json:"file"`
			Kind string `json:"kind"`
			*locallog.Result
		}{path, "local_log", r})
	}
	if r.FirstFault != nil {
		printVerdict(w, path, r.Verdict, "local log")
		return printReport(w, r.Report)
	}
	printVerdict(w, path, r.Verdict, "local log of "+textfile.Count(r.Records, "record", "records"))
	table := cli.NewTable(w)
	table.Field("  origin", r.Origin)
	if r.SealedBy != nil {
		table.Field("  last sealed by", r.SealedBy.DID())
	}
	table.Field("  records after the last trusted seal", strconv.FormatUint(r.Unsealed, 10))
	if r.Closed {
		table.Field("  closed", "by a final seal")
	}
	return errors.Join(table.Flush(), printReport(w, r.Report))
}

// localEvidence is a local log, or the proof of one record of it.
func localEvidence() evidenceKind {
	return evidenceKind{
		recognise: func(head []byte) bool { return locallog.IsLog(head) || locallog.IsProof(head) },
		verify:    verifyLocal,
	}
}

func verifyLocal(ctx context.Context, v *verifier, f *input.File) (receipt.Verdict, error) {
	if v.flags.trust != "" || v.flags.proof != "" || len(v.flags.logReceipts) > 0 || v.wantsChain() {
		return "", errors.New("the flags for a service's proofs and for chains do not apply to a local log\nhint: give the key of its seals with --log-key FILE")
	}
	opts := locallog.Options{Options: v.opts}
	opts.Trust = nil
	if err := trustSeals(&opts, slices.DeleteFunc([]string{v.flags.logKey}, func(s string) bool { return s == "" })); err != nil {
		return "", err
	}
	if !locallog.IsLog(f.Head) {
		data, err := f.Bytes()
		if err != nil {
			return "", err
		}
		result, err := locallog.VerifyProof(data, opts)
		if err != nil {
			return "", err
		}
		v.saw(result.Receipt)
		return result.Verdict, v.print(finding{File: f.Path, Kind: "proof", Result: result})
	}
	opts.Each = func(_ uint64, _ locallog.Record, r *verify.Result) { v.saw(r.Receipt) }
	result, err := verifyLocalLog(ctx, f.Path, opts)
	if err != nil {
		return "", err
	}
	if v.quiet && result.Verdict == receipt.Valid {
		return result.Verdict, nil
	}
	for i, c := range result.Checks { // name the flags of this command
		if c.Name == locallog.CheckKept {
			result.Checks[i].Detail, result.Checks[i].Needs = c.Detail+"; see scitt-cli local verify --checkpoint", nil
		} else if c.Name == locallog.CheckSeals && c.Needs != nil {
			c.Needs.Input = "log-key"
		}
	}
	return result.Verdict, printLocalLog(v.out, f.Path, result, v.asJSON)
}

func verifyLocalLog(ctx context.Context, path string, opts locallog.Options) (*locallog.Result, error) {
	if path == input.Stdin {
		return nil, errors.New("a local log must be given as a file, not on standard input")
	}
	f, err := locallog.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return f.Verify(ctx, opts)
}
