package catalog

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
)

// maxDepth bounds a tree of delegations in each direction.
const maxDepth = 32

var tooDeep = fmt.Sprintf("delegations were followed only %d deep", maxDepth)

// A lineage is the chains on the way to one, to notice a circle.
type lineage []*heldChain

func (l lineage) has(signer, id string) bool {
	return slices.ContainsFunc(l, func(c *heldChain) bool { return c.signer == signer && c.id == id })
}

// chain returns one agent's chain, or nil if the log shows none of it.
func (v *survey) chain(ctx context.Context, signer, id string) (*heldChain, error) {
	if v.spent() {
		return nil, nil
	}
	held, _, err := v.chains(ctx, id, signer)
	if err != nil || len(held) == 0 {
		return nil, err
	}
	return held[0], nil
}

// findAncestors follows c's claim to have been delegated, and judges c by it. What
// its parent claims in turn is not c's doing, and is read on the others' allowance.
func (v *survey) findAncestors(ctx context.Context, c *heldChain, others *survey) error {
	others.partial = ""
	for path := (lineage{c}); ; {
		child := path[len(path)-1]
		if child == nil || child.Result.Parent == nil {
			break
		}
		if len(path) > maxDepth {
			others.partial = tooDeep
			break
		}
		claim := child.Result.Parent
		if path.has(claim.Signer, claim.Chain) {
			d := delegation(nil, child, len(path))
			d.Verdict, d.Detail = string(receipt.Invalid), "the delegations run in a circle"
			c.Ancestors = append(c.Ancestors, d)
			break
		}
		reader := others
		if child == c {
			reader = v
		}
		parent, err := reader.chain(ctx, claim.Signer, claim.Chain)
		if err != nil {
			return err
		}
		c.Ancestors, path = append(c.Ancestors, delegation(parent, child, len(path))), append(path, parent)
	}
	if c.MoreDelegations = others.partial; len(c.Ancestors) == 0 {
		return nil
	}
	switch d, report := c.Ancestors[0], &c.Result.Report; receipt.Verdict(d.Verdict) {
	case receipt.Valid:
		report.Pass(agentreceipt.CheckDelegation, "delegated by "+textfile.Quote(d.ParentAgent)+" in "+textfile.Quote(d.ParentReceipt))
	case receipt.Invalid:
		report.Fail(agentreceipt.CheckDelegation, "", errors.New(d.Detail))
	default:
		report.Skip(agentreceipt.CheckDelegation, d.Detail, nil)
	}
	return nil
}

// descendants returns the chains that claim c as their parent, and theirs.
func (v *survey) descendants(ctx context.Context, c *heldChain, path lineage) (below []api.Delegation, _ error) {
	if path = append(slices.Clone(path), c); len(path) > maxDepth {
		v.partial = tooDeep
		return nil, nil
	}
	type name struct{ signer, id string }
	var children []name
	seen := map[name]bool{}
	_, err := v.oldestFirst(ctx, v.visible.and(entry.Fact{Kind: entry.ParentChain, Value: c.id}), func(rec *entry.Record) {
		if n := (name{rec.Summary.Signer, rec.Summary.Chain.ID}); rec.Summary.Chain.Parent.Signer == c.signer && !seen[n] && !path.has(n.signer, n.id) {
			seen[n], children = true, append(children, n)
		}
	})
	if err != nil {
		return nil, err
	}
	for _, n := range children {
		child, err := v.chain(ctx, n.signer, n.id)
		if err != nil {
			return nil, err
		}
		// A chain that names several parents belongs under the first.
		if child == nil || child.Result.Parent == nil || child.Result.Parent.Chain != c.id || child.Result.Parent.Signer != c.signer {
			continue
		}
		further, err := v.descendants(ctx, child, path)
		if err != nil {
			return nil, err
		}
		below = append(append(below, delegation(c, child, len(path))), further...)
	}
	return below, nil
}

// delegation judges a child's claim. The parent is nil if it is not to be seen.
func delegation(parent, child *heldChain, depth int) api.Delegation {
	claim := child.Result.Parent
	verdict, detail := checkClaim(parent, child)
	return api.Delegation{
		Depth: depth, Agent: child.signer, Chain: child.id, Verdict: string(verdict), Detail: detail,
		ParentAgent: claim.Signer, ParentChain: claim.Chain, ParentReceipt: claim.Receipt,
	}
}

func checkClaim(parent, child *heldChain) (receipt.Verdict, string) {
	if parent == nil {
		return receipt.Unverified, "the parent chain is not among the entries that were read"
	}
	switch fault := parent.Result.Report.Fault(); {
	case fault != nil && fault.Result == receipt.Failed:
		return receipt.Invalid, "the parent chain is invalid: " + fault.Detail
	case fault != nil:
		return receipt.Unverified, "the parent chain could not be checked: " + fault.Detail
	}
	mayBeElsewhere := parent.Result.Status == agentreceipt.Unknown
	for _, link := range parent.Links {
		if mayBeElsewhere = mayBeElsewhere || link.Erased; link.Receipt != child.Result.Parent.Receipt {
			continue
		}
		if err := child.walk.CheckParent(parent.members[link.Hash].Summary); err != nil {
			return receipt.Invalid, err.Error()
		}
		return receipt.Valid, ""
	}
	missing := "the parent chain has no receipt " + textfile.Quote(child.Result.Parent.Receipt)
	if mayBeElsewhere {
		return receipt.Unverified, missing + ", which may be erased or still to come"
	}
	return receipt.Invalid, missing
}
