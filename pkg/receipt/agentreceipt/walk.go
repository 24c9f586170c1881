package agentreceipt

import (
	"errors"
	"sync/atomic"

	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
)

// A Step is one receipt of a chain, wherever it is kept.
type Step struct {
	// Summary is nil if the receipt is malformed, or of a later version.
	Summary *receipt.Summary
	// Check verifies the receipt, given the key for [receipt.Options.ChainKey].
	Check func(key *identity.PublicKey) receipt.Report
}

// A Walk follows a chain step by step. To the rules of [Chain] it adds the
// receipts' own checks, each under the key that holds the chain at that place.
// The zero Walk stands before the first receipt.
type Walk struct {
	Chain
	holder atomic.Pointer[holder]
	tally  tally
}

type holder struct {
	issuer string
	key    *identity.PublicKey
}

// Resume returns a Walk that stands after last, with the chain rotated to key
// unless that is nil. Its Result knows nothing of the receipts before.
func Resume(last receipt.Summary, key *identity.PublicKey) *Walk {
	w := new(Walk)
	w.Add(last)
	w.holder.Store(&holder{last.Signer, key})
	return w
}

// Key returns the key to which the chain of s has been rotated so far, or nil.
func (w *Walk) Key(s *receipt.Summary) *identity.PublicKey {
	if h := w.holder.Load(); h != nil && s != nil && h.issuer == s.Signer {
		return h.key
	}
	return nil
}

// Ahead checks a step early, on the guess that no rotation comes before it.
// Other goroutines may call it while the walk goes on.
func (w *Walk) Ahead(s Step) Step {
	guess := w.Key(s.Summary)
	report := s.Check(guess)
	return Step{s.Summary, func(key *identity.PublicKey) receipt.Report {
		if key == guess {
			return report
		}
		return s.Check(key)
	}}
}

// Take judges s as the chain's next receipt, also after a break.
func (w *Walk) Take(s Step) ReceiptResult {
	r := ReceiptResult{Index: w.length, Summary: s.Summary, Report: s.Check(w.Key(s.Summary))}
	if w.tally.add(r.Index, r.Report); s.Summary == nil {
		if errors.Is(r.Report.Err(), errors.ErrUnsupported) {
			w.addUnread()
		} else {
			r.Break = w.addMalformed(r.Report.Err())
		}
		return r
	}
	if r.Break = w.Add(*s.Summary); r.Break == nil && r.Report.Verdict() == receipt.Invalid {
		r.Break = w.breakAt(r.Index, CauseReceipt, r.Report.Err().Error())
	}
	if s.Summary.Signer == w.first.Signer && r.Report.Check(CheckKeyRotation).Result == receipt.Passed {
		w.holder.Store(&holder{s.Summary.Signer, s.Summary.Chain.NextKey})
	}
	return r
}

// Result is [Chain.Result], with the receipts' own reports summed up.
func (w *Walk) Result(expect Expect) ChainResult {
	result, report := w.Chain.Result(expect), w.tally.report()
	report.Merge(result.Report)
	result.Report = report
	return result
}
