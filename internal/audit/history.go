package audit

import (
	"cmp"
	"slices"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/pkg/scitt"
)

// This file has the checks of an admission that depend on earlier entries.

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
	standing := e.admitted.Standing()
	outranks := e.RepeatOf != 0 && !a.standingOf(e.RepeatOf).Covers(standing)
	if e.admitted.Summary != nil && standing != usualStanding {
		a.Standings[e.Index] = standing
	}
	switch {
	case e.admitted.RefusesRepeat() && !outranks && (e.RepeatOf != 0 || seen && !forgotten):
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

// usualStanding is that of most receipts, and so is not stored.
var usualStanding = policy.Standing{Own: true}

// standingOf returns the standing of an earlier receipt, or the lowest if it is not known.
func (s *state) standingOf(index uint64) policy.Standing {
	if _, erased := s.Erased[index]; erased || index < s.StandingsFrom {
		return policy.Standing{}
	}
	if standing, ok := s.Standings[index]; ok {
		return standing
	}
	return usualStanding
}

// applyTwin checks that the statement is not an earlier one with the other form
// of its signature.
func (a *auditor) applyTwin(e *step) error {
	twin, ok := e.admitted.Statement.Twin()
	if !ok || e.Index == 0 || e.admitted.Statement.Feed == scitt.KeysFeed {
		return nil
	}
	a.Malleable[row.Key(e.ID)] = true
	if !a.Malleable[row.Key(twin[:])] {
		return nil
	}
	return e.refused(e.admitted.RefuseTwin(twin))
}

// A chainName is a signer and a chain's ID, by their digests.
type chainName struct{ Signer, Chain string }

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
		if err := c.CheckLine(a.Lines[chainName{claim.Signer, claim.Chain}]); err != nil {
			return e.refused(err)
		}
	}
	if fromWeb {
		a.Counts.WebKeys++
	}
	if h, ok := c.Handover(e.Index); ok {
		a.addHandover(handoverOf(c.Summary.Signer, c.Summary.Chain.ID, h.To), h)
	}
	return nil
}

// addHandover replaces any at the same index: the log forgets which key signed
// a handover that it erases, and cannot be held to that afterwards.
func (s *state) addHandover(of handover, h policy.Handover) {
	chain := chainName{of.Signer, of.Chain}
	line := s.Lines[chain]
	if _, known := s.Handovers[h.Index]; known {
		line = slices.DeleteFunc(line, func(old policy.Handover) bool { return old.Index == h.Index })
	}
	s.Handovers[h.Index], s.Lines[chain] = of, line.With(h)
}
