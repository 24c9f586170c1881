package catalog

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/entry/row"
)

// Fingerprints returns the series of the fingerprints that f selects. Anyone can
// wrap an agent's receipt with scores of their own, so issuers are kept apart,
// and in a report on an agent such scores are marked and read last.
func (c *Catalog) Fingerprints(ctx context.Context, scope entry.Scope, f api.Filter) (all api.Fingerprints, _ error) {
	f.Repeats = "" // they are counted once within each series
	v, err := c.newSurvey(ctx, scope, f)
	if err != nil {
		return all, err
	}
	place, err := c.newSearch(ctx, scope, api.Filter{Feed: f.Feed, FeedPrefix: f.FeedPrefix})
	if err != nil {
		return all, err
	}
	originals := v.originals(place)
	var anySecondHand atomic.Bool
	measured := func(secondHand bool) *search {
		return v.selected.and(entry.Fact{Kind: entry.Fingerprint, Value: "true"}).where(func(ctx context.Context, rec *entry.Record) (bool, error) {
			if f.Agent == "" || f.Issuer != "" || rec.Statement.Issuer == rec.Summary.Signer {
				return !secondHand, nil
			}
			original, err := originals.of(ctx, rec)
			if err != nil || original.Statement.Issuer == rec.Statement.Issuer {
				return !secondHand, err
			}
			anySecondHand.Store(true)
			return secondHand, nil
		})
	}
	if all.Series, err = v.series(ctx, measured(false)); err == nil && anySecondHand.Load() {
		others := v.aside(api.MaxLimit, pageBytes)
		var more []api.Series
		more, err = others.series(ctx, measured(true))
		for i := range more {
			more[i].SecondHand = true
		}
		all.Series, all.MoreSecondHand = append(all.Series, more...), others.partial != ""
	}
	slices.SortFunc(all.Series, func(a, b api.Series) int { return cmp.Compare(a.Points[0].Index, b.Points[0].Index) })
	all.Partial = v.partial
	return all, err
}

// series reads the fingerprints that a search selects.
func (v *survey) series(ctx context.Context, measured *search) (all []api.Series, _ error) {
	type session struct{ issuer, agent, id string }
	points := map[session]map[row.Key]api.Point{}
	var breachErr error
	err := v.newestFirst(ctx, measured, func(rec *entry.Record) {
		e := rec.Describe()
		s := session{e.Issuer, e.Agent, cmp.Or(rec.Fingerprint.SessionID, e.Session)}
		if points[s] == nil {
			points[s] = map[row.Key]api.Point{}
		}
		breach, err := v.breach(ctx, rec)
		breachErr = cmp.Or(breachErr, err)
		// The first copy of a receipt stands, unless that would hide a breach.
		if key := cmp.Or(rec.Keys[row.ByReceipt], entry.KeyOf(e.ID)); breach != "" || points[s][key].Breach == "" {
			points[s][key] = api.Point{Index: e.Index, Scores: *e.Fingerprint, Breach: breach}
		}
	})
	for s, distinct := range points {
		series := api.Series{Issuer: s.issuer, Agent: s.agent, Session: s.id}
		for _, p := range distinct {
			if series.Points = append(series.Points, p); p.Breach != "" {
				series.Breaches++
			}
		}
		slices.SortFunc(series.Points, func(a, b api.Point) int { return cmp.Or(a.Time.Compare(b.Time), cmp.Compare(a.Index, b.Index)) })
		all = append(all, series)
	}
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
