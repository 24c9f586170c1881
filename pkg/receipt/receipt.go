// Package receipt holds what all formats of agent receipt have in common.
//
// A receipt is an agent's signed JSON record of an action. Each subpackage
// parses, makes and checks one format, and reduces it to a [Summary]. To
// verify a receipt of any format, use package verify.
package receipt

import (
	"crypto/x509"
	"io"
	"slices"
	"time"

	"github.com/scittd/scittd/pkg/identity"
)

// A Receipt is a well-formed receipt, not yet verified.
type Receipt interface {
	// Summary returns what the receipt claims.
	Summary() Summary
	// Verify checks the receipt. It uses no network, unless opts.Keys does.
	Verify(opts Options) Report
}

// A Format is one kind of receipt.
type Format struct {
	// Name appears in summaries, policies and queries.
	Name string
	// Resembles reports whether a document is meant to be of this format,
	// however broken it may be. Logs hold what it said, so it never changes.
	Resembles func(Outline) bool
	// Lookalike reports whether a document that resembles the format only shares
	// a few names with it, and is someone else's. None that parses is.
	Lookalike func(Outline) bool
	// Parse reads a receipt strictly. Its error names the member at fault, and
	// is [errors.ErrUnsupported] for a later version of the format.
	Parse func(data []byte) (Receipt, error)
	// Malformed is the format's own code for an error of Parse, if it has one.
	Malformed string
	// Warnings are the codes of the warnings that a policy may refuse.
	Warnings []string
}

// A Summary is a receipt in terms common to all formats. What a format does
// not state is left zero.
type Summary struct {
	Format string `json:"format"`
	// Digest is the SHA-256, in hex, of what the signer signed. It is the
	// same however the receipt is indented, wrapped or signed again.
	Digest string `json:"digest"`
	// ID is the receipt's name for itself.
	ID string `json:"id,omitempty"`
	// Signer is the agent, or the observer, who claims all this.
	Signer string `json:"signer"`
	// Principal is on whose behalf the signer acted: a user, or the caller.
	Principal string `json:"principal,omitempty"`
	// CoSigned says that a principal other than the signer signed too.
	CoSigned bool   `json:"co_signed,omitempty"`
	Action   string `json:"action,omitempty"`
	// Status is one of the Status constants.
	Status string `json:"status,omitempty"`
	// Failure is the format's own word for what went wrong.
	Failure string `json:"failure,omitempty"`
	// Risk is low, medium, high or critical.
	Risk      string    `json:"risk,omitempty"`
	Time      time.Time `json:"time,omitzero"`
	LatencyMS int64     `json:"latency_ms,omitempty"`
	// Invocation names the request that the action answered.
	Invocation string `json:"invocation,omitempty"`
	Session    string `json:"session,omitempty"`
	// InputHash and OutputHash are lowercase hex with no prefix.
	InputHash  string `json:"input_hash,omitempty"`
	OutputHash string `json:"output_hash,omitempty"`
	// Hash is the hex digest by which other receipts refer to this one, and
	// Answers is the Hash of the request that this one reports on.
	Hash    string `json:"hash,omitempty"`
	Answers string `json:"answers,omitempty"`
	Chain   *Link  `json:"chain,omitempty"`
	// Unsigned lists the members that no signature covers, up to [MaxUnsigned].
	Unsigned []string `json:"unsigned,omitempty"`
}

// MaxUnsigned is where [Summary.Unsigned] is cut off.
const MaxUnsigned = 32

// Signs reports whether the signature is known to cover these top-level members,
// if the receipt has them.
func (s *Summary) Signs(members ...string) bool {
	return len(s.Unsigned) < MaxUnsigned && !slices.ContainsFunc(members, func(m string) bool { return slices.Contains(s.Unsigned, m) })
}

// The values of [Summary.Status].
const (
	StatusSuccess = "success"
	StatusFailure = "failure"
	StatusPending = "pending"
	StatusRefused = "refused"
)

// A Link is a receipt's place in a hash chain. Hashes are hex with no prefix.
type Link struct {
	ID       string `json:"id"`
	Sequence int64  `json:"sequence"`
	// Previous is the Hash of the receipt before; the first has none.
	Previous string `json:"previous,omitempty"`
	// AltHash is a second Hash that successors may use, where a format's
	// emitters disagree on how to hash this receipt.
	AltHash string `json:"alt_hash,omitempty"`
	// Terminal is "complete" or "interrupted" on a receipt that ends its chain.
	Terminal string `json:"terminal,omitempty"`
	// IdempotencyKey is shared by the retries of one operation.
	IdempotencyKey string `json:"idempotency_key,omitempty"`
	// Reverses is the ID of the receipt whose action this one undoes.
	Reverses string `json:"reverses,omitempty"`
	// NextKey, if set, is the only key that may sign from the next receipt on.
	NextKey *identity.PublicKey `json:"next_key,omitempty"`
	// Parent is set if the chain was started by delegation.
	Parent *Delegation `json:"parent,omitempty"`
}

// A Delegation names the receipt, in another agent's chain, that handed over a task.
type Delegation struct {
	Signer  string `json:"signer"`
	Chain   string `json:"chain"`
	Receipt string `json:"receipt"`
}

// Options is what a verifier knows from outside the receipt. A check whose
// input is missing is reported as not checked.
type Options struct {
	// Keys resolves signers. If nil, only did:key and did:jwk resolve.
	Keys identity.Resolver
	// ChainKey, if set, is the key that the receipt's chain has been rotated to.
	// It alone may sign the receipt, and it gains no other right.
	ChainKey *identity.PublicKey
	// Secrets holds shared HMAC secrets, by signer.
	Secrets map[string][][]byte
	// Envelope is the issuer of the statement that carries the receipt, if any.
	Envelope string
	// Now is the time at which to judge expiry. If zero, expiry is not judged.
	Now time.Time
	// TimestampRoots are the trusted RFC 3161 authorities.
	TimestampRoots *x509.CertPool
	// Responses holds JSON response bodies, by receipt ID.
	Responses map[string][]byte
	// Attestation is the SEP-2787 attestation that the receipt should answer.
	Attestation []byte
	// Result is the JSON that a SEP-2787 commitment should be bound to: a
	// receipt's result, or an attestation's arguments.
	Result []byte
	// RefContent is the content behind a SEP-2787 commitment's ref.
	RefContent []byte
	// Input and Output open what the action was given and what it gave back, to
	// be held against the receipt's hashes in its format's own way. They may be
	// called more than once. A receipt with no such hash could not be checked.
	Input, Output func() (io.ReadCloser, error)
}

// Resolve returns a signer's keys from o.Keys or its default.
func (o Options) Resolve(id string) ([]identity.Key, error) {
	if o.Keys == nil {
		return identity.Keyring(nil).Resolve(id)
	}
	return o.Keys.Resolve(id)
}
