package log

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/transparency-dev/merkle/compact"

	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/pkg/scitt"
)

// A Head is a signed size and root of the tree. It never changes.
type Head struct {
	row.ParsedHead

	// These are set once the head is checked and can be extended.
	keys       *Keys
	edge       [][]byte // the roots of the full subtrees that make up the tree
	superseded chan struct{}
}

// Keys returns the private keys that signed a head of [Log.Head], or nil if the
// log is read-only.
func (h *Head) Keys() *Keys { return h.keys }

// timeAfter keeps registration times from going backwards with the clock.
func (h *Head) timeAfter(now time.Time) time.Time {
	if now = now.Truncate(time.Second).UTC(); now.After(h.Time) {
		return now
	}
	return h.Time
}

// Known returns the newest head that this replica has seen, without asking the
// database whether others have written since.
func (l *Log) Known() *Head { return l.known.Load() }

// Head returns the newest head.
func (l *Log) Head(ctx context.Context) (*Head, error) {
	before := l.Known()
	stored, err := l.store.Head(ctx)
	if err != nil && !errors.Is(err, row.ErrNotFound) {
		return nil, err
	}
	if same, err := compare(before, stored); err != nil {
		return nil, err
	} else if same {
		return before, nil
	}
	select {
	case l.adopting <- struct{}{}:
		defer func() { <-l.adopting }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	known := l.Known()
	if known != before && known.Size >= stored.Size {
		return known, nil
	}
	// Nobody is shown a head that the database could still lose.
	if stored, err = l.store.Settle(ctx); err != nil && !errors.Is(err, row.ErrNotFound) {
		return nil, err
	}
	h, err := l.successor(ctx, known, stored)
	if err != nil {
		return nil, err
	}
	return l.advance(h)
}

// compare reports whether a head, read from the database after known was known,
// is that very one. It refuses a head that is older.
func compare(known *Head, stored row.Head) (same bool, _ error) {
	switch {
	case stored.Size < known.Size:
		return false, row.Damagef("it has %d entries, but this replica has seen a signed head of %d; it was probably restored from an older backup or replaced, and signing on it would fork the log (see docs/operations.md)", stored.Size, known.Size)
	case stored.Size == 0:
		return false, ErrEmpty
	}
	return stored.Size == known.Size && bytes.Equal(stored.Signature, known.Stored.Signature) && bytes.Equal(stored.Checkpoint, known.Stored.Checkpoint), nil
}

// successor returns a stored head, provided that it is known or extends it.
func (l *Log) successor(ctx context.Context, known *Head, stored row.Head) (*Head, error) {
	if same, err := compare(known, stored); same || err != nil {
		return known, err
	}
	return l.check(ctx, known, stored)
}

// check verifies a head that this replica did not make.
func (l *Log) check(ctx context.Context, known *Head, stored row.Head) (*Head, error) {
	h, err := parseHead(stored)
	if err != nil {
		return nil, err
	}
	if l.config.Keys != nil {
		if h.keys, err = l.keysOf(h, known.keys); err != nil {
			return nil, err
		}
		if err := h.Verify(&scitt.Trust{Origin: h.keys.Origin, Keys: []scitt.LogKeys{h.keys.Public()}}); err != nil {
			return nil, err
		}
	} else if l.config.Verify != nil {
		if err := l.config.Verify(ctx, h); err != nil {
			return nil, err
		}
	}
	if h.edge, err = l.readNodes(ctx, compact.RangeNodes(0, h.Size, nil)); err != nil {
		return nil, err
	}
	if root := row.RootOf(h.tree()); root != h.Root {
		return nil, row.Damagef("the head of size %d has the root %s, but the stored tree gives %s", h.Size, h.Root, root)
	}
	if known.Size > 0 {
		p, err := l.consistency(ctx, known.Size, h.Size)
		if err != nil {
			return nil, err
		}
		if p.Verify(known.Checkpoint, h.Checkpoint) != nil {
			return nil, row.Damagef("its tree of size %d does not extend the head that this replica has seen (size %d, root %s); it holds another history or another log (see docs/operations.md)", h.Size, known.Size, known.Root)
		}
	}
	return h, nil
}

// keysOf finds the keys that a head names: the current ones, or later ones.
func (l *Log) keysOf(h *Head, current *Keys) (*Keys, error) {
	named := func(k *Keys) bool { return bytes.Equal(k.Receipt.Public().Thumbprint(), h.Signature.KeyID) }
	if current != nil && named(current) {
		return current, nil
	}
	all, err := l.config.Keys()
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(all, named)
	if i < 0 {
		return nil, row.Damagef("the head of size %d is not signed by any key in the key directory; the keys belong to another log, or the directory lacks the newest ones", h.Size)
	}
	if current != nil && all[i].Generation < current.Generation {
		return nil, row.Damagef("the head of size %d is signed by retired keys", h.Size)
	}
	return all[i], nil
}

// advance makes h the known head, unless a later one is known by now.
func (l *Log) advance(h *Head) (*Head, error) {
	l.advancing.Lock()
	defer l.advancing.Unlock()
	known := l.Known()
	if known == h || known.Size > h.Size {
		return known, nil
	}
	if err := l.mark.write(h.Checkpoint); err != nil {
		return nil, fmt.Errorf("recording the newest head: %w", err)
	}
	h.superseded = make(chan struct{})
	l.known.Store(h)
	close(known.superseded)
	return h, nil
}

// pollEvery is how soon Wait learns of other replicas' writes.
const pollEvery = 250 * time.Millisecond

// Wait returns a head larger than size as soon as there is one.
func (l *Log) Wait(ctx context.Context, size uint64) (*Head, error) {
	poll := time.NewTicker(pollEvery)
	defer poll.Stop()
	for {
		known := l.Known()
		if known.Size > size {
			return known, nil
		}
		select {
		case <-known.superseded:
		case <-ctx.Done():
			return nil, ctx.Err()
		case now := <-poll.C:
			// One of all the waiters asks, and a new head wakes the rest.
			if last := l.lastRead.Load(); (time.Duration(now.UnixNano()-last)).Abs() > pollEvery/2 && l.lastRead.CompareAndSwap(last, now.UnixNano()) {
				if _, err := l.Head(ctx); err != nil {
					return nil, err
				}
			}
		}
	}
}

// HeadOf returns the head of the batch that holds the entry at index.
func (l *Log) HeadOf(ctx context.Context, index uint64) (*Head, error) {
	heads, err := l.store.Heads(ctx, index+1, 1)
	if err != nil {
		return nil, err
	}
	if len(heads) == 0 || index+1 == 0 {
		return nil, fmt.Errorf("entry %d is %w", index, ErrRange)
	}
	return parseHead(heads[0])
}

// FirstSince returns the index of the first of size entries that was registered
// at or after t, or size if none was.
func (l *Log) FirstSince(ctx context.Context, t time.Time, size uint64) (uint64, error) {
	low, high := uint64(0), size
	for low < high {
		middle := low + (high-low)/2
		h, err := l.HeadOf(ctx, middle)
		if err != nil {
			return 0, err
		}
		if h.Time.Before(t) {
			low = min(h.Size, high)
		} else {
			high = middle
		}
	}
	return low, nil
}

func parseHead(stored row.Head) (*Head, error) {
	parsed, err := row.ParseHead(stored)
	if err != nil {
		return nil, err
	}
	return &Head{ParsedHead: *parsed}, nil
}
