package server

import (
	"errors"
	"net/http"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry"
)

// queryRoutes find entries, policies and refusals, within the reader's scope.
func (s *Server) queryRoutes() []route {
	return []route{
		{http.MethodGet, "/v1/entries", mayRead, s.listEntries},
		{http.MethodGet, "/v1/entries/{id}", mayRead, s.describeEntry},
		{http.MethodGet, "/v1/entries/{id}/policy", mayRead, s.entryPolicy},
		{http.MethodGet, "/v1/policy", mayRead, s.currentPolicy},
		{http.MethodGet, "/v1/refusals", mayRead, s.refusals},
		{http.MethodGet, "/v1/bulk", mayRead, s.bulk},
	}
}

// entryQuery reads a request for a page of entries.
func (r *request) entryQuery() (api.Query, error) {
	values, err := r.query()
	if err != nil {
		return api.Query{}, err
	}
	q, err := api.ParseQuery(values)
	return q, badRequest(err)
}

func (s *Server) listEntries(w http.ResponseWriter, r *request) error {
	q, err := r.entryQuery()
	if err != nil {
		return err
	}
	page, err := s.catalog.List(r.Context(), r.grant.Read, q)
	return replyJSON(w, page, err)
}

// record returns the entry that a route's {id} names.
func (s *Server) record(r *request) (*entry.Record, error) {
	id, err := s.entryID(r)
	if err != nil {
		return nil, err
	}
	return s.catalog.Record(r.Context(), r.grant.Read, id)
}

func (s *Server) describeEntry(w http.ResponseWriter, r *request) error {
	rec, err := s.record(r)
	if err != nil {
		return err
	}
	return replyJSON(w, rec.Describe(), nil)
}

// entryPolicy also serves erased entries: which policy judged one follows from
// its index, which is public.
func (s *Server) entryPolicy(w http.ResponseWriter, r *request) error {
	id, err := s.entryID(r)
	if err != nil {
		return err
	}
	policy, err := s.catalog.PolicyOf(r.Context(), r.grant.Read, id)
	return replyJSON(w, policy, err)
}

func (s *Server) currentPolicy(w http.ResponseWriter, r *request) error {
	if _, err := r.params(); err != nil {
		return err
	}
	policy, err := s.catalog.CurrentPolicy(r.Context(), r.grant.Read)
	return replyJSON(w, policy, err)
}

func (s *Server) refusals(w http.ResponseWriter, r *request) error {
	values, err := r.params("issuer", "feed", "rule", "since", "limit")
	if err != nil {
		return err
	}
	limit, err := api.ParseLimit(values.Get("limit"))
	if err != nil {
		return badRequest(err)
	}
	filter := api.RefusalFilter{Issuer: values.Get("issuer"), Feed: values.Get("feed"), Rule: values.Get("rule"), Since: values.Get("since"), Limit: limit}
	refusals, err := s.catalog.Refusals(r.Context(), r.grant.Read, filter)
	return replyJSON(w, api.Refusals{Refusals: refusals}, err)
}

func (s *Server) bulk(w http.ResponseWriter, r *request) error {
	values, err := r.params("from", "limit")
	if err != nil {
		return err
	}
	from, fromErr := number(values, "from", 0)
	limit, limitErr := api.ParseLimit(values.Get("limit"))
	if err := errors.Join(fromErr, limitErr); err != nil {
		return badRequest(err)
	}
	bulk, err := s.catalog.Bulk(r.Context(), r.grant.Read, from, limit)
	return replyCBOR(w, bulk, err)
}
