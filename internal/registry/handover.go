package registry

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/scitt"
)

// A chainKey names a chain: its ID counts only together with its signer.
type chainKey struct{ signer, id row.Key }

// A knownLine holds the handovers of a chain that the rows before upTo tell of.
type knownLine struct {
	policy.Line
	upTo uint64
	// whole says that upTo was the log's end. Until then an erased handover may be missing.
	whole bool
}

// One statement makes the registry read at most this much for its chain's
// handovers. Others can log rows that look like them, so there is no telling how
// many are to be passed over; but each is read once, and a retry goes on from there.
const (
	rowsPerScan = 256
	maxScans    = 16
)

// A lineSearch finds the handovers of one statement's chain.
type lineSearch struct {
	*Registry
	// known reaches at least to the last key that was yielded.
	known knownLine
}

// candidates yields the keys that a receipt's chain has rotated to.
func (l *lineSearch) candidates(ctx context.Context, s receipt.Summary) iter.Seq2[api.ResolvedKey, error] {
	return func(yield func(api.ResolvedKey, error) bool) {
		chain := chainKey{entry.KeyOf(s.Signer), entry.KeyOf(s.Chain.ID)}
		l.known, _ = l.lines.Get(chain)
		// Most receipts have the key of the one before, which spares the database.
		var tried api.ResolvedKey
		if keys := l.known.Candidates(s); l.known.whole && len(keys) > 0 {
			if tried = keys[0]; !yield(tried, nil) {
				return
			}
		}
		err := l.catchUp(ctx, chain, s)
		l.lines.Add(chain, l.known)
		if err != nil {
			yield(api.ResolvedKey{}, err)
			return
		}
		for _, k := range l.known.Candidates(s) {
			if k != tried && !yield(k, nil) {
				return
			}
		}
	}
}

func (l *lineSearch) catchUp(ctx context.Context, chain chainKey, s receipt.Summary) error {
	l.known.Line, l.known.whole = slices.Clip(l.known.Line), false // other requests share the line
	committed := l.log.Known().Size
	for range maxScans {
		rows, more, err := l.store.Scan(ctx, row.Range{
			From: l.known.upTo, To: 1 << 63, Index: row.ByChain, Key: chain.id, Limit: rowsPerScan,
			Terms: [][]byte{entry.Fact{Kind: entry.Handover, Value: api.NameDigest(s.Signer)}.Term()},
		})
		if err != nil {
			return err
		}
		for _, e := range rows {
			// A term can be made to match. These keys cannot.
			switch {
			case e.Keys[row.ByAgent] == chain.signer && e.RepeatOf == 0:
				err = l.addRotation(ctx, e, s)
			case e.Keys[row.ByFeed] == entry.KeyOf(scitt.ErasureFeed):
				err = l.addErased(ctx, e.Index, s)
			}
			if err != nil {
				return err
			}
			l.known.upTo = e.Index + 1
		}
		if !more {
			l.known.upTo, l.known.whole = max(l.known.upTo, committed), true
			return nil
		}
	}
	return fmt.Errorf("%w: the handovers of the receipt's chain are still being looked up", log.ErrBusy)
}

// addRotation repeats a rotation's admission, which tells the key that signed it.
func (l *lineSearch) addRotation(ctx context.Context, e row.Entry, s receipt.Summary) error {
	rec, err := entry.NewRecord(e)
	if err != nil {
		return err
	}
	if r := rec.Summary; r == nil || r.Chain == nil || r.Chain.NextKey == nil || r.Signer != s.Signer || r.Chain.ID != s.Chain.ID {
		return nil
	}
	if rec, err = l.Proven(ctx, e.Index); err != nil {
		return err
	}
	p, policyErr := l.Policy(ctx, rec.Policy)
	resolved, err := rec.Sources()
	if err := errors.Join(policyErr, err); err != nil {
		return err
	}
	c, err := p.Examine(rec.Statement, policy.Recorded(resolved), rec.Registered)
	if err != nil {
		return row.Damagef("the policy refuses the handover in entry %d: %s", e.Index, err.Error())
	}
	if h, ok := c.Handover(e.Index); ok {
		l.known.Line = l.known.With(h)
	}
	return nil
}

// addErased adds the rotation whose place the erasure at index has kept.
func (l *lineSearch) addErased(ctx context.Context, index uint64, s receipt.Summary) error {
	rec, err := l.Proven(ctx, index)
	if err != nil {
		return err
	}
	erasure := rec.Erasure()
	if erasure == nil {
		return nil
	}
	place := erasure.Place
	if place == nil || place.NextKey == "" || place.Signer != api.NameDigest(s.Signer) || place.Chain != api.NameDigest(s.Chain.ID) {
		return nil
	}
	id, _ := scitt.ParseHash(erasure.Entry) // it was admitted
	erased, err := l.Find(ctx, id)
	if err == nil {
		l.known.Line = l.known.With(policy.Handover{Index: erased.Index, Sequence: place.Sequence, To: place.NextKey})
	}
	return err
}
