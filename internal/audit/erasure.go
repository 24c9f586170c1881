package audit

import (
	"context"
	"errors"

	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/pkg/scitt"
)

// markErased notes that an entry's content is gone, which an erasure must justify.
func (s *state) markErased(index uint64, id scitt.Hash, by uint64) {
	if _, ok := s.Erased[index]; !ok {
		s.Erased[index], s.Due[id], s.Malleable[row.Key(id[:])] = by, index, true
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
		a.addHandover(stated, policy.Handover{Index: index, To: stated.Key})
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
