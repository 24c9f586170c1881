package server

import (
	"context"
	"net/http"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/access"
	"github.com/scittd/scittd/internal/base/strictcbor"
	"github.com/scittd/scittd/internal/catalog"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/pkg/scitt"
)

// How many reports, and how many pages or single entries, are made at once. Each
// has a bound on its memory, and these make that a bound on the server's.
const maxReports, maxPages = 4, 16

// queryRoutes put questions to the catalog, within the reader's scope.
func (s *Server) queryRoutes() []route {
	c, reports, pages := s.catalog, desk{s, access.NewTurns(maxReports)}, desk{s, access.NewTurns(maxPages)}
	return []route{
		question(pages, "/entries/{id}/statement", s.entryID, s.statement),
		question(pages, "/v1/entries/{id}", s.entryID, s.describeEntry),
		// This serves erased entries too: which policy judged one follows from its index, which is public.
		question(pages, "/v1/entries/{id}/policy", s.entryID, c.PolicyOf),
		question(reports, "/v1/entries/{id}/copies", func(r *request) (scitt.Hash, error) {
			if _, err := parse(r, noParams); err != nil {
				return scitt.Hash{}, err
			}
			return s.entryID(r)
		}, c.Copies),
		question(pages, "/v1/bulk", reading(func(p *params) row.Range { return row.Range{From: p.number("from", 0), Limit: p.limit()} }), s.bulk),
		question(pages, "/v1/entries", reading((*params).query), c.List),
		question(pages, "/v1/policy", reading(noParams), func(ctx context.Context, scope entry.Scope, _ struct{}) (api.Policy, error) {
			return c.CurrentPolicy(ctx, scope)
		}),
		question(reports, "/v1/refusals", reading(func(p *params) api.RefusalFilter {
			return api.RefusalFilter{Issuer: p.text("issuer"), Feed: p.text("feed"), Rule: p.text("rule"), Since: p.text("since"), Limit: p.limit()}
		}), func(ctx context.Context, scope entry.Scope, f api.RefusalFilter) (api.Refusals, error) {
			refusals, err := c.Refusals(ctx, scope, f)
			return api.Refusals{Refusals: refusals}, err
		}),
		question(reports, "/v1/feeds", reading((*params).page), c.Feeds),
		question(reports, "/v1/agents", reading((*params).page), c.Agents),
		question(reports, "/v1/chains", reading(func(p *params) api.ChainQuery {
			return api.ChainQuery{ID: p.text("chain"), Agent: p.text("agent"), Alone: p.truth("alone")}
		}), c.Chains),
		question(reports, "/v1/invocations", reading(func(p *params) [2]string { return [2]string{p.text("invocation"), p.blankable("answerer")} }),
			func(ctx context.Context, scope entry.Scope, q [2]string) (api.Invocation, error) {
				return c.Invocation(ctx, scope, q[0], q[1])
			}),
		question(reports, "/v1/calls", reading(func(p *params) api.CallQuery {
			return api.CallQuery{Query: p.query(), Answerer: p.blankable("answerer"), Open: p.truth("open")}
		}), c.Calls),
		question(reports, "/v1/drift", reading(func(p *params) api.DriftQuery {
			return api.DriftQuery{Filter: p.filter(), VersusFeed: p.text("versus_feed"), VersusSince: p.text("versus_since"), VersusUntil: p.text("versus_until")}
		}), c.Drift),
		question(reports, "/v1/fingerprints", reading((*params).filter), c.Fingerprints),
		question(reports, "/v1/reliability", reading((*params).filter), func(ctx context.Context, scope entry.Scope, f api.Filter) (catalog.Reliability, error) {
			return c.Reliability(ctx, scope, f, time.Now())
		}),
		question(reports, "/v1/evidence", reading(func(p *params) api.EvidenceQuery {
			return api.EvidenceQuery{Query: p.query(), Size: p.number("size", 0), Indexes: p.numbers("indexes")}
		}), c.Evidence),
	}
}

// A desk is where one kind of question waits for its turn.
type desk struct {
	*Server
	turns *access.Turns
}

// encoded is an answer that is not JSON.
type encoded struct {
	contentType string
	body        []byte
}

// question gives up its turn before the answer is written, so that a slow reader holds up no one.
func question[Q, A any](d desk, pattern string, read func(*request) (Q, error), ask func(context.Context, entry.Scope, Q) (A, error)) route {
	return route{http.MethodGet, pattern, mayRead, func(w http.ResponseWriter, r *request) error {
		q, err := read(r)
		if err != nil {
			return err
		}
		var out encoded
		client := d.clientOf(r)
		err = d.turns.Take(r.Context(), client, func() error {
			answer, err := ask(r.Context(), r.grant.Read, q)
			if ready, ok := any(answer).(encoded); ok || err != nil {
				out = ready
				return err
			}
			out.contentType = api.TypeJSON
			out.body, err = marshalJSON(answer)
			return err
		})
		if err != nil {
			return err
		}
		return d.answers.Send(w, client, http.StatusOK, out.contentType, out.body)
	}}
}

func reading[Q any](read func(*params) Q) func(*request) (Q, error) {
	return func(r *request) (Q, error) { return parse(r, read) }
}

func noParams(*params) (none struct{}) { return none }

func (s *Server) statement(ctx context.Context, scope entry.Scope, id scitt.Hash) (encoded, error) {
	rec, err := s.catalog.Record(ctx, scope, id)
	if err != nil {
		return encoded{}, err
	}
	transparent, err := s.catalog.Transparent(ctx, rec)
	return encoded{api.TypeCOSE, transparent}, err
}

func (s *Server) describeEntry(ctx context.Context, scope entry.Scope, id scitt.Hash) (api.Entry, error) {
	rec, err := s.catalog.Record(ctx, scope, id)
	if err != nil {
		return api.Entry{}, err
	}
	return rec.Describe(), nil
}

func (s *Server) bulk(ctx context.Context, scope entry.Scope, q row.Range) (encoded, error) {
	bulk, err := s.catalog.Bulk(ctx, scope, q.From, q.Limit)
	return encoded{api.TypeCBOR, strictcbor.Marshal(bulk)}, err
}
