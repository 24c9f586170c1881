package audit

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"time"

	"github.com/transparency-dev/merkle/compact"

	"github.com/scittd/scittd/api"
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
	if err := cmp.Or(a.applyRepeat(e), a.applyKeys(e)); err != nil {
		return err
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

// applyRepeat checks which entry, if any, a receipt is said to repeat. The log
// forgets an erased receipt, so what it says of one cannot be checked.
func (a *auditor) applyRepeat(e *step) error {
	key := e.content.Keys[row.ByReceipt]
	if key == (row.Key{}) {
		if first, ok := a.First[row.Key(e.ID)]; ok {
			return faultf(e.Index, Statement, "it is in the log already, as entry %d", first)
		}
		key = row.Key(e.ID)
	}
	first, seen := a.First[key]
	_, forgotten := a.Erased[first] // since it was replayed
	// An entry counts for repeats until the batch of its erasure is committed.
	wasThere := e.admitted.Summary != nil && e.RepeatOf < e.Index && a.Erased[e.RepeatOf] >= max(a.Head.Size, 1)
	switch {
	case e.admitted.RefusesRepeat() && (e.RepeatOf != 0 || seen && !forgotten):
		return faultf(e.Index, Admission, "the policy at entry %d refuses repeats, and its receipt was in the log already as entry %d", a.PolicyIndex, cmp.Or(e.RepeatOf, first))
	case forgotten && e.RepeatOf != first && e.RepeatOf < e.Index:
		a.First[key] = cmp.Or(e.RepeatOf, e.Index)
	case e.RepeatOf != first && (!wasThere || seen && e.RepeatOf > first):
		return faultf(e.Index, Record, "it is recorded with repeat_of=%d, but the replay gives %d", e.RepeatOf, first)
	case !seen:
		a.First[key] = e.Index
	}
	if e.RepeatOf != 0 {
		a.Counts.Repeats++
	}
	return nil
}

// A handover is a chain's move to another key. It names the signer and the
// chain by their digests, as an erasure does.
type handover struct{ Signer, Chain, Key string }

func handoverOf(signer, chain, key string) handover {
	return handover{api.NameDigest(signer), api.NameDigest(chain), key}
}

// applyKeys checks that an earlier receipt justifies each key that the log
// says a chain was handed over to.
func (a *auditor) applyKeys(e *step) error {
	c, fromWeb := e.admitted, false
	for _, k := range c.Resolved.Keys {
		if k.Rotation == 0 {
			fromWeb = true
			continue
		}
		claim := handoverOf(c.Summary.Signer, c.Summary.Chain.ID, k.Key)
		known, ok := a.Handovers[k.Rotation]
		if !ok && a.Erased[k.Rotation] > e.Index {
			a.Handovers[k.Rotation] = claim // its erasure, still to come, must bear this out
		} else if known != claim {
			return faultf(e.Index, Admission, "its receipt is signed by %s, but entry %d is no verified handover of its chain to that key", k.Key, k.Rotation)
		}
	}
	if fromWeb {
		a.Counts.WebKeys++
	}
	if s := c.Summary; s != nil && s.Chain != nil && s.Chain.NextKey != nil && !c.Unverified {
		a.Handovers[e.Index] = handoverOf(s.Signer, s.Chain.ID, s.Chain.NextKey.DID())
	}
	return nil
}

// markErased notes that an entry's content is gone, which an erasure must justify.
func (s *state) markErased(index uint64, id scitt.Hash, by uint64) {
	if _, ok := s.Erased[index]; !ok {
		s.Erased[index], s.Due[id] = by, index
	}
}

// overdue reports an entry whose erasure is said to be at or before the index
// last, and is not.
func (s *state) overdue(last uint64) (err error) {
	for _, index := range s.Due {
		if by := s.Erased[index]; by <= last {
			err = earliest(err, faultf(index, Erasure, "its content is gone, but the log has no erasure of it at entry %d", by))
		}
	}
	return err
}

// applyErasure checks that an erasure has taken effect on the entry that it names.
func (a *auditor) applyErasure(ctx context.Context, e *step) error {
	erasure := e.admitted.Erasure
	id, err := scitt.ParseHash(erasure.Entry)
	if err != nil {
		return faultf(e.Index, Erasure, "%v", err)
	}
	index, due := a.Due[id]
	if !due {
		// The entry was replayed before it was erased, or two erasures raced.
		if index, err = a.source.find(ctx, id); errors.Is(err, row.ErrNotFound) || err == nil && index >= e.Index {
			return faultf(e.Index, Erasure, "it erases %s, which was not in the log", id)
		} else if err != nil {
			return err
		}
		if gone, err := a.reread(ctx, index, id); err != nil {
			return err
		} else if !gone {
			return faultf(index, Erasure, "entry %d erases it, but its content is still there", e.Index)
		}
		if _, due = a.Due[id]; !due {
			return nil
		}
	}
	var stated handover
	if p := erasure.Place; p != nil && p.NextKey != "" {
		stated = handover{p.Signer, p.Chain, p.NextKey}
	}
	switch known, ok := a.Handovers[index]; {
	case a.Erased[index] != e.Index:
		return faultf(index, Erasure, "it is marked as erased by entry %d, but entry %d erased it", a.Erased[index], e.Index)
	case a.Reserved[index]:
		return faultf(e.Index, Erasure, "it erases entry %d, but policies, key rotations and erasures cannot be erased", index)
	case ok && known != stated:
		return faultf(index, Erasure, "its erasure, entry %d, does not state the handover of its chain to %s that the log relied on", e.Index, known.Key)
	case stated != handover{}:
		a.Handovers[index] = stated
	}
	delete(a.Due, id)
	a.Counts.Erased++
	return nil
}

// reread reports whether an entry has been erased since it was replayed.
func (a *auditor) reread(ctx context.Context, index uint64, id scitt.Hash) (erased bool, _ error) {
	p, err := a.source.read(ctx, index, 1)
	if err != nil || len(p.Entries) == 0 || p.Entries[0].ErasedBy == 0 {
		return false, err
	}
	e := step{BulkEntry: p.Entries[0]}
	e.Index = index
	if err := e.checkErased(); err != nil {
		return false, err
	}
	a.markErased(index, id, e.ErasedBy)
	return true, nil
}
