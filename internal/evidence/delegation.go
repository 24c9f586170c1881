package evidence

import (
	"context"
	"errors"
	"fmt"

	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/evidence/export"
	"github.com/scittd/scittd/internal/locallog"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
)

// A chainOutcome is what its children need to know of a chain.
type chainOutcome struct {
	// fault is nil if it is valid.
	fault *receipt.Check
	// whole says that it claims to leave nothing out.
	whole bool
	// delegating holds, by ID, its receipts that some chain names as its parent.
	delegating map[string]receipt.Summary
}

// readParents judges what is at Verifier.Parent. What is asked of the children is
// not asked of it, and it is told of only in their reports.
func (r *run) readParents(ctx context.Context) error {
	opts := r.Options
	opts.Proof, opts.LogReceipts, opts.ProbeDigest = nil, nil, ""
	out := new(firstFault)
	r.parents = newRun(&Verifier{Options: opts, AllowGaps: r.AllowGaps, Out: out})
	defer r.parents.shelf.close()
	r.parents.forChild, r.parents.delegating = true, r.delegating
	r.parents.gather(ctx, []string{r.Parent})
	r.parents.judge(ctx)
	if err := errors.Join(r.parents.problems...); err != nil {
		return fmt.Errorf("--parent: %w", err)
	} else if len(r.parents.chains) == 0 && r.parents.verdicts[receipt.Invalid] == 0 {
		return fmt.Errorf("--parent: %s holds no chain of Agent Receipts", r.Parent)
	}
	r.parentFault = out.fault
	return nil
}

// checkDelegation holds a chain against the one that it names as its parent.
func (t *trail) checkDelegation(result *agentreceipt.ChainResult) {
	const check = agentreceipt.CheckDelegation
	r, report, claimed := t.run, &result.Report, result.Parent
	if claimed == nil {
		if r.parents != nil {
			report.Fail(check, "", t.walk.CheckParent(receipt.Summary{}))
		}
		return
	}
	name := chainName{claimed.Signer, claimed.Chain}
	held, parent := r.chains[name], &chainOutcome{}
	if r.parents != nil {
		held = r.parents.chains[name]
	}
	switch {
	case held == nil && r.parents == nil:
		report.Skip(check, "delegated by "+textfile.Quote(claimed.Signer)+", whose chain was not supplied", &receipt.Need{Input: "parent", For: claimed.Chain})
		return
	case held == nil:
		report.Fail(check, "", fmt.Errorf("%s has no chain %s of the delegator %s", r.Parent, textfile.Quote(claimed.Chain), textfile.Quote(claimed.Signer)))
		return
	case held.outcome == nil:
		report.Lack(check, "", errors.New("the chain is said to be among its own ancestors"), nil)
		return
	}
	if *parent = *held.outcome; r.parentFault != nil {
		parent.fault = r.parentFault
	}
	delegating, found := parent.delegating[claimed.Receipt]
	switch fault, err := parent.fault, t.walk.CheckParent(delegating); {
	case fault != nil && fault.Result == receipt.Failed:
		report.Fail(check, fault.Code, fmt.Errorf("the parent chain is invalid: %s", describe(fault)))
	case r.parents == nil && (!found && !parent.whole || fault != nil):
		report.Skip(check, "the receipt that delegated it is not among those that were verified", &receipt.Need{Input: "parent", For: claimed.Chain})
	case err != nil && r.parents == nil && !t.unproven && claimed.Signer != t.signer:
		report.Skip(check, "it does not fit the chain that it names as its parent", &receipt.Need{Input: "parent", For: claimed.Chain})
		t.falseClaim = "it claims to be delegated by " + textfile.Quote(claimed.Signer) + ", but " + err.Error()
	case err != nil:
		report.Fail(check, "", err)
	case fault != nil:
		report.Lack(check, fault.Code, fmt.Errorf("the parent chain could not be checked: %s", describe(fault)), fault.Needs)
	default:
		report.Pass(check, "delegated by "+textfile.Quote(claimed.Signer)+" in "+textfile.Quote(claimed.Receipt))
	}
}

// describe keeps a message from growing with each generation.
func describe(fault *receipt.Check) string {
	if fault.Name == agentreceipt.CheckDelegation {
		return "see its own delegation"
	}
	return fault.Name + ": " + fault.Detail
}

// A firstFault is a Reporter that keeps the first failed check outside any chain.
type firstFault struct{ fault *receipt.Check }

func (f *firstFault) note(report receipt.Report) error {
	if f.fault == nil && report.Verdict() == receipt.Invalid {
		f.fault = report.Fault()
	}
	return nil
}

func (f *firstFault) Skipped(_, _ string)                     {}
func (f *firstFault) Link(Link)                               {}
func (f *firstFault) Chain(Chain) error                       { return nil }
func (f *firstFault) Fork(Fork) error                         { return nil }
func (f *firstFault) Entry(Finding) error                     { return nil }
func (f *firstFault) Finding(found Finding) error             { return f.note(found.Report) }
func (f *firstFault) Bundle(_ string, r *export.Result) error { return f.note(r.Report) }

func (f *firstFault) LocalLog(_ string, r *locallog.Result) error { return f.note(r.Report) }
