// Package storage is the contract between the log and its database. A store
// keeps bytes and finds them again; it understands none of them.
package storage

import (
	"context"
	"errors"
	"time"

	"github.com/scittd/scittd/pkg/scitt"
)

// A Store holds one log. All methods may be called at once, from any number of
// processes, and see only what is committed.
type Store interface {
	// Extend keeps every other writer out, passes build the state of the log,
	// and commits the batch that it returns, if any, in one transaction. build
	// may read from the store. If Extend returns nil the batch is durable, and
	// so are all before it; if not, it may or may not have been committed.
	Extend(ctx context.Context, probe Probe, build func(Tip) (*Batch, error)) error

	// Head returns the newest head, or ErrNotFound if the log is empty.
	Head(ctx context.Context) (Head, error)
	// Settle is Head, but returns only once that head is as durable as a
	// batch that Extend has reported. A commit that was interrupted can be
	// visible before it has reached the disk or a synchronous standby.
	Settle(ctx context.Context) (Head, error)
	// Heads returns up to limit heads of at least this size, oldest first.
	Heads(ctx context.Context, size uint64, limit int) ([]Head, error)
	// Leaves returns those that exist of the leaves at these indexes, in order.
	Leaves(ctx context.Context, indexes []uint64) ([]Leaf, error)
	// Find returns the entry with this ID, or ErrNotFound.
	Find(ctx context.Context, id scitt.Hash) (Entry, error)
	// Scan returns the first entries of a range, and whether it stopped short
	// because of the range's limit or of their size.
	Scan(ctx context.Context, r Range) (entries []Entry, more bool, err error)
	// Keys returns up to limit distinct keys of an index, in order, starting
	// after the one given.
	Keys(ctx context.Context, index Index, after Key, limit int) ([]Key, error)

	Annex
	Close() error
}

// An Annex holds what replicas share that is not part of the log.
type Annex interface {
	// AddToken stores a token, or returns ErrExists if its name is taken.
	AddToken(ctx context.Context, t Token) error
	// RevokeToken marks a token as revoked, or returns ErrNotFound.
	RevokeToken(ctx context.Context, name string, at time.Time) error
	// Tokens returns every token, revoked ones too.
	Tokens(ctx context.Context) ([]Token, error)
	// AddRefusal stores a record, and forgets all but the last keep.
	AddRefusal(ctx context.Context, record []byte, keep int) error
	// Refusals returns the records, newest first.
	Refusals(ctx context.Context) ([][]byte, error)
	// SetWitnessed stores a cosigned checkpoint, unless a larger one is there.
	SetWitnessed(ctx context.Context, size uint64, checkpoint []byte) error
	// Witnessed returns the stored checkpoint, or ErrNotFound.
	Witnessed(ctx context.Context) ([]byte, error)
}

var (
	ErrNotFound = errors.New("not found")
	ErrExists   = errors.New("already exists")
	// ErrNoSchema reports a database that was to be opened but not set up.
	ErrNoSchema = errors.New("the database holds no log; check its location, or create one with: scittd init")
)

// A Head is one signed size of the tree.
type Head struct {
	Size       uint64
	Signature  []byte // a log receipt with no proof in it
	Checkpoint []byte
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

// A Range selects entries with indexes from From up to but excluding To.
type Range struct {
	From, To uint64
	// Key, unless it is zero, selects the entries that have it in Index.
	Index Index
	Key   Key
	// Terms must each occur somewhere in an entry's Terms.
	Terms      [][]byte
	Descending bool
	Limit      int
}

// A Probe asks which of a batch's entries and receipts the log has already.
type Probe struct {
	IDs      []scitt.Hash
	Receipts []Key
}

// A Tip is the state of the log while no one else can write.
type Tip struct {
	// Head is the newest head. Its Size is 0 if the log is empty.
	Head Head
	// IDs and Receipts give the first index of each probed value that exists.
	IDs      map[scitt.Hash]uint64
	Receipts map[Key]uint64
}

// A Batch is what one transaction adds.
type Batch struct {
	Entries []Entry
	// Heads is one head, except when a log is copied.
	Heads []Head
	// Erasures maps entries to erase to the entries that erase them.
	Erasures map[uint64]uint64
}

// A Token is a client's credential. Times that do not apply are zero.
type Token struct {
	Name                      string
	SecretHash                scitt.Hash
	Scopes                    string
	Created, Expires, Revoked time.Time
}

// Get returns the entry at an index, or ErrNotFound.
func Get(ctx context.Context, s Store, index uint64) (Entry, error) {
	entries, _, err := s.Scan(ctx, Range{From: index, To: index + 1, Limit: 1})
	if err != nil {
		return Entry{}, err
	}
	if len(entries) == 0 {
		return Entry{}, ErrNotFound
	}
	return entries[0], nil
}
