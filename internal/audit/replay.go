package audit

import (
	"cmp"
	"context"
	"strings"
	"time"

	"github.com/transparency-dev/merkle/compact"

	"github.com/scittd/scittd/internal/base/parallel"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/pkg/scitt"
)

// replay applies the entries up to the target.
func (a *auditor) replay(ctx context.Context) error {
	reading, stop := context.WithCancel(ctx)
	defer stop()
	examine := func(e *step) *step { e.examine(a.era.Load()); return e }
	for e := range parallel.Map(a.entries(reading, a.tree.End()), 0, examine) {
		if e.era != a.era.Load() { // an entry just before it changed the policy or the keys
			examine(e)
		}
		err := cmp.Or(ctx.Err(), e.err)
		if err == nil {
			err = a.apply(ctx, e)
		}
		if err == nil {
			err = a.keepPace(ctx)
		}
		if err != nil {
			stop()
			return err
		}
	}
	return ctx.Err()
}

// keepPace does what is due between two entries.
func (a *auditor) keepPace(ctx context.Context) error {
	if a.Progress != nil {
		a.Progress(a.tree.End(), a.target.Size)
	}
	if err := a.compareSome(ctx); err != nil || a.StatePath == "" || time.Now().Before(a.nextSave) {
		return err
	}
	return a.save()
}

// apply makes the checks that depend on earlier entries, and adds e to the
// state. An error that is not a fault leaves the state as it was.
func (a *auditor) apply(ctx context.Context, e *step) error {
	head, _ := e.head() // examine has reported any error
	id := scitt.Hash(e.ID)
	switch {
	case head.Time.Before(a.Time):
		return faultf(e.Index, Head, "its registration time, %s, is before that of the entry before it, %s", timeText(head.Time), timeText(a.Time))
	case e.Index > a.Head.Size && !head.Time.Equal(a.Time):
		return faultf(e.Index, Head, "the log gives two different heads for its batch")
	case e.Policy != a.PolicyIndex:
		return faultf(e.Index, Record, "it is recorded as admitted by the policy at entry %d, but that at entry %d was in force", e.Policy, a.PolicyIndex)
	}
	done := replayed{Index: e.Index, ID: id}
	if e.ErasedBy != 0 {
		a.markErased(e.Index, id, e.ErasedBy)
	} else {
		if err := a.applyContent(ctx, e); err != nil {
			return err
		}
		done.Feed, done.Keys = e.admitted.Statement.Feed, e.content.Keys
		a.feeds[done.Feed] = true
	}
	a.Time, done.Nodes = head.Time, row.Grow(a.tree, id)
	if e.row != nil {
		if err := checkRow(e, done.Nodes); err != nil {
			return err
		}
	}
	a.Uncompared = append(a.Uncompared, done)
	if head.Size == a.tree.End() {
		if err := a.applyHead(head, e.headErr); err != nil {
			return err
		}
	}
	return passesThrough(a.tree, a.Known)
}

func (a *auditor) applyContent(ctx context.Context, e *step) error {
	c := e.admitted
	if c.Erasure != nil {
		if err := a.applyErasure(ctx, e); err != nil {
			return err
		}
	}
	if err := cmp.Or(a.applyRepeat(e), a.applyKeys(e), a.applyTwin(e)); err != nil {
		return err
	}
	if len(c.Warnings) > 0 {
		a.Counts.Warned++
	}
	for _, w := range c.Warnings[:min(len(c.Warnings), maxWarnings-len(a.Warnings))] {
		a.Warnings = append(a.Warnings, Warning{e.Index, w.Reason, w.Detail})
	}
	if strings.HasPrefix(c.Statement.Feed, scitt.ReservedPrefix) {
		a.Reserved[e.Index] = true
	}
	if c.Unverified {
		a.Counts.Unverified++
	}
	if c.Breach != nil {
		a.Counts.Flagged++
	}
	if e.next == e.era {
		return nil
	}
	if c.Statement.Feed == scitt.KeysFeed {
		a.Counts.Rotations++
	} else {
		a.Counts.Policies++
		a.Policy, a.PolicyIndex = e.Statement, e.Index
	}
	if c.Update == nil {
		a.Announcements = append(a.Announcements, e.Statement)
	}
	a.era.Store(e.next)
	return nil
}

func (a *auditor) applyHead(h *row.ParsedHead, signatureErr error) error {
	first := a.Head.Size
	switch root := row.RootOf(a.tree); {
	case signatureErr != nil:
		return faultf(first, Head, "the head of its batch is not signed by the keys of its time: %v", signatureErr)
	case root != h.Root:
		// The fault may yet be narrowed down to an entry: see [earliest].
		return faultf(h.Size-1, Tree, "the head of size %d has the root %s, but the entries give %s: one from %d to %d is not what the log signed", h.Size, h.Root, root, first, h.Size-1)
	case h.Policy != a.PolicyIndex:
		return faultf(first, Head, "the head of size %d is signed for the policy at entry %d, but that at entry %d was in force", h.Size, h.Policy, a.PolicyIndex)
	}
	a.Head = h.Checkpoint
	a.Counts.Heads++
	return nil
}

func passesThrough(tree *compact.Range, known []scitt.Checkpoint) error {
	for _, c := range known {
		if c.Size == tree.End() && c.Root != row.RootOf(tree) {
			return forked(c)
		}
	}
	return nil
}

func forked(c scitt.Checkpoint) error {
	return faultf(c.Size-1, Head, "the log has signed the root %s for size %d, but its entries give another: it has forked at or before this entry", c.Root, c.Size)
}
