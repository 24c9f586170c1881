package server

import (
	"context"
	"errors"
	"net/http"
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

// longPoll is how many seconds a client can wait for a new head in one request.
const longPoll = 20

func (s *Server) nextCheckpoint(w http.ResponseWriter, r *request) error {
	var wait time.Duration
	after, err := parse(r, func(p *params) uint64 {
		wait = time.Duration(min(p.number("wait", longPoll), longPoll)) * time.Second
		return p.number("after")
	})
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(r.Context(), wait)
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

// newest stands for the size of the newest head, and is no size that a query can give.
const newest = 1 << 63

func (s *Server) resolve(r *request, size uint64) (uint64, error) {
	if size != newest {
		return size, nil
	}
	head, err := s.log.Head(r.Context())
	if err != nil {
		return 0, err
	}
	return head.Size, nil
}

func (s *Server) inclusionProof(w http.ResponseWriter, r *request) error {
	var id *scitt.Hash
	proof, err := parse(r, func(p *params) scitt.InclusionProof {
		if hash, err := scitt.ParseHash(p.text("id")); p.values.Has("id") == p.values.Has("index") {
			p.err = errors.New("name the entry by either index or id")
		} else if p.values.Has("id") {
			id, p.err = &hash, err
		}
		return scitt.InclusionProof{Index: p.number("index", 0), Size: p.number("size", newest)}
	})
	if err == nil && id != nil {
		var e row.Entry
		e, err = s.registry.Find(r.Context(), *id)
		proof.Index = e.Index
	}
	if err == nil {
		proof.Size, err = s.resolve(r, proof.Size)
	}
	if err == nil {
		proof, err = s.log.Inclusion(r.Context(), proof.Index, proof.Size)
	}
	return replyJSON(w, proof, err)
}

func (s *Server) consistency(r *request) (scitt.ConsistencyProof, error) {
	q, err := parse(r, func(p *params) scitt.ConsistencyProof {
		return scitt.ConsistencyProof{From: p.number("from"), To: p.number("to", newest)}
	})
	if err == nil {
		q.To, err = s.resolve(r, q.To)
	}
	if err != nil {
		return q, err
	}
	return s.log.Consistency(r.Context(), q.From, q.To)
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
