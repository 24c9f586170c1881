// Package row describes the rows in which a log is kept, and how they are read.
// It holds no database, so that an auditor can rebuild them on any machine.
package row

import (
	"errors"
	"fmt"
	"time"

	"github.com/scittd/scittd/pkg/scitt"
)

var (
	ErrNotFound = errors.New("not found")
	// ErrIntegrity reports a database that does not hold what the log wrote.
	ErrIntegrity = errors.New("the database fails the log's integrity checks")
)

// Damagef returns an [ErrIntegrity] with its cause.
func Damagef(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrIntegrity, fmt.Errorf(format, args...))
}

// A Leaf is an entry's part of the tree.
type Leaf struct {
	Index uint64
	ID    scitt.Hash
	// Nodes holds the leaf hash and then, level by level, the root of each
	// full subtree that ends at this leaf: 32 bytes each.
	Nodes []byte
}

// An Entry is a logged statement. Index 0 is a policy and can be neither a
// receipt nor an erasure, so RepeatOf and ErasedBy use 0 for "none".
type Entry struct {
	Leaf
	Registered time.Time
	// Policy is the index of the policy that admitted the entry.
	Policy uint64
	// RepeatOf is the first entry with the same receipt key.
	RepeatOf uint64
	// ErasedBy is the entry that erased this one's Content and RepeatOf.
	ErasedBy uint64
	Content
}

// Content is the part of an entry that erasure removes.
type Content struct {
	Statement []byte
	// Resolved is whatever else authenticated the statement.
	Resolved []byte
	Flags    uint32
	// Keys holds the entry's key in each index, or zero where it has none.
	Keys [Indexes]Key
	// Terms is searched by [Range.Terms].
	Terms []byte
}

// An Index is a way to find entries by a Key.
type Index int

const (
	ByFeed Index = iota
	ByAgent
	ByInvocation
	ByChain
	ByReceipt
	Indexes = iota
)

// A Key stands for a value of any length in an index.
type Key [16]byte

// A Head is one signed size of the tree.
type Head struct {
	Size       uint64
	Signature  []byte // a log receipt with no proof in it
	Checkpoint []byte
}

// A ParsedHead is a Head, decoded.
type ParsedHead struct {
	scitt.Head
	Signature *scitt.LogReceipt
	Stored    Head
}

// ParseHead decodes a stored head. It does not check its signatures.
func ParseHead(stored Head) (*ParsedHead, error) {
	checkpoint, err := scitt.ParseCheckpoint(stored.Checkpoint)
	if err != nil {
		return nil, Damagef("the head of size %d: %w", stored.Size, err)
	}
	signature, err := scitt.ParseLogReceipt(stored.Signature)
	if err != nil {
		return nil, Damagef("the head of size %d: %w", stored.Size, err)
	}
	if checkpoint.Size != stored.Size || signature.Size != stored.Size {
		return nil, Damagef("the head stored under size %d is signed for another size", stored.Size)
	}
	return &ParsedHead{Head: scitt.Head{Checkpoint: checkpoint, Time: signature.Time, Policy: signature.Policy}, Signature: signature, Stored: stored}, nil
}

// Verify checks both of the head's signatures.
func (h *ParsedHead) Verify(trust *scitt.Trust) error {
	_, err := trust.OpenCheckpoint(h.Stored.Checkpoint)
	if err == nil {
		err = trust.VerifyHead(h.Signature, h.Checkpoint)
	}
	if err != nil {
		return Damagef("the head of size %d: %w", h.Size, err)
	}
	return nil
}
