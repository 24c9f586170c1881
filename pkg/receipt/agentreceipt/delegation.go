package agentreceipt

import (
	"errors"
	"fmt"

	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/pkg/receipt"
)

// A delegation is what a chain's receipts say about whose task they do. Usually
// only the first names the parent, but what it names binds them all.
type delegation struct {
	parent    *receipt.Delegation
	principal *string
	conflict  error
}

func (d *delegation) add(s receipt.Summary) {
	if d.parent == nil {
		d.parent = s.Chain.Parent
	}
	acts := !isHousekeeping(s)
	if d.principal == nil && acts {
		d.principal = new(s.Principal)
	}
	switch {
	case d.conflict != nil:
	case s.Chain.Parent != nil && *s.Chain.Parent != *d.parent:
		d.conflict = fmt.Errorf("the chain names a second parent at sequence %d", s.Chain.Sequence)
	case acts && s.Principal != *d.principal:
		d.conflict = fmt.Errorf("the principal changes to %s at sequence %d", textfile.Quote(s.Principal), s.Chain.Sequence)
	}
}

// isHousekeeping reports whether a receipt records no work for anyone, but that
// the emitter changed its key, lost events or shut down.
func isHousekeeping(s receipt.Summary) bool {
	const nobody = "did:user:unknown"
	event := s.Action == rotateAction && s.Chain.NextKey != nil || s.Action == interruptAction && s.Chain.Terminal != "" || s.Action == dropAction
	return event && (s.Principal == nobody || s.Principal == s.Signer || s.Principal == s.ID)
}

var errNotDelegated = errors.New("the chain does not claim to have been delegated")

// CheckParent checks that the chain was delegated in the given receipt, and
// that all of it, but the emitter's housekeeping, acts for that receipt's
// principal. [ChainResult.Parent] says which receipt to look for; the caller
// must have verified it and its chain.
func (c *Chain) CheckParent(parent receipt.Summary) error {
	switch d := c.delegation; {
	case d.parent == nil:
		return errNotDelegated
	case parent.Chain == nil || parent.ID != d.parent.Receipt:
		return fmt.Errorf("the parent chain has no receipt %s", textfile.Quote(d.parent.Receipt))
	case parent.Chain.ID != d.parent.Chain:
		return fmt.Errorf("parent_chain_id is %s, but the parent chain is %s", textfile.Quote(d.parent.Chain), textfile.Quote(parent.Chain.ID))
	case parent.Signer != d.parent.Signer:
		return fmt.Errorf("the delegator is %s, but the parent chain's issuer is %s", textfile.Quote(d.parent.Signer), textfile.Quote(parent.Signer))
	case d.principal != nil && parent.Principal != *d.principal:
		return fmt.Errorf("the principal is %s, but the parent's is %s", textfile.Quote(*d.principal), textfile.Quote(parent.Principal))
	default:
		return d.conflict
	}
}
