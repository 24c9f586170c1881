package main

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/base/parallel"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/locallog"
	"github.com/scittd/scittd/pkg/fingerprint"
	"github.com/scittd/scittd/pkg/receipt/outcome"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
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
	options := recordFlags(cmd)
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
		d := &drift{perAgent: *perAgent, baselines: map[string]*outcome.Baseline{}, agents: map[driftTask]string{}, found: []outcome.Divergence{}}
		for i, each := range []func(outcome.Claims){d.remember, d.compare} {
			s := sequence{opts: opts, notes: cmd.ErrOrStderr(), each: each}
			if err := s.read(cmd.Context(), args[i]); err != nil {
				return err
			}
		}
		if d.crossed > 0 {
			cli.Linef(cmd.ErrOrStderr(), "warning: %d of %d comparisons are between different agents, first %s; --per-agent keeps agents apart", d.crossed, d.compared, d.firstCrossed)
		}
		if *asJSON {
			err = cli.JSON(cmd.OutOrStdout(), d.found)
		} else {
			err = d.print(cmd.OutOrStdout())
		}
		if err == nil && len(d.found) > 0 {
			return cli.Exit(cli.ExitBad)
		}
		return err
	}
	return cmd
}

// A driftTask has an agent only if agents are kept apart.
type driftTask struct{ agent, action, inputsHash string }

// A drift is one comparison of two sequences.
type drift struct {
	perAgent  bool
	baselines map[string]*outcome.Baseline
	// agents says whose receipt each task's baseline is.
	agents map[driftTask]string

	found             []outcome.Divergence
	compared, crossed int
	firstCrossed      string
}

func (d *drift) task(c outcome.Claims) driftTask {
	if d.perAgent {
		return driftTask{c.AgentID, c.Action, c.InputsHash}
	}
	return driftTask{"", c.Action, c.InputsHash}
}

func (d *drift) remember(c outcome.Claims) {
	task := d.task(c)
	if d.baselines[task.agent] == nil {
		d.baselines[task.agent] = new(outcome.Baseline)
	}
	d.baselines[task.agent].Add(c)
	d.agents[task] = c.AgentID
}

func (d *drift) compare(c outcome.Claims) {
	task := d.task(c)
	agent, known := d.agents[task]
	if !known {
		return
	}
	if d.compared++; agent != c.AgentID {
		if d.crossed++; d.crossed == 1 {
			d.firstCrossed = agent + " and " + c.AgentID
		}
	}
	if divergence, ok := d.baselines[task.agent].Compare(c); ok {
		d.found = append(d.found, divergence)
	}
}

func (d *drift) print(w io.Writer) error {
	if len(d.found) == 0 {
		cli.Linef(w, "No drift in %s of the same action on the same inputs.", textfile.Count(d.compared, "comparison", "comparisons"))
		return nil
	}
	table := cli.NewTable(w, "ACTION", "INPUTS", "OUTPUTS IN A", "AT", "OUTPUTS IN B", "AT")
	for _, f := range d.found {
		table.Row(f.Action, f.InputsHash[:12], f.SessionA.OutputsHash[:12], f.SessionA.Timestamp, f.SessionB.OutputsHash[:12], f.SessionB.Timestamp)
	}
	err := table.Flush()
	cli.Linef(w, "Drift in %d of %s.", len(d.found), textfile.Count(d.compared, "comparison", "comparisons"))
	return err
}

// A sequence verifies the receipts at one path, and hands on their claims.
type sequence struct {
	opts         verify.Options
	notes        io.Writer
	each         func(outcome.Claims)
	used, others int
}

func (s *sequence) read(ctx context.Context, root string) error {
	for path, err := range input.Paths([]string{root}) {
		if err == nil {
			err = s.readFile(ctx, path)
		}
		if err != nil {
			return err
		}
	}
	switch {
	case s.used == 0 && s.others > 0:
		return fmt.Errorf("%s holds no execution outcome receipt, the one format for which drift is defined", root)
	case s.used == 0:
		cli.Linef(s.notes, "warning: %s is empty", root)
	case s.others > 0:
		cli.Linef(s.notes, "warning: %s: left out %d that are not execution outcome receipts", root, s.others)
	}
	return nil
}

func (s *sequence) readFile(ctx context.Context, path string) error {
	f, err := input.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	if locallog.IsLog(f.Head) {
		return s.readLog(ctx, path)
	}
	// How the agent behaved is the question here, so no fingerprint is out of bounds.
	opts := s.opts
	opts.Limits = &fingerprint.Limits{MaxDecay: 1, MaxAge: 1<<63 - 1, MaxAhead: 1<<63 - 1}
	for d := range parallel.Map(documentsIn(f), 0, func(d placedDocument) placedDocument {
		if d.err == nil && scitt.IsMessage(d.data) {
			d.err = faultOf(d.where, verify.Statement(d.data, opts).Report)
		} else if d.err == nil {
			d.err = faultOf(d.where, verify.Receipt(d.data, opts).Report)
		}
		return d
	}) {
		if err := errors.Join(d.err, ctx.Err()); err != nil {
			return err
		}
		s.add(d.data)
	}
	return nil
}

func (s *sequence) readLog(ctx context.Context, path string) error {
	result, err := verifyLocalLog(ctx, path, locallog.Options{Options: s.opts, Each: func(_ uint64, r locallog.Record, _ *verify.Result) { s.add(r.Data) }})
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	if result.TornTail.Length > 0 {
		cli.Linef(s.notes, "warning: %s ends in an unfinished write, which is left out", path)
	}
	return faultOf(path, result.Report)
}

// add takes a verified receipt or statement.
func (s *sequence) add(data []byte) {
	if statement, err := scitt.ParseStatement(data); err == nil && statement.PayloadHash == 0 {
		data = statement.Payload
	}
	// Only what the verifier took for an outcome receipt has been verified as one.
	if r, err := outcome.Parse(data); err == nil && verify.FormatOf(data) == outcome.Name {
		s.used++
		s.each(r.Claims())
	} else {
		s.others++
	}
}
