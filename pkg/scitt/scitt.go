// Package scitt implements the formats of a SCITT transparency log (RFC 9943,
// RFC 9942): statements, log receipts, checkpoints and trust files.
//
// A statement is a tagged COSE_Sign1 whose protected header names an issuer
// and a feed. Its ID is the SHA-256 of the statement with the unprotected
// header emptied, and that ID is the entry in the log's RFC 9162 Merkle tree:
//
//	S    = 18([protected, {}, payload, signature])
//	ID   = SHA-256(S)
//	leaf = SHA-256(0x00 || ID)
//
// A log receipt is a COSE_Sign1 by the log over a tree's root, which it leaves
// out. Its unprotected header holds the path from the leaf to that root:
//
//	18([{1: -7, 4: key thumbprint, 395: 1,
//	     15: {1: origin, 2: origin, 6: registration time},
//	     -70002: tree size, -70003: index of the policy in force},
//	    {396: {-1: [<<[tree size, leaf index, [hash, …]]>>]}},
//	    nil, signature])
//
// A transparent statement is a statement with log receipts at label 394 of its
// unprotected header. The package does no I/O.
package scitt

import (
	"encoding/hex"
	"errors"
	"fmt"

	"github.com/scittd/scittd/internal/base/textfile"
)

// Header labels. Those below -65536 are for private use.
const (
	labelAlgorithm    = 1
	labelCritical     = 2
	labelContentType  = 3
	labelKeyID        = 4
	labelClaims       = 15
	labelType         = 16
	labelX5Chain      = 33
	labelX5T          = 34
	labelPayloadHash  = 258
	labelPreimageType = 259
	labelLocation     = 260
	labelOldIssuer    = 391
	labelOldFeed      = 392
	labelLogReceipts  = 394
	labelTreeType     = 395
	labelProofs       = 396
	labelRegInfo      = -70000
	labelFingerprint  = -70001
	labelTreeSize     = -70002
	labelPolicyIndex  = -70003
	labelReplaces     = -70004
	labelLogKeys      = -70005
)

// CWT claims.
const (
	claimIssuer    = 1
	claimSubject   = 2
	claimAudience  = 3
	claimExpires   = 4
	claimNotBefore = 5
	claimIssuedAt  = 6
)

// Feeds whose names start with ReservedPrefix govern the log itself.
const (
	ReservedPrefix = "scittd:"
	PolicyFeed     = ReservedPrefix + "policy"
	KeysFeed       = ReservedPrefix + "keys"
	ErasureFeed    = ReservedPrefix + "erasure"
)

// Undecided reports whether an error of this package says nothing against the
// evidence: it is of a kind or a version that is not supported, its payload is
// detached, or the trusted log has signed it with a key that is not known yet.
func Undecided(err error) bool {
	return errors.Is(err, errors.ErrUnsupported) || errors.Is(err, ErrDetached) || errors.Is(err, ErrUnknownLogKey) && !errors.Is(err, errOtherLog)
}

// A Hash is a SHA-256 digest: an entry ID or a node of the tree. Its text form
// is lowercase hex.
type Hash [32]byte

// ParseHash reads 64 hex digits.
func ParseHash(s string) (Hash, error) {
	raw, err := hex.DecodeString(s)
	if err != nil || len(raw) != len(Hash{}) {
		return Hash{}, fmt.Errorf("%s is not 64 hex digits", textfile.Quote(s))
	}
	return Hash(raw), nil
}

func (h Hash) String() string { return hex.EncodeToString(h[:]) }

// MarshalText implements [encoding.TextMarshaler].
func (h Hash) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, h[:]), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (h *Hash) UnmarshalText(text []byte) (err error) {
	*h, err = ParseHash(string(text))
	return err
}
