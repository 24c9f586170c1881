package agent

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/evidence"
	"github.com/scittd/scittd/internal/locallog"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/scitt"
)

func localListCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "list --log FILE",
		Short: "List the records, without checking their signatures",
		Args:  cli.Args(0, 0),
	}
	asJSON := cli.JSONFlag(cmd)
	bare := cmd.Flags().Bool("receipts", false, "print the bare receipts themselves, as JSON Lines")
	cmd.MarkFlagsMutuallyExclusive("json", "receipts")
	return readingLocalLog(cmd, func(_ string, f *locallog.File, _ []string) (err error) {
		out := bufio.NewWriter(cmd.OutOrStdout())
		// Fixed widths, as a table would hold every row in memory.
		const row = "%-7v  %-20s  %-20s  %-36s  %s"
		if !*asJSON && !*bare {
			cli.Linef(out, row, "RECORD", "APPENDED", "FORMAT", "CLAIMS TO BE FROM", "ACTION")
		}
		var readErr error
		for index, r := range f.Records(&readErr) {
			switch {
			case *bare && r.Kind == locallog.KindReceipt:
				_, err = fmt.Fprintf(out, "%s\n", r.Data)
			case *bare:
			case *asJSON:
				err = cli.JSON(out, struct {
					Index    uint64           `json:"index"`
					Kind     locallog.Kind    `json:"kind"`
					Appended time.Time        `json:"appended_at"`
					Receipt  *receipt.Summary `json:"receipt,omitempty"`
				}{index, r.Kind, r.Time, r.Summary()})
			default:
				s := cmp.Or(r.Summary(), &receipt.Summary{Format: string(r.Kind)})
				cli.Linef(out, row, index, cli.Time(r.Time), s.Format, cli.Short(s.Signer), s.Action)
			}
			if err = cmp.Or(err, cmd.Context().Err()); err != nil {
				break
			}
		}
		return errors.Join(out.Flush(), err, readErr)
	})
}

func localProveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "prove --log FILE INDEX",
		Short: "Write one record with the proof that it is under the last seal",
		Example: `  scitt-cli local prove --log agent.log --out 41.proof 41
  scitt-cli verify --log-key agent.pem.pub 41.proof`,
		Args: cli.Args(1, 1),
	}
	out := cmd.Flags().String("out", input.Stdin, "`FILE` for the proof, or -")
	return readingLocalLog(cmd, func(path string, f *locallog.File, args []string) error {
		index, err := strconv.ParseUint(args[0], 10, 64)
		if err != nil {
			return fmt.Errorf("%q is not the index of a record\nhint: scitt-cli local list shows the indexes", args[0])
		}
		proof, err := f.Prove(index)
		if err = errors.Join(err, notOver(path, *out)); err != nil {
			return err
		}
		return cli.Save(cmd.OutOrStdout(), *out, proof)
	})
}

func localSyncCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "sync --log FILE --url URL --key FILE --feed FEED",
		Short: "Register the records and seals that a service lacks",
		Long: `Register the records and seals that a service lacks, and keep the proofs.

Receipts and seals are wrapped in statements with --key and --feed. Run again
with the same key and feed, it goes on where it stopped and logs nothing twice.`,
		Example: "  scitt-cli local sync --log agent.log --url https://log.example.com --key agent.pem --feed plant/7",
		Args:    cli.Args(0, 0),
	}
	conn, asJSON := cli.ConnectionFlags(cmd), cli.JSONFlag(cmd)
	var header scitt.Header
	key := cmd.Flags().String("key", "", "Ed25519 private key `FILE` that signs the statements")
	cmd.Flags().StringVar(&header.Feed, "feed", "", "the `FEED` of the statements")
	cmd.Flags().StringVar(&header.Issuer, "issuer", "", "their issuer's `ID` (default the key's did:key)")
	dir := cmd.Flags().String("out", "", "`DIR` for the transparent statements (default the log's name and .synced)")
	return readingLocalLog(cmd, func(path string, f *locallog.File, _ []string) (err error) {
		if header.Feed == "" {
			return errors.New("syncing needs --key FILE and --feed FEED, to wrap receipts and seals in statements")
		}
		cli.WarnOfFeed(cmd, header.Feed)
		u := locallog.Uploader{Header: header, Dir: cmp.Or(*dir, path+locallog.SyncedSuffix)}
		if u.Signer, err = cli.LoadSigner(*key); err != nil {
			return err
		}
		if u.Client, err = conn.Client(); err != nil {
			return err
		}
		var total struct {
			Registered uint64 `json:"registered"`
			Existing   uint64 `json:"existing"`
			Refused    uint64 `json:"refused"`
		}
		progress := cli.NewProgress(cmd.ErrOrStderr(), "synced")
		u.Each = func(upload locallog.Upload) {
			switch {
			case upload.Refusal != nil:
				total.Refused++
				progress.Clear()
				cli.Linef(cmd.ErrOrStderr(), "%s: %s: refused: %v", path, upload.Name, upload.Refusal)
			case upload.Existing:
				total.Existing++
			default:
				total.Registered++
			}
			progress.Update(total.Registered+total.Existing, 0)
		}
		err = u.Sync(cmd.Context(), f)
		if progress.Clear(); err != nil && total.Registered > 0 {
			return fmt.Errorf("%w\nhint: run the command again to go on; nothing is logged twice", err)
		} else if err != nil {
			return err
		}
		if *asJSON {
			err = cli.JSON(cmd.OutOrStdout(), total)
		} else {
			cli.Linef(cmd.OutOrStdout(), "%d registered, %d in the log already, %d refused; the proofs are in %s", total.Registered, total.Existing, total.Refused, u.Dir)
		}
		return cli.Status(err == nil && total.Refused > 0, false, err)
	})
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
	options, asJSON := cli.SignerFlags(cmd), cli.JSONFlag(cmd)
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
		keys := make([]*identity.PublicKey, len(*sealKeys))
		for i, source := range *sealKeys {
			if keys[i], err = cli.LoadPublicKey(source); err != nil {
				return err
			}
		}
		evidence.TrustSeals(&opts, keys...)
		progress := cli.NewProgress(cmd.ErrOrStderr(), "verified")
		result, err := evidence.VerifyLogHolds(cmd.Context(), f, opts, args, cli.Skipper(cmd), func(done uint64) { progress.Update(done, 0) })
		if progress.Clear(); err != nil {
			return err
		}
		return cli.Status(result.Verdict == receipt.Invalid, result.Verdict == receipt.Unverified, cli.PrintLocalLog(cmd.OutOrStdout(), path, result, *asJSON))
	})
}
