package agentreceipt

import (
	"errors"
	"fmt"
	"iter"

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
	var w Walk
	for step := range parallel.Map(receipts, 0, func(data []byte) Step { return w.Ahead(stepOf(data, opts.Options)) }) {
		if result := w.Take(step); opts.Each != nil {
			opts.Each(result)
		}
	}
	result := w.Result(opts.Expect)
	if opts.Parent != nil {
		w.verifyParent(&result.Report, opts.Parent, opts.Options)
	} else if result.Parent != nil {
		skipDelegation(&result.Report, result.Parent)
	}
	return result
}

func (c *Chain) verifyParent(report *receipt.Report, receipts iter.Seq[[]byte], opts receipt.Options) {
	claimed := c.delegation.parent
	if claimed == nil {
		report.Fail(CheckDelegation, "", errNotDelegated)
		return
	}
	opts.Input, opts.Output = nil, nil // they are the child's
	var delegating receipt.Summary
	parent := VerifyChain(receipts, ChainOptions{Options: opts, Each: func(r ReceiptResult) {
		if delegating.Chain == nil && r.Summary != nil && r.Summary.ID == claimed.Receipt {
			delegating = *r.Summary
		}
	}})
	switch fault, err := parent.Report.Fault(), c.CheckParent(delegating); {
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

func stepOf(data []byte, opts receipt.Options) Step {
	r, err := Parse(data)
	if err != nil {
		return Step{Check: func(*identity.PublicKey) (report receipt.Report) {
			if errors.Is(err, errors.ErrUnsupported) {
				report.Lack(CheckSchema, "", err, nil)
			} else {
				report.Fail(CheckSchema, CodeMalformed, err)
			}
			return report
		}}
	}
	return Step{new(r.Summary()), func(key *identity.PublicKey) receipt.Report {
		opts.ChainKey = key
		return r.verify(opts)
	}}
}
