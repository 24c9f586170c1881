package evidence

import (
	"context"
	"errors"
	"fmt"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/base/parallel"
	"github.com/scittd/scittd/internal/locallog"
	"github.com/scittd/scittd/pkg/fingerprint"
	"github.com/scittd/scittd/pkg/receipt/outcome"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// A driftTask has an agent only if agents are kept apart.
type driftTask struct{ agent, action, inputsHash string }

// A Drift is one comparison of two sequences.
type Drift struct {
	Found    []outcome.Divergence
	Compared int

	perAgent  bool
	baselines map[string]*outcome.Baseline
	// agents says whose receipt each task's baseline is.
	agents       map[driftTask]string
	crossed      int
	firstCrossed string
}

// FindDrift verifies the receipts at two paths, and compares those at b with those at a.
func FindDrift(ctx context.Context, a, b string, perAgent bool, opts verify.Options, warnf func(string, ...any)) (*Drift, error) {
	d := &Drift{perAgent: perAgent, baselines: map[string]*outcome.Baseline{}, agents: map[driftTask]string{}, Found: []outcome.Divergence{}}
	err := (&sequence{opts: opts, warnf: warnf, each: d.remember}).read(ctx, a)
	if err == nil {
		err = (&sequence{opts: opts, warnf: warnf, each: d.compare}).read(ctx, b)
	}
	if err == nil && d.crossed > 0 {
		warnf("%d of %d comparisons are between different agents, first %s; --per-agent keeps agents apart", d.crossed, d.Compared, d.firstCrossed)
	}
	return d, err
}

func (d *Drift) task(c outcome.Claims) driftTask {
	if d.perAgent {
		return driftTask{c.AgentID, c.Action, c.InputsHash}
	}
	return driftTask{"", c.Action, c.InputsHash}
}

func (d *Drift) remember(c outcome.Claims) {
	task := d.task(c)
	if d.baselines[task.agent] == nil {
		d.baselines[task.agent] = new(outcome.Baseline)
	}
	d.baselines[task.agent].Add(c)
	d.agents[task] = c.AgentID
}

func (d *Drift) compare(c outcome.Claims) {
	task := d.task(c)
	agent, known := d.agents[task]
	if !known {
		return
	}
	if d.Compared++; agent != c.AgentID {
		if d.crossed++; d.crossed == 1 {
			d.firstCrossed = agent + " and " + c.AgentID
		}
	}
	if divergence, ok := d.baselines[task.agent].Compare(c); ok {
		d.Found = append(d.Found, divergence)
	}
}

// A sequence verifies the receipts at one path, and hands on their claims.
type sequence struct {
	opts         verify.Options
	warnf        func(string, ...any)
	each         func(outcome.Claims)
	used, others int
}

func (s *sequence) read(ctx context.Context, root string) error {
	for f, err := range input.Files([]string{root}) {
		if err == nil {
			err = s.readFile(ctx, f)
		}
		if err != nil {
			return err
		}
	}
	switch {
	case s.used == 0 && s.others > 0:
		return fmt.Errorf("%s holds no execution outcome receipt, the one format for which drift is defined", root)
	case s.used == 0:
		s.warnf("%s is empty", root)
	case s.others > 0:
		s.warnf("%s: left out %d that are not execution outcome receipts", root, s.others)
	}
	return nil
}

func (s *sequence) readFile(ctx context.Context, f *input.File) error {
	defer f.Close()
	if locallog.IsLog(f.Head) {
		return s.readLog(ctx, f.Path)
	}
	// How the agent behaved is the question here, so no fingerprint is out of bounds.
	opts := s.opts
	opts.Limits = &fingerprint.Limits{MaxDecay: 1, MaxAge: 1<<63 - 1, MaxAhead: 1<<63 - 1}
	for d := range parallel.Map(documentsIn(f), 0, func(d placedDocument) placedDocument {
		if d.err == nil && scitt.IsMessage(d.data) {
			d.err = FaultOf(d.where, verify.Statement(d.data, opts).Report)
		} else if d.err == nil {
			d.err = FaultOf(d.where, verify.Receipt(d.data, opts).Report)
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
		s.warnf("%s ends in an unfinished write, which is left out", path)
	}
	return FaultOf(path, result.Report)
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
