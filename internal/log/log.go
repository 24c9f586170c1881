// Package log sequences entries into a Merkle tree, signs its heads and proves
// things about it. It knows nothing of what entries say.
//
// The database orders writers but is not trusted. A replica extends only a head
// that it made itself or has checked: the log's keys signed it, the stored
// nodes give its root, and it extends the newest head that the replica knows,
// which is kept in a file outside the database.
package log

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/storage"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/scitt"
)

// Keys are one generation of a log's private keys.
type Keys struct {
	// Generation counts from 1.
	Generation                     int
	Origin                         string
	Receipt, Checkpoint, Statement *identity.Signer
}

// Public returns what the log publishes of k.
func (k *Keys) Public() scitt.LogKeys {
	return scitt.LogKeys{Receipt: k.Receipt.Public(), Checkpoint: k.Checkpoint.Public(), Statement: k.Statement.Public()}
}

// Config is what a Log runs on. Only Store is required.
type Config struct {
	Store storage.Store
	// Keys loads the private keys. It is called again when a head turns up that
	// is signed by other keys than the last. If it is nil, the log is read-only.
	Keys func() ([]*Keys, error)
	// Verify checks the signatures of each new head of a read-only log, which
	// has no keys to do it with. It is called for one head at a time.
	Verify func(context.Context, *Head) error
	// MarkPath is the file that keeps the newest known head.
	MarkPath string
	// QueueSize is how many submissions may wait. It defaults to DefaultQueueSize.
	QueueSize int
	// Committed is told of each batch that this replica commits.
	Committed func(entries int, took time.Duration)
	Now       func() time.Time
	Logger    *slog.Logger
}

const DefaultQueueSize = 4096

var (
	ErrEmpty    = errors.New("the database holds no log")
	ErrReadOnly = errors.New("this replica is read-only")
	ErrBusy     = errors.New("too many statements are waiting")
	ErrClosed   = errors.New("the log is shutting down")
	// ErrRange reports a request about a part of the tree that does not exist yet.
	ErrRange = errors.New("beyond the tree")
)

// A Log is one replica's view of a log, and its writer.
type Log struct {
	config Config
	store  storage.Store
	mark   *mark

	known     atomic.Pointer[Head]
	advancing sync.Mutex    // orders changes of known
	adopting  chan struct{} // admits one check of a foreign head at a time
	lastRead  atomic.Int64  // when Wait last asked the database, in Unix nanoseconds

	closing sync.RWMutex // orders sends on queue before its closing
	closed  bool
	queue   chan *pending
	queued  atomic.Int64 // bytes of statements that await their outcome
	done    sync.WaitGroup
}

func newLog(config Config) *Log {
	if config.Now == nil {
		config.Now = time.Now
	}
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	return &Log{config: config, store: config.Store, adopting: make(chan struct{}, 1), queue: make(chan *pending, cmp.Or(config.QueueSize, DefaultQueueSize))}
}

// Create commits the first entry of an empty store.
func Create(ctx context.Context, config Config, keys *Keys, id scitt.Hash, first row.Content) error {
	l := newLog(config)
	return l.store.Extend(ctx, storage.Probe{}, func(tip storage.Tip) (*storage.Batch, error) {
		if tip.Head.Size > 0 {
			return nil, errors.New("the database already holds a log")
		}
		b := newBatch(&Head{keys: keys}, tip, l.config.Now())
		b.add(&pending{Submission: &Submission{ID: id, Content: first}})
		return b.seal()
	})
}

// Open checks the stored log against the keys and the mark, and starts the writer.
func Open(ctx context.Context, config Config) (*Log, error) {
	l := newLog(config)
	start := &Head{superseded: make(chan struct{})}
	var err error
	if l.mark, start.Checkpoint, err = openMark(config.MarkPath); err != nil {
		return nil, err
	}
	l.known.Store(start)
	if _, err := l.Head(ctx); err != nil {
		return nil, errors.Join(err, l.mark.close())
	}
	l.done.Go(l.sequence)
	return l, nil
}

// Close answers every submission that is waiting, then stops the writer.
func (l *Log) Close() error {
	l.closing.Lock()
	wasClosed := l.closed
	l.closed = true
	l.closing.Unlock()
	if wasClosed {
		return nil
	}
	close(l.queue)
	l.done.Wait()
	return l.mark.close()
}

// Now returns the time at which a batch would be registered at this moment.
func (l *Log) Now() time.Time { return l.Known().timeAfter(l.config.Now()) }

// Waiting returns how many submissions are queued.
func (l *Log) Waiting() int { return len(l.queue) }
