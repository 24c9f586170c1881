package catalog

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/xaip"
)

// Reliability is the answer of [Catalog.Reliability].
type Reliability = api.Reliability[xaip.TrustScore]

// Reliability sums up the verified XAIP receipts that f selects, and scores each
// agent by them at the time now.
func (c *Catalog) Reliability(ctx context.Context, scope entry.Scope, f api.Filter, now time.Time) (Reliability, error) {
	if err := only(xaip.Name, &f); err != nil {
		return Reliability{}, err
	}
	v, err := c.newSurvey(ctx, scope, f)
	if err != nil {
		return Reliability{}, err
	}
	// Any copy can show a caller's signature, since anyone can strip it off a
	// receipt and log that copy first.
	var coSigned sync.Map
	originals := v.originals(v.selected)
	counts := func(ctx context.Context, rec *entry.Record) (bool, error) {
		if rec.Unverified() {
			return false, nil
		}
		if rec.Summary.CoSigned {
			coSigned.Store(rec.Summary.Digest, true)
		}
		return originals.is(ctx, rec)
	}
	calls := map[string][]receipt.Summary{}
	err = v.newestFirst(ctx, v.selected.where(counts), func(rec *entry.Record) {
		calls[rec.Summary.Signer] = append(calls[rec.Summary.Signer], *rec.Summary)
	})
	for _, own := range calls {
		for i := range own {
			_, own[i].CoSigned = coSigned.Load(own[i].Digest)
		}
	}
	all := Reliability{Partial: v.partial}
	for _, agent := range slices.Sorted(maps.Keys(calls)) {
		record := api.AgentRecord[xaip.TrustScore]{Agent: agent, All: figuresOf(calls[agent]), Tools: map[string]api.Figures{}, Score: xaip.Score(agent, calls[agent], now)}
		byTool := map[string][]receipt.Summary{}
		for _, s := range calls[agent] {
			byTool[s.Action] = append(byTool[s.Action], s)
		}
		for tool, calls := range byTool {
			record.Tools[tool] = figuresOf(calls)
		}
		all.Agents = append(all.Agents, record)
	}
	return all, err
}

// figuresOf takes one call at least.
func figuresOf(calls []receipt.Summary) api.Figures {
	var successes, coSigned float64
	failures, callers := map[string]int{}, map[string]bool{}
	latencies := make([]int64, len(calls))
	for i, s := range calls {
		if latencies[i] = s.LatencyMS; s.Status == receipt.StatusSuccess {
			successes++
		} else {
			failures[s.Failure]++
		}
		if s.CoSigned {
			coSigned++
		}
		callers[s.Principal] = true
	}
	delete(callers, "")
	slices.Sort(latencies)
	percentile := func(p int) int64 { return latencies[(p*len(calls)+99)/100-1] }
	return api.Figures{
		Calls: len(calls), SuccessRate: successes / float64(len(calls)), CoSignedRate: coSigned / float64(len(calls)),
		LatencyP50MS: percentile(50), LatencyP95MS: percentile(95), LatencyP99MS: percentile(99),
		Failures: failures, Callers: len(callers),
	}
}
