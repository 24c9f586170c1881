package log

import (
	"context"
	"errors"
	"time"

	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/storage"
	"github.com/scittd/scittd/pkg/scitt"
)

// A Submission is an entry to be appended.
type Submission struct {
	ID      scitt.Hash
	Content row.Content
	// Twin, unless it is zero, is the ID of another form of the same statement.
	Twin scitt.Hash
	// Admit, if set, has the last word once the entry's place is certain, and
	// may change Content. It runs while all writers wait, so it must be quick.
	Admit func(Slot) error
	// IsPolicy makes the entry the policy for those after it.
	IsPolicy bool
	// Erases, unless 0, is the index of an entry whose content goes.
	Erases uint64
	// NextKeys, if set, sign the entry's head and all that follow.
	NextKeys *Keys
}

// A Slot is the place that an entry is about to take.
type Slot struct {
	Time time.Time
	// Policy is the index of the last policy before the slot.
	Policy uint64
	// RepeatOf, unless 0, is the first entry with the same receipt key.
	RepeatOf uint64
	// HasTwin says that the log holds the submission's Twin, erased or not.
	HasTwin bool
	// Generation is that of the log's keys.
	Generation int
}

// A Placement is where an entry is, with the proof.
type Placement struct {
	Index      uint64
	LogReceipt []byte
	// Existing is true if the log had the entry already.
	Existing bool
}

// A pending is a submission in the queue. The writer sets the outcome and then
// closes done.
type pending struct {
	*Submission
	done chan struct{}

	err      error
	index    uint64
	existing bool
	batch    *batch // nil if the entry is from an earlier batch
}

// Bounds of one transaction.
const (
	maxBatchEntries = 1024
	maxBatchBytes   = 4 << 20
	commitTimeout   = 15 * time.Second
)

// maxQueuedBytes bounds the memory of the queue, where a statement stays even
// after its client has given up on a database that hangs.
const maxQueuedBytes = 64 << 20

// Append returns once the entry is durable, or with the error of s.Admit. After
// any other error the entry may be in the log or not; appending it again is safe.
func (l *Log) Append(ctx context.Context, s *Submission) (Placement, error) {
	p := &pending{Submission: s, done: make(chan struct{})}
	if err := l.enqueue(p); err != nil {
		return Placement{}, err
	}
	select {
	case <-p.done:
	case <-ctx.Done():
		return Placement{}, ctx.Err()
	}
	placed := Placement{Index: p.index, Existing: p.existing}
	err := p.err
	switch {
	case err != nil:
	case p.batch != nil:
		// Each waiter builds its own proof, so that the writer can go on.
		placed.LogReceipt, err = p.batch.logReceipt(p.index)
	default:
		placed.LogReceipt, err = l.LogReceipt(ctx, p.index, s.ID)
	}
	return placed, err
}

func (l *Log) enqueue(p *pending) error {
	l.closing.RLock()
	defer l.closing.RUnlock()
	switch {
	case l.config.Keys == nil:
		return ErrReadOnly
	case l.closed:
		return ErrClosed
	}
	size := int64(len(p.Content.Statement))
	if l.queued.Add(size) <= maxQueuedBytes {
		select {
		case l.queue <- p:
			return nil
		default:
		}
	}
	l.queued.Add(-size)
	return ErrBusy
}

// sequence commits whatever is queued, again and again. Batches grow by
// themselves under load, because submissions gather during each commit.
func (l *Log) sequence() {
	for first := range l.queue {
		waiting, size := []*pending{first}, len(first.Content.Statement)
		for len(l.queue) > 0 && len(waiting) < maxBatchEntries && size < maxBatchBytes {
			p := <-l.queue
			waiting, size = append(waiting, p), size+len(p.Content.Statement)
		}
		err := l.commit(waiting)
		l.queued.Add(-int64(size))
		if err != nil {
			l.config.Logger.Error("batch not committed", "entries", len(waiting), "error", err)
		}
		for _, p := range waiting {
			if err != nil {
				p.err = err
			}
			close(p.done)
		}
	}
}

// commit reads the head afresh under the database's lock every time, so a
// commit of unknown outcome needs no special care: the next one finds out.
func (l *Log) commit(waiting []*pending) error {
	ctx, cancel := context.WithTimeout(context.Background(), commitTimeout)
	defer cancel()
	start := time.Now()
	var probe storage.Probe
	for _, p := range waiting {
		probe.IDs = append(probe.IDs, p.ID)
		if p.Twin != (scitt.Hash{}) {
			probe.IDs = append(probe.IDs, p.Twin)
		}
		if key := p.Content.Keys[row.ByReceipt]; key != (row.Key{}) {
			probe.Receipts = append(probe.Receipts, key)
		}
	}
	var b *batch
	before := l.Known()
	err := l.store.Extend(ctx, probe, func(tip storage.Tip) (*storage.Batch, error) {
		known := l.Known()
		if known.Size > tip.Head.Size && tip.Head.Size >= before.Size {
			return nil, errors.New("this replica stalled and lost its turn to write")
		}
		// A head made elsewhere is not yet known: the commit on top of it settles it.
		base, err := l.successor(ctx, known, tip.Head)
		if err != nil {
			return nil, err
		}
		b = newBatch(base, tip, l.config.Now())
		for _, p := range waiting {
			b.add(p)
		}
		return b.seal()
	})
	if err != nil {
		return err
	}
	if len(b.rows.Entries) == 0 {
		if b.base != l.Known() {
			_, err = l.Head(ctx)
		}
		return err
	}
	if l.config.Committed != nil {
		l.config.Committed(len(b.rows.Entries), time.Since(start))
	}
	_, err = l.advance(b.head)
	return err
}
