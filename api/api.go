// Package api holds the OpenAPI description of scittd's HTTP interface and the
// JSON types that server and client share. Hashes are lowercase hex.
package api

import (
	_ "embed"
	"time"
)

// OpenAPI is openapi.yaml.
//
//go:embed openapi.yaml
var OpenAPI string

// Media types.
const (
	TypeCOSE        = "application/cose"
	TypeCBOR        = "application/cbor"
	TypeJSON        = "application/json"
	TypeProblemCBOR = "application/concise-problem-details+cbor"
	TypeProblemJSON = "application/problem+json"
)

// HeaderExisting is set on the answer to a statement that was logged before.
const HeaderExisting = "Scittd-Existing"

// A Problem is an error answer (RFC 9457).
type Problem struct {
	Title  string `json:"title"`
	Status int    `json:"status"`
	Detail string `json:"detail"`
	// Reason is a stable word for the cause, such as "fingerprint".
	Reason string `json:"reason,omitempty"`
	// Entry is the ID of the entry that a repeat repeats.
	Entry string `json:"entry,omitempty"`
}

func (p *Problem) Error() string { return p.Detail }

// Log describes a log and its keys.
type Log struct {
	Origin string `json:"origin"`
	// Size and Root are those of the newest head.
	Size uint64 `json:"size"`
	Root string `json:"root"`
	// Keys are oldest first.
	Keys []LogKeys `json:"keys"`
	// Rotations are the statements that announced all keys but the first.
	Rotations [][]byte `json:"rotations"`
}

// LogKeys are the public keys that a log uses at one time, as did:key.
type LogKeys struct {
	Receipt    string `json:"receipt"`
	Checkpoint string `json:"checkpoint"`
	Statement  string `json:"statement"`
	// VerifierKey is the checkpoint key as witnesses and tile clients take it.
	VerifierKey string `json:"verifier_key"`
}

// An Entry describes a logged statement.
type Entry struct {
	ID           string    `json:"id"`
	Index        uint64    `json:"index"`
	RegisteredAt time.Time `json:"registered_at"`
	// Policy is the index of the policy that admitted the entry.
	Policy      uint64 `json:"policy"`
	Issuer      string `json:"issuer"`
	Feed        string `json:"feed"`
	ContentType string `json:"content_type,omitempty"`
	// Format is the receipt's format, or "opaque" for any other payload.
	Format string `json:"format"`
	// RepeatOf is the index of the first entry that holds the same receipt.
	RepeatOf uint64 `json:"repeat_of,omitzero"`
	// Flagged says that the fingerprint broke the policy's limits.
	Flagged bool `json:"flagged,omitzero"`
	// Unverified says that the receipt's own signature could not be checked.
	// Agent is then empty, and ClaimedAgent is whom the receipt names.
	Unverified   bool   `json:"unverified,omitzero"`
	Agent        string `json:"agent,omitempty"`
	ClaimedAgent string `json:"claimed_agent,omitempty"`

	Principal  string    `json:"principal,omitempty"`
	Action     string    `json:"action,omitempty"`
	Status     string    `json:"status,omitempty"`
	Risk       string    `json:"risk,omitempty"`
	Time       time.Time `json:"time,omitzero"`
	Session    string    `json:"session,omitempty"`
	Invocation string    `json:"invocation,omitempty"`
	InputHash  string    `json:"input_hash,omitempty"`
	OutputHash string    `json:"output_hash,omitempty"`
	Chain      string    `json:"chain,omitempty"`
	Sequence   int64     `json:"sequence,omitzero"`
	CoSigned   bool      `json:"co_signed,omitzero"`
	Lifecycle  []string  `json:"lifecycle,omitempty"`
	// Fingerprint holds the issuer's self-reported scores.
	Fingerprint *Scores `json:"fingerprint,omitempty"`
}

// Opaque is the Format of an entry whose payload is not a receipt.
const Opaque = "opaque"

// Scores are the figures of a behavioural fingerprint.
type Scores struct {
	CCS               float64   `json:"ccs_score"`
	Decay             float64   `json:"ghost_lexicon_decay"`
	CompressionEvents uint64    `json:"compression_events"`
	Time              time.Time `json:"fingerprint_ts"`
}

// A Page is part of a listing. Next is the cursor for the rest, and is absent
// on the last page. A page may be short, or empty, and still have a Next.
type Page struct {
	Entries []Entry `json:"entries"`
	Next    string  `json:"next,omitempty"`
}

// A Policy is one of the log's policies.
type Policy struct {
	ID           string    `json:"id"`
	Index        uint64    `json:"index"`
	RegisteredAt time.Time `json:"registered_at"`
	// Issuer is the administrator who signed it or, for entry 0, the log.
	Issuer   string `json:"issuer"`
	Document string `json:"document"`
}

// A Refusal records that an authenticated statement was not logged.
type Refusal struct {
	Time   time.Time `json:"time"`
	Issuer string    `json:"issuer"`
	Feed   string    `json:"feed"`
	// Rule is the reason, or the name of the policy's own rule.
	Rule   string `json:"rule"`
	Detail string `json:"detail"`
	// Digest is the ID that the entry would have had.
	Digest string `json:"digest"`
}

// A RefusalFilter selects refusals. Members that are zero select all.
type RefusalFilter struct {
	Issuer, Feed, Rule string
	// Since is as in a Filter.
	Since string
	Limit int
}

// Refusals is a list of refusals, newest first.
type Refusals struct {
	Refusals []Refusal `json:"refusals"`
}

// Resolved is what authenticated an entry besides its statement and the
// policy. It is stored with the entry, so that the decision can be repeated.
type Resolved struct {
	Keys []ResolvedKey `json:"keys,omitempty"`
	// Certificates is an X.509 chain that came in the unprotected header.
	Certificates [][]byte `json:"certificates,omitempty"`
}

// A ResolvedKey is a key that was not in the policy.
type ResolvedKey struct {
	Identity string `json:"identity"`
	Name     string `json:"name,omitempty"`
	// Key is a did:key.
	Key string `json:"key"`
	// Rotation is the index of the entry whose receipt handed a chain over to
	// the key. If it is zero, the key came from the identity's did:web document.
	Rotation uint64 `json:"rotation,omitzero"`
	// NotBefore and NotAfter are a did:web key's period of validity, in seconds
	// since 1970. They are kept under a policy of version 2.
	NotBefore int64 `json:"not_before,omitzero"`
	NotAfter  int64 `json:"not_after,omitzero"`
}

// A Bulk is a run of entries exactly as the log holds them, in CBOR, for audits.
type Bulk struct {
	Entries []BulkEntry `json:"entries"`
	// Heads are those of the batches that hold Entries, oldest first.
	Heads []BulkHead `json:"heads"`
}

// A BulkEntry is a statement with what the log recorded of its admission.
type BulkEntry struct {
	Index uint64 `json:"index"`
	ID    []byte `json:"id"`
	// Statement is empty if the entry was erased by the entry at ErasedBy.
	Statement []byte `json:"statement,omitempty"`
	ErasedBy  uint64 `json:"erased_by,omitempty"`
	// Registered is in seconds since 1970.
	Registered int64  `json:"registered"`
	Policy     uint64 `json:"policy"`
	RepeatOf   uint64 `json:"repeat_of,omitempty"`
	// Receipt says that the payload was admitted as a receipt.
	Receipt    bool      `json:"receipt,omitempty"`
	Unverified bool      `json:"unverified,omitempty"`
	Flagged    bool      `json:"flagged,omitempty"`
	Resolved   *Resolved `json:"resolved,omitempty"`
}

// A BulkHead is a head in both of its signed forms.
type BulkHead struct {
	Size uint64 `json:"size"`
	// Signature is a log receipt with no proof in it.
	Signature  []byte `json:"signature"`
	Checkpoint []byte `json:"checkpoint"`
}
