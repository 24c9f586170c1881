package evidence

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/base/parallel"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/receipt/sep2787"
)

// A gathering is all the receipts and statements of some files, sorted by what
// they claim. It takes 32 bytes for each.
type gathering struct {
	shelf shelf
	// units are in the order in which they first turned up.
	units        []unit
	chains       map[chainName]*heldChain
	attestations attestations
	// delegating holds the IDs of the receipts that some chain names as its parent.
	delegating map[string]bool
	// linkTargets holds the hashes that receipts link to across a gap, and the
	// chain, if any, in which each turned up.
	linkTargets map[string]chainName
	// pieces counts the documents and containers.
	pieces int
	// lastChain and lastSequence are where the list being read has got to.
	lastChain    *heldChain
	lastSequence int64
}

func newGathering() gathering {
	return gathering{chains: map[chainName]*heldChain{}, attestations: attestations{}, delegating: map[string]bool{}, linkTargets: map[string]chainName{}}
}

// A unit is a chain, or else one document.
type unit struct {
	slot
	chain *heldChain
}

// A heldChain is what the files have of one chain.
type heldChain struct {
	chainName
	members []heldMember
	// listed says that some of it is in a list of receipts, and amongChains that
	// the list holds another chain too.
	listed, amongChains bool
	// parents are the chains that its receipts claim to be delegated by.
	parents []chainName
	// damage is a fault of a list that holds it, between or after the receipts.
	damage error
	// queued says that it has its turn, and outcome is set once it has had it.
	queued  bool
	outcome *chainOutcome
}

type heldMember struct {
	slot
	sequence int64
}

// gather reads the files. Bundles, local logs and forks are judged on the way.
func (r *run) gather(ctx context.Context, paths []string) {
	// A step's first half runs on any core, and its second in order.
	type step func() func()
	steps := func(yield func(step) bool) {
		then := func(f func()) bool { return yield(func() func() { return f }) }
		for s, err := range sources(ctx, paths) {
			if err != nil {
				if !then(func() { r.problem(err) }) {
					return
				}
				continue
			}
			more := true
			switch why, check := s.stray(), r.container(s.kind); {
			case why != "":
				more = then(func() { r.Out.Skipped(s.Path, why) })
			case check != nil:
				done := make(chan struct{}) // the source is open only until the next
				if more = then(func() { r.checkWhole(ctx, s, check); close(done) }); more {
					<-done
				}
			default:
				if s.kind == kindOther && !s.found && s.posesAsStatement() {
					s.kind = kindStatement
				}
				for d := range s.documents(ctx) {
					if ctx.Err() != nil || !yield(func() func() { c := d.claim(); return func() { r.hold(d, c) } }) {
						return
					}
				}
				if s.several {
					more = then(func() { r.lastChain = nil })
				}
			}
			if !more {
				return
			}
		}
	}
	for finish := range parallel.Map(steps, 0, func(s step) func() { return s() }) {
		finish()
	}
	for _, c := range r.chains {
		slices.SortStableFunc(c.members, func(a, b heldMember) int { return cmp.Compare(a.sequence, b.sequence) })
	}
}

// hold shelves a document until its turn.
func (r *run) hold(d Document, c claim) {
	r.pieces++
	switch {
	case d.Err != nil && IsBad(d.Err) && r.lastChain != nil:
		r.lastChain.damage = cmp.Or(r.lastChain.damage, fmt.Errorf("%s: %w", d.place(), d.Err))
		return
	case d.Err != nil:
		f := d.finding(unread(d.Err))
		if !d.statement && !d.listed {
			f.Kind = "file"
		}
		r.report(f)
		return
	}
	// What is asked of a chain is asked also of a bare receipt by itself.
	inList := d.listed
	d.listed = d.listed || c.chained() && !d.statement && !d.vouched && (r.wantsChain() || r.forChild)
	at, err := r.shelf.put(d)
	switch {
	case err != nil:
		r.problem(fmt.Errorf("%s: %w", d.place(), err))
	case c.chained():
		held, link := r.chainNamed(nameOf(c.summary)), c.summary.Chain
		held.members, held.listed = append(held.members, heldMember{at, link.Sequence}), held.listed || d.listed
		if inList && r.lastChain != nil && r.lastChain != held {
			held.amongChains, r.lastChain.amongChains = true, true
		}
		if link.Parent != nil {
			r.claimParent(held, link.Parent)
		}
		if inList {
			r.lastChain, r.lastSequence = held, link.Sequence
		}
	case r.lastChain != nil && (c.format == agentreceipt.Name || c.format == "" && isBroken(d)):
		// It cannot say where it belongs, so it stands where it was found.
		r.lastSequence++
		r.lastChain.members = append(r.lastChain.members, heldMember{at, r.lastSequence})
	default:
		if r.units = append(r.units, unit{slot: at}); c.format == sep2787.AttestationName && c.summary != nil {
			r.attestations.add(c.summary, at)
		}
	}
}

func isBroken(d Document) bool {
	_, err := jsontree.Parse(d.Data)
	return err != nil
}

func (g *gathering) chainNamed(name chainName) *heldChain {
	if g.chains[name] == nil {
		g.chains[name] = &heldChain{chainName: name}
		g.units = append(g.units, unit{chain: g.chains[name]})
	}
	return g.chains[name]
}

func (g *gathering) claimParent(c *heldChain, parent *receipt.Delegation) {
	g.delegating[parent.Receipt] = true
	if name := (chainName{parent.Signer, parent.Chain}); len(c.parents) == 0 || c.parents[len(c.parents)-1] != name {
		c.parents = append(c.parents, name)
	}
}
