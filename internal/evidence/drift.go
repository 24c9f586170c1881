package evidence

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/scittd/scittd/internal/base/parallel"
	"github.com/scittd/scittd/internal/evidence/drift"
	"github.com/scittd/scittd/internal/locallog"
	"github.com/scittd/scittd/pkg/fingerprint"
	"github.com/scittd/scittd/pkg/receipt/outcome"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// A Drift is one comparison of two sequences.
type Drift struct {
	Found    []outcome.Divergence
	Compared int
}

// FindDrift verifies the receipts at two paths, and compares those at b with those at a.
func FindDrift(ctx context.Context, a, b string, perAgent bool, opts verify.Options, warnf func(string, ...any)) (*Drift, error) {
	d, baselines := &Drift{Found: []outcome.Divergence{}}, drift.Baselines[string]{}
	group := func(c outcome.Claims) string {
		if perAgent {
			return c.AgentID
		}
		return ""
	}
	crossed, firstCrossed := 0, ""
	compare := func(c outcome.Claims) {
		agent, divergence, known := baselines.Compare(group(c), c)
		if !known {
			return
		}
		if d.Compared++; agent != c.AgentID {
			crossed, firstCrossed = crossed+1, cmp.Or(firstCrossed, agent+" and "+c.AgentID)
		}
		if divergence != nil {
			d.Found = append(d.Found, *divergence)
		}
	}
	err := (&sequence{opts: opts, warnf: warnf, baseline: true, each: func(c outcome.Claims) { baselines.Add(group(c), c, c.AgentID) }}).read(ctx, a)
	if err == nil {
		err = (&sequence{opts: opts, warnf: warnf, each: compare}).read(ctx, b)
	}
	if err == nil && crossed > 0 {
		warnf("%d of %d comparisons are between different agents, first %s; --per-agent keeps agents apart", crossed, d.Compared, firstCrossed)
	}
	return d, err
}

// A sequence verifies the receipts at one path, and hands on their claims.
type sequence struct {
	opts                  verify.Options
	warnf                 func(string, ...any)
	each                  func(outcome.Claims)
	used, others, skipped int
	// baseline says that it may be empty, as it is before an agent's first run.
	baseline bool
}

func (s *sequence) read(ctx context.Context, root string) error {
	for f, err := range sources(ctx, []string{root}) {
		if err == nil {
			err = s.readFile(ctx, f)
		}
		if err != nil {
			return err
		}
	}
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case s.used == 0 && (s.others+s.skipped > 0 || !s.baseline):
		return fmt.Errorf("%s holds no execution outcome receipt, the one format for which drift is defined", root)
	case s.used == 0:
		s.warnf("%s is empty", root)
	case s.others > 0:
		s.warnf("%s: left out %d that are not execution outcome receipts", root, s.others)
	}
	return nil
}

func (s *sequence) readFile(ctx context.Context, f *source) error {
	switch why := f.stray(); {
	case why != "":
		s.warnf("%s: skipped: %s", f.Path, why)
		s.skipped++
		return nil
	case f.kind == kindLocalLog:
		return s.readLog(ctx, f)
	}
	// How the agent behaved is the question here, so no fingerprint is out of bounds.
	opts := s.opts
	opts.Limits = &fingerprint.Limits{MaxDecay: 1, MaxAge: 1<<63 - 1, MaxAhead: 1<<63 - 1}
	for d := range parallel.Map(f.documents(ctx), 0, func(d Document) Document {
		if d.Err == nil {
			d.Err = FaultOf(d.place(), d.verify(opts).Report)
		} else {
			d.Err = fmt.Errorf("%s: %w", d.place(), d.Err)
		}
		return d
	}) {
		if s.baseline && errors.Is(d.Err, errEmpty) {
			return nil
		} else if err := errors.Join(d.Err, ctx.Err()); err != nil {
			return err
		}
		s.add(d.Data)
	}
	return nil
}

func (s *sequence) readLog(ctx context.Context, f *source) error {
	path := f.Path
	result, err := f.verifyLog(ctx, locallog.Options{Options: s.opts, Each: func(_ uint64, r locallog.Record, _ *verify.Result) { s.add(r.Data) }})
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
