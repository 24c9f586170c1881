package compliance

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/receipt/outcome"
	"github.com/scittd/scittd/pkg/receipt/xaip"
)

type loggedDrift = api.Drift[outcome.Divergence]

func logDriftCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "drift",
		Short: "Find where an agent gave other outputs for the same action and inputs",
		Long: `Find where an agent gave other outputs for the same action and inputs.

Each receipt that matches the filters is compared with the one before it. With a
--versus flag they are the baseline instead, for the receipts of another feed or
period. The exit status is 1 if any diverge.`,
		Example: `  scitt-cli report drift --feed acme/bot
  scitt-cli report drift --feed acme/staging --versus-feed acme/production
  scitt-cli report drift --feed acme/bot --until 7d --versus-since 7d`,
		Args: cli.Args(0, 0),
	}
	var q api.DriftQuery
	filterFlags(cmd, &q.Filter)
	cmd.Flags().StringVar(&q.VersusFeed, "versus-feed", "", "compare with this feed")
	cmd.Flags().StringVar(&q.VersusSince, "versus-since", "", "compare with the period that starts here, written as for --since")
	cmd.Flags().StringVar(&q.VersusUntil, "versus-until", "", "compare with the period that ends here, written as for --until")
	return question[loggedDrift]{
		ask: func(ctx context.Context, c *client.Client, _ []string) (loggedDrift, error) { return c.Drift(ctx, q) },
		print: func(w io.Writer, drift loggedDrift) error {
			table := cli.NewTable(w)
			if len(drift.Divergences) > 0 {
				table.Row("AGENT", "ACTION", "INPUTS", "ENTRY A", "OUTPUTS A", "ENTRY B", "OUTPUTS B")
			}
			for _, found := range drift.Divergences {
				d := found.Divergence
				table.Row(cli.Short(found.Agent), cli.Short(d.Action), fmt.Sprintf("%.12s", d.InputsHash),
					fmt.Sprint(found.IndexA), fmt.Sprintf("%.12s", d.SessionA.OutputsHash), fmt.Sprint(found.IndexB), fmt.Sprintf("%.12s", d.SessionB.OutputsHash))
			}
			err := table.Flush()
			cli.Linef(w, "%s in %s", textfile.Count(len(drift.Divergences), "divergence", "divergences"), textfile.Count(drift.Compared, "comparison", "comparisons"))
			return err
		},
		judge: func(drift loggedDrift) (bool, string) { return len(drift.Divergences) > 0, drift.Partial },
	}.command(cmd)
}

func seriesCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "fingerprints",
		Short:   "Show self-reported fingerprints by agent and session, with breaches",
		Example: "  scitt-cli report fingerprints --agent did:agent:planner --since 24h",
		Args:    cli.Args(0, 0),
	}
	var f api.Filter
	filterFlags(cmd, &f)
	return question[api.Fingerprints]{
		ask: func(ctx context.Context, c *client.Client, _ []string) (api.Fingerprints, error) {
			return c.Fingerprints(ctx, f)
		},
		print: printSeries,
		judge: func(all api.Fingerprints) (bool, string) {
			return slices.ContainsFunc(all.Series, func(s api.Series) bool { return s.Breaches > 0 && !s.SecondHand }), all.Partial
		},
	}.command(cmd)
}

func printSeries(w io.Writer, all api.Fingerprints) (err error) {
	if len(all.Series) == 0 {
		cli.Linef(w, "No entry with a fingerprint matches.")
	}
	for _, s := range all.Series {
		about := cli.NewTable(w)
		about.Field("self-reported by", s.Issuer)
		about.Field("with receipts of", s.Agent)
		if s.SecondHand {
			about.Field("second-hand", "these scores were put on copies of receipts that another had logged")
		}
		about.Field("session", s.Session)
		about.Field("breaches", fmt.Sprintf("%d of %d", s.Breaches, len(s.Points)))
		err = errors.Join(err, about.Flush())
		points := cli.NewTable(w, "  ENTRY", "MEASURED", "CCS", "DECAY", "COMPRESSIONS", "BREACH")
		for _, p := range s.Points {
			points.Row(fmt.Sprint("  ", p.Index), cli.Time(p.Time), fmt.Sprintf("%.3f", p.CCS), fmt.Sprintf("%.3f", p.Decay), fmt.Sprint(p.CompressionEvents), p.Breach)
		}
		err = errors.Join(err, points.Flush())
	}
	if all.MoreSecondHand {
		cli.Linef(w, "More second-hand scores are left out. Give --issuer to see those of one issuer.")
	}
	return err
}

type reliability = api.Reliability[xaip.TrustScore]

func reliabilityCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "reliability",
		Short:   "Show figures and a trust score for each agent, from XAIP receipts",
		Example: "  scitt-cli report reliability --agent did:web:tools.example --since 30d",
		Args:    cli.Args(0, 0),
	}
	var f api.Filter
	filterFlags(cmd, &f)
	return question[reliability]{
		ask: func(ctx context.Context, c *client.Client, _ []string) (reliability, error) {
			return c.Reliability(ctx, f)
		},
		print: printReliability,
		judge: func(all reliability) (bool, string) { return false, all.Partial },
	}.command(cmd)
}

func printReliability(w io.Writer, all reliability) (err error) {
	if len(all.Agents) == 0 {
		cli.Linef(w, "No verified XAIP receipt matches.")
	}
	for _, a := range all.Agents {
		s, about := a.Score, cli.NewTable(w)
		about.Field("agent", a.Agent)
		about.Field("trust", fmt.Sprintf("%.3f (%s), from %s", s.Trust, s.Verdict, textfile.Count(s.SampleSize, "receipt", "receipts")))
		about.Field("its parts", fmt.Sprintf("Bayesian success %.3f, caller diversity %.3f, co-signed %.3f", s.Bayesian, s.CallerDiversity, s.CoSignedRate))
		about.Field("flags", strings.Join(s.Flags, ", "))
		err = errors.Join(err, about.Flush())
		tools := cli.NewTable(w, "  TOOL", "CALLS", "SUCCESS", "P50/P95/P99 MS", "CO-SIGNED", "CALLERS", "FAILURES")
		for _, tool := range slices.Sorted(maps.Keys(a.Tools)) {
			tools.Row(figureCells(cli.Short(tool), a.Tools[tool])...)
		}
		tools.Row(figureCells("(all)", a.All)...)
		err = errors.Join(err, tools.Flush())
	}
	return err
}

func figureCells(name string, f api.Figures) []string {
	var failures []string
	for _, kind := range slices.Sorted(maps.Keys(f.Failures)) {
		failures = append(failures, fmt.Sprint(f.Failures[kind], " ", kind))
	}
	return []string{
		"  " + name, fmt.Sprint(f.Calls), fmt.Sprintf("%.1f%%", 100*f.SuccessRate), fmt.Sprintf("%d/%d/%d", f.LatencyP50MS, f.LatencyP95MS, f.LatencyP99MS),
		fmt.Sprintf("%.1f%%", 100*f.CoSignedRate), fmt.Sprint(f.Callers), strings.Join(failures, ", "),
	}
}
