package agentreceipt

import (
	"fmt"
	"iter"
	"sync/atomic"

	"github.com/scittd/scittd/internal/base/parallel"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
)

// ChainOptions is what a verifier knows from outside a chain.
type ChainOptions struct {
	// Options applies to every receipt. Its Keys give the key that the chain
	// starts with, and must be safe for concurrent use.
	receipt.Options
	Expect Expect
	// Parent, if set, is the chain that must have delegated this one. It is
	// read once, after this one, and verified with the same Options.
	Parent iter.Seq[[]byte]
	// Each, if set, is called for every receipt, in order, also after a break.
	Each func(ReceiptResult)
}

// A ReceiptResult is the judgement of one receipt of a chain.
type ReceiptResult struct {
	// Index counts receipts from 0.
	Index int `json:"index"`
	// Summary is nil if the receipt is malformed.
	Summary *receipt.Summary `json:"summary,omitempty"`
	// Report holds the checks of the receipt itself.
	Report receipt.Report `json:"report"`
	// Break is set if the receipt is invalid or does not follow the one before.
	Break *Break `json:"break,omitempty"`
}

// VerifyChain verifies the receipts of one chain, given in order. It uses every
// core, and keeps a few dozen bytes for each receipt. It reads receipts on
// another goroutine, and they must not share a buffer.
//
// After a valid key rotation, only the new key is accepted. The result's Report
// sums up the receipts' own: for each check the first of its worst results, and
// for each kind of warning the first, with a count.
func VerifyChain(receipts iter.Seq[[]byte], opts ChainOptions) ChainResult {
	v := &chainVerifier{opts: opts.Options}
	for checked := range parallel.Map(receipts, 0, v.check) {
		if result := v.add(checked); opts.Each != nil {
			opts.Each(result)
		}
	}
	result := v.chain.Result(opts.Expect)
	report := v.tally.report()
	report.Merge(result.Report)
	if opts.Parent != nil {
		v.verifyParent(&report, opts.Parent)
	} else if result.Parent != nil {
		skipDelegation(&report, result.Parent)
	}
	result.Report = report
	return result
}

type chainVerifier struct {
	opts    receipt.Options
	rotated atomic.Pointer[rotatedKey]
	chain   Chain
	tally   tally
}

type rotatedKey struct {
	issuer string
	key    *identity.PublicKey
}

// keyFor returns the key that the issuer of r has rotated to so far, or nil.
func (v *chainVerifier) keyFor(r *Receipt) *identity.PublicKey {
	if rotated := v.rotated.Load(); rotated != nil && rotated.issuer == r.summary.Signer {
		return rotated.key
	}
	return nil
}

type checkedReceipt struct {
	receipt *Receipt // nil if it is malformed
	rotated *identity.PublicKey
	report  receipt.Report
}

// check runs ahead of add, on the guess that no rotation lies between them.
func (v *chainVerifier) check(data []byte) (c checkedReceipt) {
	r, err := Parse(data)
	if err != nil {
		c.report.Fail(CheckSchema, CodeMalformed, err)
		return c
	}
	key := v.keyFor(r)
	return checkedReceipt{r, key, r.verify(v.opts, key)}
}

func (v *chainVerifier) add(c checkedReceipt) ReceiptResult {
	result := ReceiptResult{Index: v.chain.length, Report: c.report}
	if r := c.receipt; r == nil {
		result.Break = v.chain.addMalformed(c.report.Err())
	} else {
		if key := v.keyFor(r); key != c.rotated {
			result.Report = r.verify(v.opts, key)
		}
		result.Summary = new(r.Summary())
		result.Break = v.chain.Add(r.summary)
		if result.Break == nil && result.Report.Verdict() == receipt.Invalid {
			result.Break = v.chain.breakAt(result.Index, CauseReceipt, result.Report.Err().Error())
		}
		if issuer := r.summary.Signer; issuer == v.chain.first.Signer && result.Report.Check(CheckKeyRotation).Result == receipt.Passed {
			v.rotated.Store(&rotatedKey{issuer, r.summary.Chain.NextKey})
		}
	}
	v.tally.add(result.Index, result.Report)
	return result
}

func (v *chainVerifier) verifyParent(report *receipt.Report, receipts iter.Seq[[]byte]) {
	claimed := v.chain.delegation.parent
	if claimed == nil {
		report.Fail(CheckDelegation, "", errNotDelegated)
		return
	}
	var delegating receipt.Summary
	parent := VerifyChain(receipts, ChainOptions{Options: v.opts, Each: func(r ReceiptResult) {
		if delegating.Chain == nil && r.Summary != nil && r.Summary.ID == claimed.Receipt {
			delegating = *r.Summary
		}
	}})
	switch fault, err := parent.Report.Fault(), v.chain.CheckParent(delegating); {
	case fault != nil && fault.Result == receipt.Failed:
		report.Fail(CheckDelegation, fault.Code, fmt.Errorf("the parent chain is invalid: %w", parent.Report.Err()))
	case err != nil:
		report.Fail(CheckDelegation, "", err)
	case fault != nil:
		report.Lack(CheckDelegation, fault.Code, fmt.Errorf("the parent chain could not be checked: %w", parent.Report.Err()), fault.Needs)
	default:
		report.Pass(CheckDelegation, "delegated by "+textfile.Quote(claimed.Signer)+" in "+textfile.Quote(claimed.Receipt))
	}
}
