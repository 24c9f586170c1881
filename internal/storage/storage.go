// Package storage is the contract between the log and its database. A store
// keeps bytes and finds them again; it understands none of them.
package storage

import (
	"context"
	"errors"
	"time"

	"github.com/scittd/scittd/internal/entry/row"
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

	// Settle is Head, but returns only once that head is as durable as a
	// batch that Extend has reported. A commit that was interrupted can be
	// visible before it has reached the disk or a synchronous standby.
	Settle(ctx context.Context) (row.Head, error)
	// Leaves returns those that exist of the leaves at these indexes, in order.
	Leaves(ctx context.Context, indexes []uint64) ([]row.Leaf, error)
	// Keys returns up to limit distinct keys of an index, in order, starting
	// after the one given.
	Keys(ctx context.Context, index row.Index, after row.Key, limit int) ([]row.Key, error)

	row.Reader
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
	ErrExists = errors.New("already exists")
	// ErrNoSchema reports a database that was to be opened but not set up.
	ErrNoSchema = errors.New("the database holds no log; check its location, or create one with: scittd init")
)

// A Probe asks which of a batch's entries and receipts the log has already.
type Probe struct {
	IDs      []scitt.Hash
	Receipts []row.Key
}

// A Tip is the state of the log while no one else can write.
type Tip struct {
	// Head is the newest head. Its Size is 0 if the log is empty.
	Head row.Head
	// IDs and Receipts give the first index of each probed value that exists.
	IDs      map[scitt.Hash]uint64
	Receipts map[row.Key]uint64
}

// A Batch is what one transaction adds.
type Batch struct {
	Entries []row.Entry
	// Heads is one head, except when a log is copied.
	Heads []row.Head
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
