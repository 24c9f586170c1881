package registry

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/go-json-experiment/json"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/internal/storage"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// The stored flags of an entry. Their values are part of the schema.
const (
	// flagReceipt keeps a later release, which knows more formats, from taking
	// for a verified receipt what was admitted as opaque.
	flagReceipt = 1 << iota
	flagUnverified
	flagBreach
)

// A Record is an entry, decoded. The statement is the only copy of what it
// says: nothing is read from a second one that could come to differ.
type Record struct {
	storage.Entry
	// Statement shadows the entry's bytes with their parsed form.
	Statement *scitt.Statement
	*verify.Decoded
}

// NewRecord decodes a stored entry that is not erased.
func NewRecord(e storage.Entry) (*Record, error) {
	s, err := scitt.ParseStatement(e.Statement)
	if err != nil || s.ID() != e.ID {
		return nil, fmt.Errorf("%w: the statement of entry %d is missing or altered; run scittd check", log.ErrIntegrity, e.Index)
	}
	d, _ := verify.Decode(s) // it was admitted, so what is malformed now was opaque then
	if e.Flags&flagReceipt == 0 {
		d.Receipt, d.Summary = nil, nil
	}
	return &Record{Entry: e, Statement: s, Decoded: d}, nil
}

// Content returns what to store for an admitted statement.
func Content(c *policy.Case) storage.Content {
	rec := Record{Statement: c.Statement, Decoded: c.Decoded}
	for flag, set := range []bool{flagReceipt: c.Summary != nil, flagUnverified: c.Unverified, flagBreach: c.Breach != nil} {
		if set {
			rec.Flags |= uint32(flag)
		}
	}
	rec.Content.Statement = c.Statement.Bytes()
	if c.Resolved.Keys != nil || c.Resolved.Certificates != nil {
		rec.Resolved, _ = json.Marshal(c.Resolved) // its text comes from valid JSON and CBOR
	}
	rec.Keys, rec.Terms = rec.Indexed()
	return rec.Content
}

// OwnContent returns what to store for one of the log's own statements.
func OwnContent(s *scitt.Statement) storage.Content {
	return Content(&policy.Case{Decoded: &verify.Decoded{Statement: s}})
}

func decodeResolved(stored []byte) (resolved api.Resolved, err error) {
	if len(stored) > 0 {
		err = json.Unmarshal(stored, &resolved)
	}
	return resolved, err
}

// Unverified reports whether the entry holds a receipt whose signature could
// not be checked. Such a receipt is nobody's.
func (rec *Record) Unverified() bool { return rec.Flags&flagUnverified != 0 }

// Flagged reports whether the entry's fingerprint broke the policy's limits.
func (rec *Record) Flagged() bool { return rec.Flags&flagBreach != 0 }

// Sources returns the keys from outside the policy that admitted the entry, and
// gives the statement back any certificates that came in its unprotected header.
func (rec *Record) Sources() (api.Resolved, error) {
	resolved, err := decodeResolved(rec.Resolved)
	if resolved.Certificates != nil {
		rec.Statement.Certificates = resolved.Certificates
	}
	return resolved, err
}

// Describe returns the entry as the API shows it.
func (rec *Record) Describe() api.Entry {
	e := api.Entry{
		ID: rec.ID.String(), Index: rec.Index, RegisteredAt: rec.Registered, Policy: rec.Policy, RepeatOf: rec.RepeatOf,
		Issuer: rec.Statement.Issuer, Feed: rec.Statement.Feed, ContentType: rec.Statement.ContentType,
		Format: api.Opaque, Flagged: rec.Flagged(), Unverified: rec.Unverified(),
	}
	if f := rec.Fingerprint; f != nil {
		e.Session = f.SessionID
		e.Fingerprint = &api.Scores{CCS: f.CCS, Decay: f.Decay, CompressionEvents: f.CompressionEvents, Time: f.Time}
	}
	if rec.Lifecycle != nil {
		e.Lifecycle = rec.Lifecycle.Classes
	}
	s := rec.Summary
	if s == nil {
		return e
	}
	e.Format, e.Principal, e.Action, e.Status, e.Risk, e.Time = s.Format, s.Principal, s.Action, s.Status, s.Risk, s.Time
	e.Session, e.Invocation, e.InputHash, e.OutputHash = cmp.Or(s.Session, e.Session), s.Invocation, s.InputHash, s.OutputHash
	if e.Unverified {
		e.ClaimedAgent = s.Signer
	} else {
		e.Agent, e.CoSigned = s.Signer, s.CoSigned
	}
	if s.Chain != nil {
		e.Chain, e.Sequence = s.Chain.ID, s.Chain.Sequence
	}
	return e
}

// Locate returns the ID of the entry at an index.
func (r *Registry) Locate(ctx context.Context, index uint64) (scitt.Hash, error) {
	leaves, err := r.store.Leaves(ctx, []uint64{index})
	if err != nil {
		return scitt.Hash{}, err
	}
	if len(leaves) == 0 {
		return scitt.Hash{}, notFound(strconv.FormatUint(index, 10))
	}
	return leaves[0].ID, nil
}

func notFound(entry string) error {
	return fmt.Errorf("entry %s was %w in this log", entry, ErrNotFound)
}

func (r *Registry) find(ctx context.Context, id scitt.Hash) (storage.Entry, error) {
	e, err := r.store.Find(ctx, id)
	if errors.Is(err, storage.ErrNotFound) {
		err = notFound(id.String())
	}
	return e, err
}

// Placement returns an entry's index and log receipt, which are public.
func (r *Registry) Placement(ctx context.Context, id scitt.Hash) (log.Placement, error) {
	e, err := r.find(ctx, id)
	if err != nil {
		return log.Placement{}, err
	}
	logReceipt, err := r.log.LogReceipt(ctx, e.Index, id)
	return log.Placement{Index: e.Index, LogReceipt: logReceipt, Existing: true}, err
}

// Record returns the entry with this ID.
func (r *Registry) Record(ctx context.Context, scope Scope, id scitt.Hash) (*Record, error) {
	e, err := r.find(ctx, id)
	if err != nil {
		return nil, err
	}
	if e.ErasedBy != 0 {
		return nil, fmt.Errorf("the content of entry %s was %w by the entry at index %d; its log receipt and proofs remain", id, ErrErased, e.ErasedBy)
	}
	rec, err := NewRecord(e)
	if err == nil && !scope.Allows(rec.Statement.Feed) {
		return nil, fmt.Errorf("entry %s is %w", id, ErrForbidden)
	}
	return rec, err
}

// Transparent returns an entry's statement with its log receipt attached.
func (r *Registry) Transparent(ctx context.Context, rec *Record) ([]byte, error) {
	if _, err := rec.Sources(); err != nil {
		return nil, err
	}
	logReceipt, err := r.log.LogReceipt(ctx, rec.Index, rec.ID)
	if err != nil {
		return nil, err
	}
	return rec.Statement.Transparent(logReceipt), nil
}
