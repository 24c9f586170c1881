package compliance

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/pkg/client"
)

func answererFlag(cmd *cobra.Command, answerer *string) {
	signerFlag(cmd, answerer, "answerer", "a signer whose receipts count as answers, besides each attestation's own issuer")
}

func invocationCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "invocation ID",
		Short:   "Show what was asked and answered under an invocation ID",
		Example: "  scitt-cli invocation inv-20260131-0042",
		Args:    cli.Args(1, 1),
	}
	var answerer string
	answererFlag(cmd, &answerer)
	return question[api.Invocation]{
		ask: func(ctx context.Context, c *client.Client, args []string) (api.Invocation, error) {
			return c.Invocation(ctx, args[0], answerer)
		},
		print: printInvocation,
		judge: func(found api.Invocation) (bool, string) { return false, found.Partial },
	}.command(cmd)
}

func printInvocation(w io.Writer, found api.Invocation) error {
	if len(found.Entries) == 0 {
		cli.Linef(w, "No receipt has this invocation ID.")
	}
	table := cli.NewTable(w)
	for _, e := range found.Entries {
		table.Row(fmt.Sprint("Entry ", e.Index), e.Format+", registered at "+cli.Time(e.RegisteredAt))
		table.Field("  agent", e.Agent)
		table.Field("  claims to be from", e.ClaimedAgent)
		table.Field("  feed", e.Feed)
		table.Field("  action", e.Action)
		table.Field("  inputs", e.InputHash)
		table.Field("  outputs", e.OutputHash)
		table.Field("  notes", entryNotes(e))
	}
	return errors.Join(table.Flush(), printCalls(w, found.Calls, true))
}

func signerOf(e api.Entry) string {
	return cmp.Or(cli.Short(e.Agent), "UNVERIFIED "+cli.Short(e.ClaimedAgent))
}

func printCalls(w io.Writer, calls []api.Call, headings bool) error {
	table := cli.NewTable(w)
	if headings && len(calls) > 0 {
		table.Row("ATTESTATION", "ISSUER", "TOOLS", "INVOCATION", "STATE", "RECEIPTS")
	}
	for _, call := range calls {
		var receipts []string
		for _, e := range call.Receipts {
			receipts = append(receipts, fmt.Sprintf("%d (%s, by %s)", e.Index, e.Status, signerOf(e)))
		}
		if call.MoreUnconfirmed {
			receipts = append(receipts, "and more by others")
		}
		a := call.Attestation
		table.Row(fmt.Sprint(a.Index), signerOf(a), cli.Short(a.Action), a.Invocation, call.State, strings.Join(receipts, ", "))
	}
	return table.Flush()
}

func callsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "calls",
		Short: "Pair SEP-2787 attestations with their receipts",
		Long: `Pair the SEP-2787 attestations that match the filters with their receipts.

Anyone can sign a receipt for an attestation. It counts as answered only by a
verified receipt from its own issuer or from --answerer; with any other it is
unconfirmed, and --open still lists it.`,
		Example: "  scitt-cli report calls --open --since 24h --answerer did:web:tools.example",
		Args:    cli.Args(0, 0),
	}
	q := api.CallQuery{Query: api.Query{Limit: api.MaxLimit}}
	conn, asJSON := cli.ConnectionFlags(cmd), cli.JSONFlag(cmd)
	filterFlags(cmd, &q.Filter)
	answererFlag(cmd, &q.Answerer)
	cmd.Flags().BoolVar(&q.Open, "open", false, "list only those that are not answered")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		c, err := conn.Client()
		out, listed, partial := cmd.OutOrStdout(), 0, ""
		for more := true; more && err == nil; more = q.Cursor != "" {
			var page api.Calls
			if page, err = c.Calls(cmd.Context(), q); !*asJSON {
				err = errors.Join(err, printCalls(out, page.Calls, listed == 0))
			}
			for _, call := range page.Calls {
				if partial = cmp.Or(partial, call.Partial); *asJSON {
					err = errors.Join(err, cli.JSON(out, call))
				}
			}
			listed, q.Cursor = listed+len(page.Calls), page.Next
		}
		if err == nil && !*asJSON {
			cli.Linef(out, "%s", textfile.Count(listed, "attestation", "attestations"))
		}
		return cmp.Or(err, partialError(partial))
	}
	return cmd
}
