package audit

import (
	"cmp"
	"context"
	"errors"
	"maps"

	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/pkg/scitt"
)

// A replayed is what a comparison needs of an entry.
type replayed struct {
	Index uint64
	ID    scitt.Hash
	Nodes []byte
	// Feed and Keys are empty if the entry is erased.
	Feed string
	Keys [row.Indexes]row.Key
}

// A window is a run of replayed entries, never empty, of a tree of size leaves.
type window struct {
	entries []replayed
	size    uint64
	// cursors say where the listings of feeds go on. They are only to be read.
	cursors map[row.Key]string
}

func (w window) from() uint64 { return w.entries[0].Index }
func (w window) to() uint64   { return w.from() + uint64(len(w.entries)) }

// A comparison is the outcome for a window, or for a part of one.
type comparison struct {
	err error
	// omitted are faults unless their entries have been erased meanwhile.
	omitted []*Fault
	cursors map[row.Key]string
	entries int
}

func (c *comparison) merge(part comparison) {
	c.err, c.omitted = earliest(c.err, part.err), append(c.omitted, part.omitted...)
	if c.cursors == nil {
		c.cursors = map[row.Key]string{}
	}
	maps.Copy(c.cursors, part.cursors)
}

// Each feed in a window costs a request, so windows grow with their feeds.
const (
	leastWindow    = 2000
	entriesPerFeed = 100
	mostWindow     = 1 << 16
)

// compareSome keeps one comparison going behind the replay.
func (a *auditor) compareSome(ctx context.Context) error {
	if len(a.comparing) > 0 || len(a.Uncompared) >= mostWindow {
		if err := a.finishComparing(ctx); isFault(err) {
			return err
		} else if err != nil {
			// A listing fails on a damaged statement, which the replay may yet name.
			a.gaveUp, a.StatePath = errors.Join(err, a.save()), ""
		}
	}
	if a.gaveUp != nil {
		a.Uncompared = nil
		clear(a.feeds)
	} else if a.comparing == nil && len(a.Uncompared) >= min(max(leastWindow, entriesPerFeed*len(a.feeds)), mostWindow/2) {
		a.startComparing(ctx)
	}
	return nil
}

func (a *auditor) compareRest(ctx context.Context) error {
	if err := cmp.Or(a.gaveUp, a.finishComparing(ctx)); err != nil || len(a.Uncompared) == 0 {
		return err
	}
	a.startComparing(ctx)
	return a.finishComparing(ctx)
}

func (a *auditor) startComparing(ctx context.Context) {
	w, done := window{a.Uncompared, a.target.Size, a.Cursors}, make(chan comparison, 1)
	a.comparing = done
	clear(a.feeds)
	go func() {
		c := a.source.compare(ctx, w)
		c.entries = len(w.entries)
		done <- c
	}()
}

func (a *auditor) finishComparing(ctx context.Context) error {
	if a.comparing == nil {
		return nil
	}
	c := <-a.comparing
	a.comparing = nil
	var first *Fault
	for _, f := range c.omitted {
		if first != nil && f.Index >= first.Index {
			continue
		}
		erased, err := a.reread(ctx, f.Index, a.Uncompared[f.Index-a.Uncompared[0].Index].ID)
		if err != nil {
			return earliest(c.err, err)
		} else if !erased {
			first, c.err = f, earliest(c.err, f)
		}
	}
	if c.err == nil {
		a.Uncompared = a.Uncompared[c.entries:]
		maps.Copy(a.Cursors, c.cursors)
	}
	return c.err
}

// A checklist holds a listing, in the order of the log, against the entries of
// a window that it should have.
type checklist struct {
	comparison
	name     string
	from, to uint64
	left     []*replayed
}

func (l *checklist) tick(index uint64, id scitt.Hash) {
	l.omitBefore(index)
	switch {
	case index < l.from || index >= l.to:
	case len(l.left) > 0 && l.left[0].Index == index && l.left[0].ID == id:
		l.left = l.left[1:]
	default:
		l.err = earliest(l.err, faultf(index, Index, "%s has %s at this index, which does not belong there", l.name, id))
	}
}

func (l *checklist) omitBefore(index uint64) {
	for ; len(l.left) > 0 && l.left[0].Index < index; l.left = l.left[1:] {
		l.omitted = append(l.omitted, &Fault{l.left[0].Index, Index, l.name + " omits it"})
	}
}
