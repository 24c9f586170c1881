package monitoring

import (
	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/audit"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/pkg/client"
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
	conn, asJSON := cli.ConnectionFlags(cmd), cli.JSONFlag(cmd)
	state := cmd.Flags().String("state", "", "keep progress in `FILE`, and go on from where it stands")
	return conn.Run(cmd, func(c *client.Client, _ []string) error {
		if conn.Trust == "" {
			cli.Linef(cmd.ErrOrStderr(), "warning: without --trust, the log's own word is taken for its keys")
		}
		opts := audit.Options{StatePath: *state, HasToken: conn.Token != ""}
		return cli.Audit(cmd.OutOrStdout(), cmd.ErrOrStderr(), *asJSON, opts, func(opts audit.Options) (audit.Report, error) {
			return audit.Remote(cmd.Context(), c, opts)
		})
	})
}
