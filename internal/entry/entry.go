// Package entry says what an entry of the log states, what it can be found by,
// and who may see it. It needs no database, so the service and its auditors
// share it.
package entry

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/policy"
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
	row.Entry
	// Statement shadows the entry's bytes with their parsed form.
	Statement *scitt.Statement
	*verify.Decoded
}

// NewRecord decodes a stored entry that is not erased.
func NewRecord(e row.Entry) (*Record, error) {
	s, err := scitt.ParseStatement(e.Statement)
	if err != nil || s.ID() != e.ID {
		return nil, fmt.Errorf("%w: the statement of entry %d is missing or altered; run scittd check", row.ErrIntegrity, e.Index)
	}
	d, _ := verify.Decode(s) // it was admitted, so what is malformed now was opaque then
	if e.Flags&flagReceipt == 0 {
		d.Receipt, d.Summary = nil, nil
	}
	return &Record{Entry: e, Statement: s, Decoded: d}, nil
}

// Content returns what to store for an admitted statement.
func Content(c *policy.Case) row.Content {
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
func OwnContent(s *scitt.Statement) row.Content {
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

// longestText is where Describe cuts a text. Only a log that takes statements
// above the default size can hold one so long.
const longestText = 1 << 20

// Describe returns the entry as the API shows it.
func (rec *Record) Describe() api.Entry {
	e := rec.describe()
	for _, text := range []*string{&e.ContentType, &e.Agent, &e.ClaimedAgent, &e.Principal, &e.Action, &e.Session, &e.Invocation, &e.InputHash, &e.OutputHash, &e.Chain} {
		if len(*text) > longestText {
			*text = strings.ToValidUTF8((*text)[:longestText], "") + "…"
		}
	}
	return e
}

func (rec *Record) describe() api.Entry {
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

// A Scope is the prefixes of the feeds that a reader may see.
type Scope []string

// Everything is the scope of a reader who may see all feeds.
func Everything() Scope { return Scope{""} }

// Allows reports whether the reader may see a feed. Allows("") means all feeds.
func (s Scope) Allows(feed string) bool {
	return slices.ContainsFunc(s, func(prefix string) bool { return strings.HasPrefix(feed, prefix) })
}

// ReadBulk returns up to limit entries from an index on, in the form that audits
// read and as rows. It decodes none, so an auditor gets even those that are damaged.
func ReadBulk(ctx context.Context, db row.Reader, from uint64, limit int) (bulk api.Bulk, _ []row.Entry, _ error) {
	entries, _, err := db.Scan(ctx, row.Range{From: from, To: from + uint64(limit), Limit: limit})
	if err != nil || len(entries) == 0 {
		return bulk, nil, err
	}
	for _, e := range entries {
		bulk.Entries = append(bulk.Entries, bulkEntry(e))
	}
	heads, err := db.Heads(ctx, from+1, len(entries))
	for _, h := range heads {
		bulk.Heads = append(bulk.Heads, api.BulkHead(h))
		if h.Size > entries[len(entries)-1].Index {
			break
		}
	}
	return bulk, entries, err
}

func bulkEntry(e row.Entry) api.BulkEntry {
	b := api.BulkEntry{
		Index: e.Index, ID: e.ID[:], Statement: e.Statement, ErasedBy: e.ErasedBy,
		Registered: e.Registered.Unix(), Policy: e.Policy, RepeatOf: e.RepeatOf,
		Receipt: e.Flags&flagReceipt != 0, Unverified: e.Flags&flagUnverified != 0, Flagged: e.Flags&flagBreach != 0,
	}
	// If it is damaged, the audit finds that the entry's keys are missing.
	if resolved, err := decodeResolved(e.Resolved); err == nil && len(e.Resolved) > 0 {
		b.Resolved = &resolved
	}
	return b
}
