package evidence

import (
	"cmp"
	"context"
	"fmt"
	"iter"

	"github.com/scittd/scittd/internal/base/parallel"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/verify"
)

// isAlone reports whether a chain is one receipt: the proof of one action, which
// does not claim to show the others. A list of chains does claim that of each.
func (r *run) isAlone(c *heldChain) bool {
	return c.members[0].sequence == c.members[len(c.members)-1].sequence && !c.amongChains && !r.wantsChain() && (!r.forChild || !c.listed)
}

// isExcerpt reports whether a container's piece is from a trusted log, which may
// show only what it was asked for. A proof that lacks its key has no verdict anyway.
func isExcerpt(p *piece) bool { return p.logged() || p.result.Check(verify.CheckInclusion).Required }

// judgeGap lets receipts be missing before one, if the evidence does not claim to
// be whole there. That one may still not link into another chain.
func (t *trail) judgeGap(p *piece, broken *agentreceipt.Break, vouched, excerpt bool) *agentreceipt.Break {
	if broken == nil || broken.Cause != agentreceipt.CauseSequence {
		return broken
	}
	if other := t.run.linkTargets[p.Claims().Chain.Previous]; other != (chainName{}) && other != t.chainName {
		cause := agentreceipt.CauseIssuer
		if other.id != t.id {
			cause = agentreceipt.CauseChainID
		}
		detail := fmt.Sprintf("sequence %d links to a receipt of the chain %s of %s", p.sequence, textfile.Quote(other.id), textfile.Quote(other.signer))
		if !excerpt || other.signer == t.signer {
			return &agentreceipt.Break{Index: broken.Index, Cause: cause, Detail: detail}
		}
		t.falseClaim = cmp.Or(t.falseClaim, detail)
	}
	// Any local log may go on from another. But anyone can make one, so only under
	// a trusted seal does it excuse a gap between files.
	if t.run.AllowGaps || !t.run.wantsWhole() && (t.alone || excerpt || t.lastExcerpt || vouched && t.last == 0) {
		t.missing += p.sequence - t.last - 1
		return nil
	}
	return broken
}

// checkSignature verifies a piece again if its chain's key was guessed wrong, and
// allows for a rotation among the receipts that are missing before it.
func (t *trail) checkSignature(p *piece) {
	if key := t.walk.Key(p.Claims()); p.key != key && !p.key.Equal(key) {
		p.key = key
		p.verify()
	}
	t.rotated = t.rotated || passed(p.result, agentreceipt.CheckKeyRotation)
	keyUnknown := t.namesakes != nil && t.rotated
	certain := !keyUnknown && (p.sequence == t.heldAt || p.sequence == t.last+1 && t.missing == 0)
	if certain || p.result.Check(receipt.CheckSignature).Result != receipt.Failed {
		return
	}
	c := checkOf(&p.result.Report, receipt.CheckSignature)
	c.Detail += "; if the chain changed its key earlier, name the receipts that did so too"
	// A log verifies what names its own key, and admits no other without a rotation.
	if keyUnknown || p.result.Inclusion != nil && identity.HoldsKey(t.signer) {
		c.Result, c.Required = receipt.NotChecked, true
		concluded(p.result)
	}
}

// findLinkTargets finds out in which chains the receipts are that others link to
// across a gap. With no gap, it reads nothing.
func (r *run) findLinkTargets(ctx context.Context) {
	if len(r.chains) < 2 {
		return
	}
	for s := range r.summaries(ctx, func(before, sequence int64) bool { return sequence > before+1 }) {
		r.linkTargets[s.Chain.Previous] = chainName{}
	}
	if delete(r.linkTargets, ""); len(r.linkTargets) == 0 {
		return
	}
	for s := range r.summaries(ctx, func(_, _ int64) bool { return true }) {
		for _, hash := range []string{s.Hash, s.Chain.AltHash} {
			if _, wanted := r.linkTargets[hash]; wanted {
				r.linkTargets[hash] = nameOf(s)
			}
		}
	}
}

// summaries parses the members of all chains that are picked by their sequence
// and that of the place before.
func (r *run) summaries(ctx context.Context, pick func(before, sequence int64) bool) iter.Seq[*receipt.Summary] {
	picked := func(yield func(slot) bool) {
		for _, c := range r.chains {
			var before, here int64
			for _, m := range c.members {
				if m.sequence != here {
					before, here = here, m.sequence
				}
				if ctx.Err() != nil || pick(before, here) && !yield(m.slot) {
					return
				}
			}
		}
	}
	parse := func(at slot) *receipt.Summary {
		d := r.shelf.get(at)
		if d.vouched {
			return readVoucher(d.Data).Receipt
		}
		return summaryOf(d.payload())
	}
	return func(yield func(*receipt.Summary) bool) {
		for s := range parallel.Map(picked, 0, parse) {
			if s != nil && s.Chain != nil && !yield(s) {
				return
			}
		}
	}
}
