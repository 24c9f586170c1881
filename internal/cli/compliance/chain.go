package compliance

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
)

type (
	loggedChains = api.Chains[agentreceipt.ChainResult]
	loggedChain  = api.Chain[agentreceipt.ChainResult]
)

func chainCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "chain CHAIN_ID",
		Short: "Judge a chain as the log holds it",
		Long: `Judge a chain of Agent Receipts as the log holds it: gaps, forks, receipts after
its end, key rotations, and delegation both ways. Anyone can use any chain ID,
so each signer's chain is judged apart; give --agent to see one alone.`,
		Example: "  scitt-cli chain chain_7f3a --agent did:agent:planner",
		Args:    cli.Args(1, 1),
	}
	var q api.ChainQuery
	signerFlag(cmd, &q.Agent, "agent", "only the chain of this signer")
	cmd.Flags().BoolVar(&q.Alone, "alone", false, "do not scan the log for the chains that it delegated to")
	return question[loggedChains]{
		ask: func(ctx context.Context, c *client.Client, args []string) (loggedChains, error) {
			q.ID = args[0]
			all, err := c.Chains(ctx, q)
			if err == nil && len(all.Chains) == 0 {
				err = errors.Join(partialError(all.Partial), fmt.Errorf(
					"the log shows you no verified receipt of the chain %s\nhint: `scitt-cli query --format agent-receipt --json` gives the chain IDs", textfile.Quote(q.ID)))
			}
			return all, err
		},
		print: func(w io.Writer, all loggedChains) (err error) {
			for _, c := range all.Chains {
				err = errors.Join(err, printChain(w, c))
			}
			if all.Unverified > 0 {
				cli.Linef(w, "Left out: %s with this chain ID.", textfile.Count(all.Unverified, "unverified receipt", "unverified receipts"))
			}
			return err
		},
		printJSON: printChainsJSON,
		judge:     func(all loggedChains) (bool, string) { return verdictOf(all) == receipt.Invalid, all.Partial },
	}.command(cmd)
}

// verdictOf sums up the log's verdicts as the exit status does.
func verdictOf(all loggedChains) receipt.Verdict {
	switch {
	case slices.ContainsFunc(all.Chains, func(c loggedChain) bool { return c.Verdict == string(receipt.Invalid) }):
		return receipt.Invalid
	case all.Partial != "":
		return receipt.Unverified
	}
	return receipt.Valid
}

func printChainsJSON(w io.Writer, all loggedChains) error {
	type link struct {
		api.Link
		ID string `json:"id"`
	}
	type chain struct {
		loggedChain
		Links  []link          `json:"links"`
		Checks []receipt.Check `json:"checks"`
	}
	var chains []chain
	for _, c := range all.Chains {
		shown := chain{loggedChain: c, Checks: c.Result.Report.Checks}
		for _, l := range c.Links {
			shown.Links = append(shown.Links, link{l, l.Entry})
		}
		chains = append(chains, shown)
	}
	return cli.JSON(w, struct {
		loggedChains
		Chains  []chain         `json:"chains"`
		Verdict receipt.Verdict `json:"verdict"`
	}{all, chains, verdictOf(all)})
}

func printChain(w io.Writer, c loggedChain) error {
	cli.PrintVerdict(w, c.Result.ID, receipt.Verdict(c.Verdict), "chain of "+textfile.Count(c.Result.Length, "receipt", "receipts"))
	about := cli.NewTable(w)
	about.Field("  agent", cmp.Or(c.Result.Issuer, "erased"))
	about.Field("  termination", c.Result.Status)
	about.Field("  final hash", c.Result.FinalHash)
	err := errors.Join(about.Flush(), cli.PrintReport(w, c.Result.Report))

	fmt.Fprintln(w)
	links := cli.NewTable(w, "  SEQUENCE", "ENTRY", "TIME", "ACTION", "NOTES")
	for _, link := range c.Links {
		links.Row(fmt.Sprint("  ", link.Sequence), entryOf(link), cli.Time(link.Time), cli.Short(link.Action), linkNotes(link))
	}
	err = errors.Join(err, links.Flush())
	for _, f := range c.Faults {
		cli.Linef(w, "  %s at sequence %d: %s", strings.ToUpper(cli.Words(f.Cause)), f.Sequence, f.Detail)
		for _, id := range f.Entries {
			cli.Linef(w, "    scitt-cli get %s", id)
		}
	}
	for _, d := range c.Ancestors {
		cli.Linef(w, "%sdelegated by %s in %s: %s", strings.Repeat("  ", min(max(d.Depth, 0), 40)), d.ParentAgent, d.ParentChain, claimVerdict(d))
	}
	for _, d := range c.Descendants {
		cli.Linef(w, "%sdelegated to %s in %s: %s", strings.Repeat("  ", min(max(d.Depth, 0), 40)), d.Agent, d.Chain, claimVerdict(d))
	}
	if c.MoreDelegations != "" {
		cli.Linef(w, "  There may be more delegations: %s.", c.MoreDelegations)
	}
	return err
}

// entryOf names a link's entry as get takes it.
func entryOf(link api.Link) string {
	if link.Index == 0 {
		return link.Entry
	}
	return fmt.Sprint(link.Index)
}

func claimVerdict(d api.Delegation) string {
	return strings.TrimSuffix(cli.Words(d.Verdict)+"; "+d.Detail, "; ")
}

func linkNotes(link api.Link) string {
	notes := []string{link.Status}
	note := func(applies bool, text string) {
		if applies {
			notes = append(notes, text)
		}
	}
	note(link.Erased, "erased")
	note(link.Branch, "BRANCH of a fork")
	note(link.Retries != 0, fmt.Sprint("retries ", link.Retries))
	note(link.Reverses != "", "reverses "+link.Reverses)
	note(link.NextKey != "", "hands over to "+cli.Short(link.NextKey))
	note(link.Terminal != "", "ends the chain as "+link.Terminal)
	return strings.TrimPrefix(strings.Join(notes, ", "), ", ")
}
