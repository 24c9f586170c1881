package verifier

import (
	"errors"
	"io"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/evidence"
)

func driftCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "drift A B",
		Short: "Find where the same action on the same inputs gave other outputs",
		Long: `Verify two sequences of execution outcome receipts, and report each receipt of B
whose outputs differ from the last receipt of A with the same action and inputs.

A sequence is one receipt or statement, JSON Lines, a JSON array, a local log, a
directory of these, or - for standard input. The exit status is 1 on drift.`,
		Example: "  scitt-cli drift --key agent://plant/7=agent.pem.pub monday.jsonl tuesday.jsonl",
		Args:    cli.Args(2, 2),
	}
	options := cli.SignerFlags(cmd)
	asJSON := cmd.Flags().Bool("json", false, "print the JSON array of divergence records")
	perAgent := cmd.Flags().Bool("per-agent", false, "compare a receipt only with those of the same agent")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if args[0] == input.Stdin && args[1] == input.Stdin {
			return errors.New("only one of A and B can be standard input")
		}
		opts, err := options()
		if err != nil {
			return err
		}
		d, err := evidence.FindDrift(cmd.Context(), args[0], args[1], *perAgent, opts, func(format string, args ...any) {
			cli.Linef(cmd.ErrOrStderr(), "warning: "+format, args...)
		})
		if err != nil {
			return err
		}
		if *asJSON {
			err = cli.JSON(cmd.OutOrStdout(), d.Found)
		} else {
			err = printDrift(cmd.OutOrStdout(), d)
		}
		return cli.Status(err == nil && len(d.Found) > 0, false, err)
	}
	return cmd
}

func printDrift(w io.Writer, d *evidence.Drift) error {
	if len(d.Found) == 0 {
		cli.Linef(w, "No drift in %s of the same action on the same inputs.", textfile.Count(d.Compared, "comparison", "comparisons"))
		return nil
	}
	table := cli.NewTable(w, "ACTION", "INPUTS", "OUTPUTS IN A", "AT", "OUTPUTS IN B", "AT")
	for _, f := range d.Found {
		table.Row(f.Action, f.InputsHash[:12], f.SessionA.OutputsHash[:12], f.SessionA.Timestamp, f.SessionB.OutputsHash[:12], f.SessionB.Timestamp)
	}
	err := table.Flush()
	cli.Linef(w, "Drift in %d of %s.", len(d.Found), textfile.Count(d.Compared, "comparison", "comparisons"))
	return err
}
