package console

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/pkg/receipt/outcome"
	"github.com/scittd/scittd/pkg/receipt/xaip"
)

// How much of an agent's reports one page shows.
const shownSessions, shownPoints, shownDivergences, shownTools = 4, 120, 10, 50

type agentPage struct {
	api.Filter
	// Name is the agent or, for fingerprints that came with no receipt, their issuer.
	Name     string
	Sessions part[session]
	Compared int
	Drifted  part[api.Drifted[outcome.Divergence]]
	Calls    *api.AgentRecord[xaip.TrustScore]
	Tools    part[string]
	Newest   timeline
	// Partial says why each report, in the order above, is not whole.
	Partial [3]string
}

// A session is a series of fingerprints, cut to its newest points.
type session struct {
	api.Series
	Omitted    int
	CCS, Decay scoreChart
}

func (c *console) agent(r *request) (page, error) {
	f := api.Filter{Agent: r.query.Get("agent"), Issuer: r.query.Get("issuer"), Session: r.query.Get("session"), Since: cmp.Or(r.query.Get("since"), "30d"), Until: r.query.Get("until")}
	a := agentPage{Filter: f, Name: cmp.Or(f.Agent, f.Issuer)}
	if err := api.CheckParams(r.query, "agent", "issuer", "session", "since", "until"); err != nil || a.Name == "" {
		return page{}, badRequest(cmp.Or(err, errors.New("name an agent")))
	}
	group, ctx := errgroup.WithContext(r.Context())
	group.Go(func() (err error) {
		a.Sessions, a.Partial[0], err = c.sessions(ctx, r.scope, f)
		return err
	})
	group.Go(func() error {
		drift, err := c.catalog.Drift(ctx, r.scope, api.DriftQuery{Filter: f})
		slices.Reverse(drift.Divergences)
		a.Compared, a.Drifted, a.Partial[1] = drift.Compared, firstOf(drift.Divergences, shownDivergences), drift.Partial
		return err
	})
	if f.Agent != "" {
		group.Go(func() error {
			calls, err := c.catalog.Reliability(ctx, r.scope, f, time.Now())
			if a.Partial[2] = calls.Partial; len(calls.Agents) > 0 {
				a.Calls = &calls.Agents[0]
				a.Tools = firstOf(slices.Sorted(maps.Keys(a.Calls.Tools)), shownTools)
			}
			return err
		})
	}
	group.Go(func() error {
		newest, err := c.catalog.List(ctx, r.scope, api.Query{Filter: f, Newest: true, Limit: 5})
		a.Newest = timelineOf(newest.Entries)
		return err
	})
	err := group.Wait()
	return page{Template: "agent", Title: short(a.Name), Body: a}, err
}

// sessions draws the newest sessions, those with a breach first and second-hand ones last.
func (c *console) sessions(ctx context.Context, scope entry.Scope, f api.Filter) (drawn part[session], partial string, _ error) {
	all, err := c.catalog.Fingerprints(ctx, scope, f)
	if err != nil {
		return drawn, "", err
	}
	slices.Reverse(all.Series)
	urgency := func(s api.Series) int {
		if s.SecondHand {
			return -1
		}
		return min(s.Breaches, 1)
	}
	slices.SortStableFunc(all.Series, func(a, b api.Series) int { return urgency(b) - urgency(a) })
	shown := firstOf(all.Series, shownSessions)
	drawn.Omitted = shown.Omitted
	for _, series := range shown.Items {
		s := session{Series: series, Omitted: max(0, len(series.Points)-shownPoints)}
		s.Points = s.Points[s.Omitted:]
		limits, err := c.catalog.LimitsAt(ctx, scope, s.Points[len(s.Points)-1].Index)
		if err != nil {
			return drawn, "", err
		}
		s.CCS = drawScores("Context consistency (CCS)", s.Points, func(p api.Point) float64 { return p.CCS }, limits.MinCCS, atLeast)
		s.Decay = drawScores("Ghost lexicon decay", s.Points, func(p api.Point) float64 { return p.Decay }, limits.MaxDecay, atMost)
		drawn.Items = append(drawn.Items, s)
	}
	return drawn, all.Partial, nil
}
