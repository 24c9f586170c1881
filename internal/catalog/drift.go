package catalog

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/evidence/drift"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/outcome"
)

// Drift is the answer of [Catalog.Drift].
type Drift = api.Drift[outcome.Divergence]

// Drift finds where an agent gave other outputs for the same action and inputs.
// Receipts are taken in the log's order, which their signers cannot choose later.
func (c *Catalog) Drift(ctx context.Context, scope entry.Scope, q api.DriftQuery) (Drift, error) {
	q.Repeats = "false"
	v, err := c.newSurvey(ctx, scope, q.Filter)
	if err != nil {
		return Drift{}, err
	}
	d := drifter{baselines: drift.Baselines[uint64]{}}
	if q == (api.DriftQuery{Filter: q.Filter}) {
		_, err = v.oldestFirst(ctx, v.selected, func(rec *entry.Record) {
			d.compare(rec)
			d.add(rec)
		})
	} else {
		err = d.between(ctx, v, q)
	}
	d.Partial = cmp.Or(d.Partial, v.partial)
	return d.Drift, err
}

type drifter struct {
	Drift
	baselines drift.Baselines[uint64] // with their indexes
}

func (d *drifter) between(ctx context.Context, v *survey, q api.DriftQuery) error {
	if q.VersusFeed != "" {
		q.Feed, q.FeedPrefix = q.VersusFeed, ""
	}
	if q.VersusSince != "" || q.VersusUntil != "" {
		q.Since, q.Until = q.VersusSince, q.VersusUntil
	}
	versus, err := v.newSearch(ctx, v.visible.scope, q.Filter)
	if err != nil {
		return err
	}
	if _, err := v.oldestFirst(ctx, v.selected, d.add); err != nil {
		return err
	}
	// A large baseline must not leave nothing to compare with it.
	v.allow(ctx)
	_, err = v.oldestFirst(ctx, versus, d.compare)
	return err
}

// taskOf groups by agent and format, since formats hash the same inputs differently.
// It reports false unless rec is a verified receipt of outputs for inputs.
func taskOf(rec *entry.Record) (group string, _ outcome.Claims, ok bool) {
	s := rec.Summary
	if s == nil || rec.Unverified() || s.InputHash == "" || s.OutputHash == "" || s.Status != "" && s.Status != receipt.StatusSuccess {
		return "", outcome.Claims{}, false
	}
	claims := outcome.Claims{Action: s.Action, InputsHash: s.InputHash, OutputsHash: s.OutputHash, Timestamp: s.Time.UTC().Format(time.RFC3339Nano)}
	if own, ok := rec.Receipt.(*outcome.Receipt); ok {
		claims = own.Claims()
	}
	return s.Format + " " + s.Signer, claims, true
}

func (d *drifter) add(rec *entry.Record) {
	if group, claims, ok := taskOf(rec); ok {
		d.baselines.Add(group, claims, rec.Index)
	}
}

func (d *drifter) compare(rec *entry.Record) {
	group, claims, _ := taskOf(rec)
	before, divergence, known := d.baselines.Compare(group, claims)
	if !known {
		return
	}
	switch d.Compared++; {
	case divergence == nil:
	case len(d.Divergences) == api.MaxLimit:
		d.Partial = fmt.Sprintf("only the first %d divergences are listed%s", api.MaxLimit, narrowIt)
	default:
		d.Divergences = append(d.Divergences, api.Drifted[outcome.Divergence]{Agent: rec.Summary.Signer, IndexA: before, IndexB: rec.Index, Divergence: *divergence})
	}
}

// Fingerprints returns the series of the fingerprints that f selects. Anyone can
// wrap an agent's receipt with scores of their own, so issuers are kept apart.
func (c *Catalog) Fingerprints(ctx context.Context, scope entry.Scope, f api.Filter) (api.Fingerprints, error) {
	f.Repeats = "" // they are counted once within each series
	v, err := c.newSurvey(ctx, scope, f)
	if err != nil {
		return api.Fingerprints{}, err
	}
	type session struct{ issuer, agent, id string }
	points := map[session]map[row.Key]api.Point{}
	var breachErr error
	err = v.newestFirst(ctx, v.selected.and(entry.Fact{Kind: entry.Fingerprint, Value: "true"}), func(rec *entry.Record) {
		e := rec.Describe()
		s := session{e.Issuer, e.Agent, cmp.Or(rec.Fingerprint.SessionID, e.Session)}
		if points[s] == nil {
			points[s] = map[row.Key]api.Point{}
		}
		breach, err := c.breach(ctx, rec)
		breachErr = cmp.Or(breachErr, err)
		// The first copy of a receipt stands, unless that would hide a breach.
		if key := cmp.Or(rec.Keys[row.ByReceipt], entry.KeyOf(e.ID)); breach != "" || points[s][key].Breach == "" {
			points[s][key] = api.Point{Index: e.Index, Scores: *e.Fingerprint, Breach: breach}
		}
	})
	all := api.Fingerprints{Partial: v.partial}
	for s, distinct := range points {
		series := api.Series{Issuer: s.issuer, Agent: s.agent, Session: s.id}
		for _, p := range distinct {
			if series.Points = append(series.Points, p); p.Breach != "" {
				series.Breaches++
			}
		}
		slices.SortFunc(series.Points, func(a, b api.Point) int { return cmp.Or(a.Time.Compare(b.Time), cmp.Compare(a.Index, b.Index)) })
		all.Series = append(all.Series, series)
	}
	slices.SortFunc(all.Series, func(a, b api.Series) int { return cmp.Compare(a.Points[0].Index, b.Points[0].Index) })
	return all, cmp.Or(err, breachErr)
}

// breach says why an entry was flagged, or nothing if it was not.
func (c *Catalog) breach(ctx context.Context, rec *entry.Record) (string, error) {
	if !rec.Flagged() {
		return "", nil
	}
	p, err := c.registry.Policy(ctx, rec.Policy)
	if err != nil {
		return "", err
	}
	return fmt.Sprint(p.Limits(rec.Statement.Feed).Check(rec.Fingerprint, rec.Registered)), nil
}
