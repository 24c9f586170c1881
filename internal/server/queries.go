package server

import (
	"context"
	"net/http"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/catalog"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/pkg/scitt"
)

// maxReports is how many reports are made at once. Each has a bound on its
// memory, and this makes that a bound on the server's.
const maxReports = 4

// queryRoutes put questions to the catalog, within the reader's scope.
func (s *Server) queryRoutes() []route {
	c, turns := s.catalog, semaphore.NewWeighted(maxReports)
	return []route{
		{http.MethodGet, "/v1/entries/{id}", mayRead, s.ofEntry(s.describeEntry)},
		{http.MethodGet, "/v1/entries/{id}/policy", mayRead, s.ofEntry(s.entryPolicy)},
		{http.MethodGet, "/v1/entries/{id}/copies", mayRead, s.ofEntry(func(w http.ResponseWriter, r *request, id scitt.Hash) error {
			return answer(func(*params) scitt.Hash { return id }, inTurn(turns, c.Copies))(w, r)
		})},
		{http.MethodGet, "/v1/bulk", mayRead, s.bulk},
		question("/v1/entries", (*params).query, c.List),
		question("/v1/policy", func(*params) (none struct{}) { return none },
			func(ctx context.Context, scope entry.Scope, _ struct{}) (api.Policy, error) {
				return c.CurrentPolicy(ctx, scope)
			}),
		question("/v1/refusals", func(p *params) api.RefusalFilter {
			return api.RefusalFilter{Issuer: p.text("issuer"), Feed: p.text("feed"), Rule: p.text("rule"), Since: p.text("since"), Limit: p.limit()}
		}, func(ctx context.Context, scope entry.Scope, f api.RefusalFilter) (api.Refusals, error) {
			refusals, err := c.Refusals(ctx, scope, f)
			return api.Refusals{Refusals: refusals}, err
		}),
		question("/v1/feeds", (*params).page, inTurn(turns, c.Feeds)),
		question("/v1/agents", (*params).page, inTurn(turns, c.Agents)),
		question("/v1/chains", func(p *params) api.ChainQuery {
			return api.ChainQuery{ID: p.text("chain"), Agent: p.text("agent"), Alone: p.truth("alone")}
		}, inTurn(turns, c.Chains)),
		question("/v1/invocations", func(p *params) [2]string { return [2]string{p.text("invocation"), p.blankable("answerer")} },
			inTurn(turns, func(ctx context.Context, scope entry.Scope, q [2]string) (api.Invocation, error) {
				return c.Invocation(ctx, scope, q[0], q[1])
			})),
		question("/v1/calls", func(p *params) api.CallQuery {
			return api.CallQuery{Query: p.query(), Answerer: p.blankable("answerer"), Open: p.truth("open")}
		}, inTurn(turns, c.Calls)),
		question("/v1/drift", func(p *params) api.DriftQuery {
			return api.DriftQuery{Filter: p.filter(), VersusFeed: p.text("versus_feed"), VersusSince: p.text("versus_since"), VersusUntil: p.text("versus_until")}
		}, inTurn(turns, c.Drift)),
		question("/v1/fingerprints", (*params).filter, inTurn(turns, c.Fingerprints)),
		question("/v1/reliability", (*params).filter, inTurn(turns, func(ctx context.Context, scope entry.Scope, f api.Filter) (catalog.Reliability, error) {
			return c.Reliability(ctx, scope, f, time.Now())
		})),
		question("/v1/evidence", func(p *params) api.EvidenceQuery {
			return api.EvidenceQuery{Query: p.query(), Size: p.number("size", 0), Indexes: p.numbers("indexes")}
		}, inTurn(turns, c.Evidence)),
	}
}

// An asker answers a question within a scope.
type asker[Q, A any] func(context.Context, entry.Scope, Q) (A, error)

func question[Q, A any](pattern string, read func(*params) Q, ask asker[Q, A]) route {
	return route{http.MethodGet, pattern, mayRead, answer(read, ask)}
}

func answer[Q, A any](read func(*params) Q, ask asker[Q, A]) func(http.ResponseWriter, *request) error {
	return func(w http.ResponseWriter, r *request) error {
		q, err := parse(r, read)
		if err != nil {
			return err
		}
		a, err := ask(r.Context(), r.grant.Read, q)
		return replyJSON(w, a, err)
	}
}

// inTurn gives up its turn before the answer is written, so that a slow reader holds up no one.
func inTurn[Q, A any](turns *semaphore.Weighted, ask asker[Q, A]) asker[Q, A] {
	return func(ctx context.Context, scope entry.Scope, q Q) (a A, _ error) {
		if err := turns.Acquire(ctx, 1); err != nil {
			return a, err
		}
		defer turns.Release(1)
		return ask(ctx, scope, q)
	}
}

func (s *Server) describeEntry(w http.ResponseWriter, r *request, id scitt.Hash) error {
	rec, err := s.catalog.Record(r.Context(), r.grant.Read, id)
	if err != nil {
		return err
	}
	return replyJSON(w, rec.Describe(), nil)
}

// entryPolicy also serves erased entries: which policy judged one follows from
// its index, which is public.
func (s *Server) entryPolicy(w http.ResponseWriter, r *request, id scitt.Hash) error {
	policy, err := s.catalog.PolicyOf(r.Context(), r.grant.Read, id)
	return replyJSON(w, policy, err)
}

func (s *Server) bulk(w http.ResponseWriter, r *request) error {
	q, err := parse(r, func(p *params) row.Range { return row.Range{From: p.number("from", 0), Limit: p.limit()} })
	if err != nil {
		return err
	}
	bulk, err := s.catalog.Bulk(r.Context(), r.grant.Read, q.From, q.Limit)
	return replyCBOR(w, bulk, err)
}
