package catalog

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/evidence/drift"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/outcome"
)

// Drift is the answer of [Catalog.Drift].
type Drift = api.Drift[outcome.Divergence]

// Drift finds where an agent gave other outputs for the same action and inputs.
// Receipts are taken in the log's order, not by the times that they state.
func (c *Catalog) Drift(ctx context.Context, scope entry.Scope, q api.DriftQuery) (Drift, error) {
	v, err := c.newSurvey(ctx, scope, q.Filter)
	if err != nil {
		return Drift{}, err
	}
	d := drifter{survey: v, baselines: drift.Baselines[uint64]{}}
	if q == (api.DriftQuery{Filter: q.Filter}) {
		err = d.each(ctx, v.selected, func(t task) {
			d.compare(t)
			d.add(t)
		})
	} else {
		err = d.between(ctx, q)
	}
	d.found.Partial = cmp.Or(d.found.Partial, v.partial)
	return d.found, err
}

type drifter struct {
	*survey
	found     Drift
	size      int                     // of the divergences found
	baselines drift.Baselines[uint64] // with their indexes
}

// A task is a verified receipt of outputs for inputs.
type task struct {
	agent string
	// group holds the format too, since formats hash the same inputs differently.
	group  string
	claims outcome.Claims
	index  uint64
}

func (d *drifter) between(ctx context.Context, q api.DriftQuery) error {
	if q.VersusFeed != "" {
		q.Feed, q.FeedPrefix = q.VersusFeed, ""
	}
	if q.VersusSince != "" || q.VersusUntil != "" {
		q.Since, q.Until = q.VersusSince, q.VersusUntil
	}
	versus, err := d.newSearch(ctx, d.visible.scope, q.Filter)
	if err != nil {
		return err
	}
	if err := d.each(ctx, d.selected, d.add); err != nil {
		return err
	}
	// A large baseline must not leave nothing to compare with it.
	d.allow(ctx)
	return d.each(ctx, versus, d.compare)
}

// each visits the tasks that s selects, each once.
func (d *drifter) each(ctx context.Context, s *search, visit func(task)) error {
	originals := d.originals(s)
	isTask := func(ctx context.Context, rec *entry.Record) (bool, error) {
		if r := rec.Summary; r == nil || rec.Unverified() || r.InputHash == "" || r.OutputHash == "" || r.Status != "" && r.Status != receipt.StatusSuccess {
			return false, nil
		}
		return originals.is(ctx, rec)
	}
	var claimsErr error
	_, err := d.oldestFirst(ctx, s.where(isTask), func(rec *entry.Record) {
		claims, err := d.claimsOf(ctx, rec)
		claimsErr, d.bytes = cmp.Or(claimsErr, err), d.bytes-entry.Weigh(claims.CredentialRef, claims.ContextSnapshotHash, claims.Timestamp)
		visit(task{rec.Summary.Signer, rec.Summary.Format + " " + rec.Summary.Signer, claims, rec.Index})
	})
	return cmp.Or(err, claimsErr)
}

func (d *drifter) claimsOf(ctx context.Context, rec *entry.Record) (claims outcome.Claims, err error) {
	s := rec.Summary
	claims = outcome.Claims{Action: s.Action, InputsHash: s.InputHash, OutputsHash: s.OutputHash, Timestamp: s.Time.UTC().Format(time.RFC3339Nano)}
	inOwnWords := func(rec *entry.Record) error {
		if own, ok := rec.Receipt.(*outcome.Receipt); ok {
			claims = own.Claims()
		}
		return nil
	}
	if rec.Receipt == nil && s.Format == outcome.Name {
		err = d.open(ctx, rec.Entry, inOwnWords)
	} else {
		err = inOwnWords(rec)
	}
	return claims, err
}

func (d *drifter) add(t task) { d.baselines.Add(t.group, t.claims, t.index) }

func (d *drifter) compare(t task) {
	before, divergence, known := d.baselines.Compare(t.group, t.claims)
	if !known {
		return
	}
	switch d.found.Compared++; {
	case divergence == nil:
	case len(d.found.Divergences) == api.MaxLimit || d.size >= pageBytes:
		d.found.Partial = fmt.Sprintf("only the first %d divergences are listed%s", len(d.found.Divergences), narrowIt)
	default:
		drifted := api.Drifted[outcome.Divergence]{Agent: t.agent, IndexA: before, IndexB: t.index, Divergence: *divergence}
		d.found.Divergences, d.size = append(d.found.Divergences, drifted), d.size+sizeOf(drifted)
	}
}
