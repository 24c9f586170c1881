// Package compliance holds the commands that query, export and erase entries.
package compliance

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/pkg/client"
)

func Commands() []*cobra.Command {
	return []*cobra.Command{
		queryCommand(), chainCommand(), invocationCommand(), exportCommand(), eraseCommand(),
		namesCommand("feed", "List the feeds", (*client.Client).Feeds),
		namesCommand("agent", "List the agents that have verified receipts", (*client.Client).Agents),
		cli.Group("report", "Sum up attestations, drift, fingerprints or reliability", callsCommand(), logDriftCommand(), seriesCommand(), reliabilityCommand()),
	}
}

// A question is a command that asks the log for one report.
type question[T any] struct {
	ask   func(ctx context.Context, c *client.Client, args []string) (T, error)
	print func(io.Writer, T) error
	// printJSON, if set, adds to the answer the names that all commands share.
	printJSON func(io.Writer, T) error
	// judge says whether the answer shows a fault, and why it is partial if it is.
	judge func(T) (bad bool, partial string)
}

func (q question[T]) command(cmd *cobra.Command) *cobra.Command {
	conn, asJSON := cli.ConnectionFlags(cmd), cli.JSONFlag(cmd)
	return conn.Run(cmd, func(c *client.Client, args []string) error {
		answer, err := q.ask(cmd.Context(), c, args)
		if err != nil {
			return err
		}
		show := q.print
		if *asJSON && q.printJSON != nil {
			show = q.printJSON
		} else if *asJSON {
			show = cli.JSON
		}
		if err := show(cmd.OutOrStdout(), answer); err != nil {
			return err
		}
		bad, partial := q.judge(answer)
		return cli.Status(bad, false, partialError(partial))
	})
}

// partialError keeps a script from taking part of an answer for all of it.
func partialError(why string) error {
	if why == "" {
		return nil
	}
	return fmt.Errorf("the answer is partial: %s", why)
}

func namesCommand(noun, short string, list func(*client.Client, context.Context, api.Query) (api.Names, error)) *cobra.Command {
	cmd := &cobra.Command{
		Use: noun + "s", Short: short, Args: cli.Args(0, 0),
		Example: "  scitt-cli " + noun + "s --feed-prefix acme/ --since 7d",
	}
	q := api.Query{Limit: api.MaxLimit}
	filterFlags(cmd, &q.Filter)
	return question[api.Names]{
		ask: func(ctx context.Context, c *client.Client, _ []string) (all api.Names, _ error) {
			for {
				page, err := list(c, ctx, q)
				all.Names, all.Partial = append(all.Names, page.Names...), page.Partial
				if q.Cursor = page.Next; err != nil || q.Cursor == "" {
					slices.SortFunc(all.Names, func(a, b api.Name) int { return strings.Compare(a.Name, b.Name) })
					return all, err
				}
			}
		},
		print: func(w io.Writer, all api.Names) error {
			if len(all.Names) == 0 {
				cli.Linef(w, "No %s matches.", noun)
				return nil
			}
			table := cli.NewTable(w, "NEWEST ENTRY", "REGISTERED", strings.ToUpper(noun))
			for _, n := range all.Names {
				table.Row(fmt.Sprint(n.Newest), cli.Time(n.RegisteredAt), n.Name)
			}
			return table.Flush()
		},
		judge: func(all api.Names) (bool, string) { return false, all.Partial },
	}.command(cmd)
}
