package server

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/pkg/scitt"
)

// treeRoutes serve heads, keys and proofs. They reveal only digests.
func (s *Server) treeRoutes() []route {
	return []route{
		{http.MethodGet, "/checkpoint", public, s.checkpoint},
		{http.MethodGet, "/tile/*", public, s.tile},
		{http.MethodGet, "/v1/log", public, s.describeLog},
		{http.MethodGet, "/v1/checkpoint/next", public, s.nextCheckpoint},
		{http.MethodGet, "/v1/checkpoint/witnessed", public, s.witnessedCheckpoint},
		{http.MethodGet, "/v1/proofs/inclusion", public, s.inclusionProof},
		{http.MethodGet, "/v1/proofs/consistency", public, s.consistencyProof},
		{http.MethodGet, "/v1/proofs/consistency-receipt", public, s.consistencyReceipt},
	}
}

const typeText = "text/plain; charset=utf-8"

func (s *Server) checkpoint(w http.ResponseWriter, r *request) error {
	head, err := s.log.Head(r.Context())
	if err != nil {
		return err
	}
	return reply(w, http.StatusOK, typeText, head.Stored.Checkpoint)
}

// longPoll is how long a client can wait for a new head in one request.
const longPoll = 20 * time.Second

func (s *Server) nextCheckpoint(w http.ResponseWriter, r *request) error {
	values, err := r.params("after", "wait")
	if err != nil {
		return err
	}
	after, afterErr := number(values, "after")
	seconds, waitErr := number(values, "wait", uint64(longPoll.Seconds()))
	if err := errors.Join(afterErr, waitErr); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(r.Context(), time.Duration(min(seconds, uint64(longPoll.Seconds())))*time.Second)
	defer cancel()
	defer context.AfterFunc(s.draining, cancel)()
	if _, err := s.log.Wait(ctx, after); err != nil && ctx.Err() == nil {
		return err
	}
	return s.checkpoint(w, r)
}

func (s *Server) witnessedCheckpoint(w http.ResponseWriter, r *request) error {
	checkpoint, err := s.store.Witnessed(r.Context())
	if errors.Is(err, row.ErrNotFound) {
		return problemf(http.StatusNotFound, "not_found", "no checkpoint of this log has been cosigned; its operator names witnesses with --witness")
	} else if err != nil {
		return err
	}
	return reply(w, http.StatusOK, typeText, checkpoint)
}

func (s *Server) describeLog(w http.ResponseWriter, r *request) error {
	published, head, err := s.registry.Published(r.Context())
	if err != nil {
		return err
	}
	description := api.Log{Origin: head.Origin, Size: head.Size, Root: head.Root.String(), Rotations: published.Rotations}
	for _, keys := range published.Trust.Keys {
		vkey, err := scitt.VerifierKey(head.Origin, keys.Checkpoint)
		if err != nil {
			return err
		}
		description.Keys = append(description.Keys, api.LogKeys{Receipt: keys.Receipt.DID(), Checkpoint: keys.Checkpoint.DID(), Statement: keys.Statement.DID(), VerifierKey: vkey})
	}
	return replyJSON(w, description, nil)
}

// size reads a tree size from a query. It defaults to the newest.
func (s *Server) size(r *request, values url.Values, name string) (uint64, error) {
	if values.Has(name) {
		return number(values, name)
	}
	head, err := s.log.Head(r.Context())
	if err != nil {
		return 0, err
	}
	return head.Size, nil
}

func (s *Server) inclusionProof(w http.ResponseWriter, r *request) error {
	values, err := r.params("index", "id", "size")
	if err != nil {
		return err
	}
	index, err := s.index(r, values)
	if err != nil {
		return err
	}
	size, err := s.size(r, values, "size")
	if err != nil {
		return err
	}
	proof, err := s.log.Inclusion(r.Context(), index, size)
	return replyJSON(w, proof, err)
}

// index reads the entry that a query names by index or by id.
func (s *Server) index(r *request, values url.Values) (uint64, error) {
	if values.Has("id") == values.Has("index") {
		return 0, badRequest(errors.New("name the entry by either index or id"))
	}
	if values.Has("index") {
		return number(values, "index")
	}
	id, err := scitt.ParseHash(values.Get("id"))
	if err != nil {
		return 0, badRequest(err)
	}
	placed, err := s.registry.Placement(r.Context(), id)
	return placed.Index, err
}

func (s *Server) consistency(r *request) (scitt.ConsistencyProof, error) {
	values, err := r.params("from", "to")
	if err != nil {
		return scitt.ConsistencyProof{}, err
	}
	from, fromErr := number(values, "from")
	to, toErr := s.size(r, values, "to")
	if err := errors.Join(fromErr, toErr); err != nil {
		return scitt.ConsistencyProof{}, err
	}
	return s.log.Consistency(r.Context(), from, to)
}

func (s *Server) consistencyProof(w http.ResponseWriter, r *request) error {
	proof, err := s.consistency(r)
	return replyJSON(w, proof, err)
}

func (s *Server) consistencyReceipt(w http.ResponseWriter, r *request) error {
	proof, err := s.consistency(r)
	if err != nil {
		return err
	}
	if len(proof.Path) == 0 {
		return badRequest(errors.New("a consistency receipt needs 0 < from < to"))
	}
	head, err := s.log.HeadOf(r.Context(), proof.To-1)
	if err != nil {
		return err
	}
	if head.Size != proof.To {
		return problemf(http.StatusBadRequest, "range", "the log signed no head of size %d; the next one has size %d", proof.To, head.Size)
	}
	return reply(w, http.StatusOK, api.TypeCOSE, head.Signature.WithConsistency(proof))
}
