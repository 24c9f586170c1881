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

// Follow sorts the members by sequence, and takes w through them. At a fork it
// prefers a sound receipt, then one that the chain goes on from, then the first.
func Follow[M Member](w *agentreceipt.Walk, members []M) iter.Seq2[Place[M], error] {
	sequence := func(m M) int64 { return m.Claims().Chain.Sequence }
	slices.SortStableFunc(members, func(a, b M) int { return cmp.Compare(sequence(a), sequence(b)) })
	continued := map[string]bool{}
	for _, m := range members {
		continued[m.Claims().Chain.Previous] = true
	}
	delete(continued, "")
	return func(yield func(Place[M], error) bool) {
		for rest := members; len(rest) > 0; {
			var p Place[M]
			for best, at := -1, sequence(rest[0]); len(rest) > 0 && sequence(rest[0]) == at; rest = rest[1:] {
				s := rest[0].Claims()
				report, err := rest[0].Check(w.Key(s))
				if err != nil {
					yield(p, err)
					return
				}
				merit := 2 * slices.Index([]receipt.Verdict{receipt.Invalid, receipt.Unverified, receipt.Valid}, report.Verdict())
				if continued[s.Hash] || continued[s.Chain.AltHash] {
					merit++
				}
				if merit > best {
					best, p.Line = merit, len(p.Members)
				}
				p.Members, p.Reports = append(p.Members, rest[0]), append(p.Reports, report)
			}
			p.Result = w.Take(agentreceipt.Step{Summary: p.Members[p.Line].Claims(), Check: func(*identity.PublicKey) receipt.Report { return p.Reports[p.Line] }})
			if !yield(p, nil) {
				return
			}
		}
	}
}
