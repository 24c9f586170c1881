package admin

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/pkg/client"
)

func refusalsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "refusals",
		Short: "List the statements that the log has lately refused",
		Long: `List the statements that the log has lately refused, newest first. Only those
whose issuer was authenticated are recorded, and outside the tree: this list is
the log's word, not evidence.`,
		Example: "  scitt-cli refusals --feed acme/support-bot --since 24h",
		Args:    cli.Args(0, 0),
	}
	var filter api.RefusalFilter
	conn := cli.ConnectionFlags(cmd)
	cmd.Flags().StringVar(&filter.Issuer, "issuer", "", "only those of this `ISSUER`")
	cmd.Flags().StringVar(&filter.Feed, "feed", "", "only those for this `FEED`")
	cmd.Flags().StringVar(&filter.Rule, "rule", "", "only those for this reason, or by the policy's rule of this `NAME`")
	cmd.Flags().StringVar(&filter.Since, "since", "", "only those since this `TIME`: a date, a time, or a span such as 24h")
	cmd.Flags().IntVar(&filter.Limit, "limit", 100, fmt.Sprintf("list at most this many, up to %d", api.MaxLimit))
	asJSON := cli.JSONFlag(cmd)
	return conn.Run(cmd, func(c *client.Client, _ []string) error {
		refusals, err := c.Refusals(cmd.Context(), filter)
		if err != nil {
			return err
		}
		if len(refusals) > 0 && len(refusals) == filter.Limit {
			defer cli.Linef(cmd.ErrOrStderr(), "There may be more: raise --limit, or add a filter.")
		}
		table := cli.NewTable(cmd.OutOrStdout())
		if !*asJSON && len(refusals) == 0 {
			table.Row("No refusal matches.")
		} else if !*asJSON {
			table.Row("TIME", "ISSUER", "FEED", "RULE", "DETAIL")
		}
		for _, r := range refusals {
			if !*asJSON {
				table.Row(cli.Time(r.Time), cli.Short(r.Issuer), cli.Short(r.Feed), r.Rule, r.Detail)
			} else if err := cli.JSON(cmd.OutOrStdout(), r); err != nil {
				return err
			}
		}
		return table.Flush()
	})
}
