// Package chain puts the receipts of one chain in order, and finds the one line
// through them that the format's rules then judge.
package chain

import (
	"cmp"
	"iter"
	"slices"

	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
)

// A Member is one distinct receipt of the chain.
type Member interface {
	// Claims is nil for a malformed receipt, which only [Take] accepts.
	Claims() *receipt.Summary
	// Check verifies the receipt, given the key that holds the chain at its place.
	Check(key *identity.PublicKey) (receipt.Report, error)
}

// A Place is the members with one sequence number. More than one is a fork.
type Place[M Member] struct {
	Members []M
	Reports []receipt.Report
	// Line is the member that the walk took, and Result what came of that.
	Line   int
	Result agentreceipt.ReceiptResult
}

// Follow sorts the members by sequence, and takes w through them.
func Follow[M Member](w *agentreceipt.Walk, members []M) iter.Seq2[Place[M], error] {
	sequence := func(m M) int64 { return m.Claims().Chain.Sequence }
	slices.SortStableFunc(members, func(a, b M) int { return cmp.Compare(sequence(a), sequence(b)) })
	return func(yield func(Place[M], error) bool) {
		for here, next := range Places(slices.Values(members), func(a, b M) bool { return sequence(a) == sequence(b) }) {
			if p, err := Take(w, here, next); !yield(p, err) || err != nil {
				return
			}
		}
	}
}

// Places yields each run of members that are at the same place, with the run
// after it. It holds no more than those two.
func Places[M any](sorted iter.Seq[M], same func(a, b M) bool) iter.Seq2[[]M, []M] {
	return func(yield func(here, next []M) bool) {
		var here, next []M
		for m := range sorted {
			if len(next) > 0 && !same(next[0], m) {
				if len(here) > 0 && !yield(here, next) {
					return
				}
				here, next = next, nil
			}
			next = append(next, m)
		}
		if (len(here) == 0 || yield(here, next)) && len(next) > 0 {
			yield(next, nil)
		}
	}
}

// Take moves w on by one of the members here. It prefers a sound receipt, then
// one that a member of the next place goes on from, then the first.
func Take[M Member](w *agentreceipt.Walk, here, next []M) (Place[M], error) {
	p, best, continued := Place[M]{Members: here}, -1, map[string]bool{}
	for _, m := range next {
		if s := m.Claims(); len(here) > 1 && s != nil && s.Chain.Previous != "" {
			continued[s.Chain.Previous] = true
		}
	}
	for i, m := range here {
		s := m.Claims()
		report, err := m.Check(w.Key(s))
		if err != nil {
			return p, err
		}
		merit := 2 * slices.Index([]receipt.Verdict{receipt.Invalid, receipt.Unverified, receipt.Valid}, report.Verdict())
		if s != nil && (continued[s.Hash] || continued[s.Chain.AltHash]) {
			merit++
		}
		if p.Reports = append(p.Reports, report); merit > best {
			best, p.Line = merit, i
		}
	}
	p.Result = w.Take(agentreceipt.Step{Summary: here[p.Line].Claims(), Check: func(*identity.PublicKey) receipt.Report { return p.Reports[p.Line] }})
	return p, nil
}
