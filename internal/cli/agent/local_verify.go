package agent

import (
	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/evidence"
	"github.com/scittd/scittd/internal/locallog"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
)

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
		result, err := evidence.VerifyLogHolds(cmd.Context(), f, opts, args, func(done uint64) { progress.Update(done, 0) })
		if progress.Clear(); err != nil {
			return err
		}
		return cli.Status(result.Verdict == receipt.Invalid, result.Verdict == receipt.Unverified, cli.PrintLocalLog(cmd.OutOrStdout(), path, result, *asJSON))
	})
}
