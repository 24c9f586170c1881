package main

import (
	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/audit"
	"github.com/scittd/scittd/internal/cli"
)

func auditCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "audit --url URL --trust FILE",
		Short: "Replay a whole log, and name its first bad entry",
		Long: `Replay a log from outside: rehash every statement, rebuild the tree up to the
signed head, repeat every admission under the policy and keys of its time, and
compare the tiles and the feed listings with the result.

Without read access to all feeds, only the tree is checked.`,
		Example: "  scitt-cli audit --url https://log.example.com --trust trust.json --state audit.state",
		Args:    cli.Args(0, 0),
	}
	conn, asJSON := connectionFlags(cmd), jsonFlag(cmd)
	state := cmd.Flags().String("state", "", "keep progress in `FILE`, and go on from where it stands")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		c, err := conn.client()
		if err != nil {
			return err
		}
		if conn.trust == "" {
			cli.Linef(cmd.ErrOrStderr(), "warning: without --trust, the log's own word is taken for its keys")
		}
		opts := audit.Options{StatePath: *state, HasToken: conn.token != ""}
		return cli.Audit(cmd.OutOrStdout(), cmd.ErrOrStderr(), *asJSON, opts, func(opts audit.Options) (audit.Report, error) {
			return audit.Remote(cmd.Context(), c, opts)
		})
	}
	return cmd
}
