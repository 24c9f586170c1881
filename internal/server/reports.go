package server

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/catalog"
)

// maxReports is how many reports are made at once. Each has a bound on its
// memory, and this makes that a bound on the server's.
const maxReports = 4

// reportRoutes answer questions that span entries.
func (s *Server) reportRoutes() []route {
	turns := semaphore.NewWeighted(maxReports)
	return []route{
		report(turns, "/v1/feeds", s.feeds),
		report(turns, "/v1/agents", s.agents),
		report(turns, "/v1/chains", s.chains),
		report(turns, "/v1/invocations", s.invocation),
		report(turns, "/v1/calls", s.calls),
		report(turns, "/v1/drift", s.drift),
		report(turns, "/v1/fingerprints", s.fingerprints),
		report(turns, "/v1/reliability", s.reliability),
		report(turns, "/v1/evidence", s.evidence),
		report(turns, "/v1/entries/{id}/copies", s.copies),
	}
}

// report makes a route of a question. It gives up its turn before it writes, so
// that a slow reader holds up no one.
func report[T any](turns *semaphore.Weighted, pattern string, answer func(*request, url.Values) (T, error)) route {
	inTurn := func(r *request) (v T, _ error) {
		values, err := r.query()
		if err == nil {
			err = turns.Acquire(r.Context(), 1)
		}
		if err != nil {
			return v, err
		}
		defer turns.Release(1)
		return answer(r, values)
	}
	return route{http.MethodGet, pattern, mayRead, func(w http.ResponseWriter, r *request) error {
		v, err := inTurn(r)
		return replyJSON(w, v, err)
	}}
}

// truth reads a parameter that is false unless it is given.
func truth(values url.Values, name string) (bool, error) {
	text := values.Get(name)
	if text != "" && text != "true" && text != "false" {
		return false, fmt.Errorf("%s is %.40q, but must be true or false", name, text)
	}
	return text == "true", nil
}

func (s *Server) feeds(r *request, values url.Values) (api.Names, error) {
	q, err := nameQuery(values)
	if err != nil {
		return api.Names{}, err
	}
	return s.catalog.Feeds(r.Context(), r.grant.Read, q)
}

func (s *Server) agents(r *request, values url.Values) (api.Names, error) {
	q, err := nameQuery(values)
	if err != nil {
		return api.Names{}, err
	}
	return s.catalog.Agents(r.Context(), r.grant.Read, q)
}

// nameQuery is a query with no order.
func nameQuery(values url.Values) (api.Query, error) {
	f, filterErr := api.ParseFilter(values, "limit", "cursor")
	limit, limitErr := api.ParseLimit(values.Get("limit"))
	return api.Query{Filter: f, Limit: limit, Cursor: values.Get("cursor")}, badRequest(errors.Join(filterErr, limitErr))
}

func (s *Server) chains(r *request, values url.Values) (catalog.Chains, error) {
	alone, err := truth(values, "alone")
	if err := errors.Join(err, api.CheckParams(values, "chain", "agent", "alone")); err != nil {
		return catalog.Chains{}, badRequest(err)
	}
	return s.catalog.Chains(r.Context(), r.grant.Read, api.ChainQuery{ID: values.Get("chain"), Agent: values.Get("agent"), Alone: alone})
}

func (s *Server) invocation(r *request, values url.Values) (api.Invocation, error) {
	if err := api.CheckParams(values, "invocation", "answerer"); err != nil {
		return api.Invocation{}, badRequest(err)
	}
	return s.catalog.Invocation(r.Context(), r.grant.Read, values.Get("invocation"), values.Get("answerer"))
}

func (s *Server) calls(r *request, values url.Values) (api.Calls, error) {
	q, queryErr := api.ParseQuery(values, "answerer", "open")
	open, openErr := truth(values, "open")
	if err := errors.Join(queryErr, openErr); err != nil {
		return api.Calls{}, badRequest(err)
	}
	return s.catalog.Calls(r.Context(), r.grant.Read, api.CallQuery{Query: q, Answerer: values.Get("answerer"), Open: open})
}

func (s *Server) drift(r *request, values url.Values) (catalog.Drift, error) {
	f, err := api.ParseFilter(values, "versus_feed", "versus_since", "versus_until")
	if err != nil {
		return catalog.Drift{}, badRequest(err)
	}
	q := api.DriftQuery{Filter: f, VersusFeed: values.Get("versus_feed"), VersusSince: values.Get("versus_since"), VersusUntil: values.Get("versus_until")}
	return s.catalog.Drift(r.Context(), r.grant.Read, q)
}

func (s *Server) fingerprints(r *request, values url.Values) (api.Fingerprints, error) {
	f, err := api.ParseFilter(values)
	if err != nil {
		return api.Fingerprints{}, badRequest(err)
	}
	return s.catalog.Fingerprints(r.Context(), r.grant.Read, f)
}

func (s *Server) reliability(r *request, values url.Values) (catalog.Reliability, error) {
	f, err := api.ParseFilter(values)
	if err != nil {
		return catalog.Reliability{}, badRequest(err)
	}
	return s.catalog.Reliability(r.Context(), r.grant.Read, f, time.Now())
}

func (s *Server) evidence(r *request, values url.Values) (api.Evidence, error) {
	page, queryErr := api.ParseQuery(values, "size", "indexes")
	size, sizeErr := number(values, "size", 0)
	if err := errors.Join(queryErr, sizeErr); err != nil {
		return api.Evidence{}, badRequest(err)
	}
	q := api.EvidenceQuery{Query: page, Size: size}
	for text := range strings.SplitSeq(values.Get("indexes"), ",") {
		if index, err := strconv.ParseUint(text, 10, 63); err == nil {
			q.Indexes = append(q.Indexes, index)
		} else if values.Has("indexes") {
			return api.Evidence{}, badRequest(errors.New("indexes must be whole numbers parted by commas"))
		}
	}
	return s.catalog.Evidence(r.Context(), r.grant.Read, q)
}

func (s *Server) copies(r *request, values url.Values) (api.Copies, error) {
	if err := api.CheckParams(values); err != nil {
		return api.Copies{}, badRequest(err)
	}
	id, err := s.entryID(r)
	if err != nil {
		return api.Copies{}, err
	}
	return s.catalog.Copies(r.Context(), r.grant.Read, id)
}
