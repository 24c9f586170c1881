package operator

import (
	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/audit"
	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/pkg/scitt"
)

func checkCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Check the whole database, and name its first bad entry",
		Long: `Replay the log in its database: check every statement, admission, tree node,
head and index row, and that the log extends the newest head that this replica
has seen. It writes nothing, needs no private keys, and can run beside serve.`,
		Args: cli.Args(0, 0),
	}
	c := locationFlags(cmd)
	trustPath := cmd.Flags().String("trust", "", "trust `FILE` with the keys that the log must have")
	state := cmd.Flags().String("state", "", "keep progress in `FILE`, and go on from where it stands")
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		var trust *scitt.Trust
		if *trustPath != "" {
			if trust, err = input.Load(*trustPath, scitt.ParseTrust); err != nil {
				return err
			}
		}
		mark, err := log.ReadMark(c.MarkPath())
		if err != nil {
			return err
		}
		c.ReadOnly = true
		store, err := c.OpenExistingStore(cmd.Context())
		if err != nil {
			return err
		}
		defer store.Close()
		opts := audit.Options{Known: []scitt.Checkpoint{mark}, StatePath: *state}
		return cli.Audit(cmd.OutOrStdout(), cmd.ErrOrStderr(), *asJSON, opts, func(opts audit.Options) (audit.Report, error) {
			return audit.Store(cmd.Context(), store, trust, opts)
		})
	}
	return cmd
}
