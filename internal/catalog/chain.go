package catalog

import (
	"cmp"
	"context"
	"maps"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/scitt"
)

// Chains is the answer of [Catalog.Chains].
type Chains = api.Chains[agentreceipt.ChainResult]

// Chain is one of them.
type Chain = api.Chain[agentreceipt.ChainResult]

// Chains judges the chains with an ID: one for each verified signer.
func (c *Catalog) Chains(ctx context.Context, scope entry.Scope, q api.ChainQuery) (all Chains, _ error) {
	if q.ID == "" {
		return all, badQuery("name a chain")
	}
	v, err := c.newSurvey(ctx, scope, api.Filter{})
	if err != nil {
		return all, err
	}
	if all, err = v.reportChains(ctx, q); err == nil && len(all.Chains) == 0 {
		suspects := []entry.Fact{{Kind: entry.Agent, Value: q.Agent}}
		if all.Unverified == 0 && q.Agent == "" {
			suspects = append(suspects, entry.Fact{Kind: entry.Chain, Value: q.ID})
		}
		err = mistake(suspects...)
	}
	return all, err
}

func (v *survey) reportChains(ctx context.Context, q api.ChainQuery) (all Chains, _ error) {
	fresh := *v
	held, unverified, err := v.chains(ctx, q.ID, q.Agent)
	if err == nil && q.Agent == "" && v.partial != "" {
		v.partial += ": anyone can use a chain ID, so name the agent"
		fresh.deadline = deadlineOf(ctx)
		err = fresh.judgeApart(ctx, held)
	}
	if err != nil {
		return all, err
	}
	others := v.aside(reportEntries, reportBytes/4)
	for _, c := range held {
		if err := v.findAncestors(ctx, c, others); err != nil {
			return all, err
		}
	}
	for _, c := range held {
		if others.partial = ""; !q.Alone {
			if c.Descendants, err = others.descendants(ctx, c, nil); err != nil {
				return all, err
			}
		}
		c.Agent, c.ID, c.Verdict, c.MoreDelegations = c.signer, c.id, string(c.Result.Report.Verdict()), cmp.Or(c.MoreDelegations, others.partial)
		all.Chains = append(all.Chains, c.Chain)
	}
	all.Unverified, all.Partial, all.Limited = unverified, v.partial, !v.visible.scope.Allows("")
	return all, nil
}

// judgeApart reads chains again that did not fit together, one signer at a time.
// Whoever used the ID first goes first, so latecomers cannot crowd it out.
func (v *survey) judgeApart(ctx context.Context, held []*heldChain) error {
	for i, c := range held {
		if c.signer == "" {
			continue
		}
		alone, err := v.chain(ctx, c.signer, c.id)
		if err != nil || alone == nil || v.partial != "" {
			return err
		}
		held[i] = alone
	}
	return nil
}

// A heldChain is what the log has of one chain.
type heldChain struct {
	Chain
	signer, id string
	principal  string
	members    map[string]*member // by hash
	walk       agentreceipt.Walk
}

// A member is a receipt of a chain, or what an erasure kept of one.
type member struct {
	receipt.Summary
	index  uint64
	entry  string
	own    bool      // the signer logged that entry
	copies []signing // none if it is erased
}

// A signing is one logged copy of a receipt. Copies may differ in their key.
type signing struct {
	index uint64
	// handedTo is the key that signed, if it is not one of the signer's own.
	handedTo string
}

// chains reads and judges the chains with an ID, of one agent or of all.
func (v *survey) chains(ctx context.Context, id, agent string) (held []*heldChain, unverified int, _ error) {
	bySigner := map[string]*heldChain{} // by its digest, which is all that an erasure has
	chainOf := func(digest, signer string) *heldChain {
		if bySigner[digest] == nil {
			bySigner[digest] = &heldChain{signer: signer, id: id, members: map[string]*member{}}
			held = append(held, bySigner[digest])
		}
		return bySigner[digest]
	}
	s := v.visible.and(entry.Fact{Kind: entry.Chain, Value: id})
	if agent != "" {
		s = s.and(entry.Fact{Kind: entry.Agent, Value: agent})
	}
	var damage error
	nobodys := map[string]bool{}
	whole, err := v.oldestFirst(ctx, s, func(rec *entry.Record) {
		if rec.Unverified() {
			nobodys[rec.Summary.Digest] = true
			return
		}
		c := chainOf(api.NameDigest(rec.Summary.Signer), rec.Summary.Signer)
		if c.members[rec.Summary.Hash] != nil {
			v.refund(rec) // or anyone could fill the report with repeats
		}
		damage = cmp.Or(damage, c.hold(rec))
	})
	if err := cmp.Or(err, damage); err != nil {
		return nil, 0, err
	}
	// Erasures are read after the receipts and with no upper bound, so a receipt
	// that is erased meanwhile shows as one or the other.
	erasures := search{scope: entry.Everything()}.and(entry.Fact{Kind: entry.Feed, Value: scitt.ErasureFeed})
	head, err := v.log.Head(ctx)
	if err != nil {
		return nil, 0, err
	}
	erasures.to = head.Size
	mayReadErasures, asked := v.visible.scope.Allows(scitt.ErasureFeed), api.NameDigest(agent)
	allErasures, err := v.read(ctx, erasures, erasures.under(row.ByChain, entry.KeyOf(id)), func(rec *entry.Record) {
		switch e := rec.Erasure(); {
		case e == nil || e.Place == nil: // the row is damaged, which scittd check reports
		case bySigner[e.Place.Signer] != nil, mayReadErasures && (agent == "" || asked == e.Place.Signer):
			chainOf(e.Place.Signer, agent).holdErased(rec.Index, e)
		default:
			v.refund(rec)
		}
	})
	for _, c := range held {
		if !mayReadErasures {
			c.dropUnlinkedPlaces()
		}
		if err == nil {
			err = v.judge(ctx, c, whole && allErasures)
		}
	}
	return held, len(nobodys), err
}

func (c *heldChain) hold(rec *entry.Record) error {
	m := c.members[rec.Summary.Hash]
	if m == nil {
		m = &member{Summary: *rec.Summary}
		c.members[m.Hash], c.principal = m, cmp.Or(c.principal, m.Principal)
	}
	// The signer's own copy goes before a relay's.
	if own := rec.Statement.Issuer == m.Signer; m.entry == "" || own && !m.own {
		m.index, m.entry, m.own = rec.Index, rec.ID.String(), own
	}
	resolved, err := rec.Sources()
	signed := signing{index: rec.Index}
	for _, k := range resolved.Keys {
		if k.Rotation != 0 {
			signed.handedTo = k.Key
		}
	}
	m.copies = append(m.copies, signed)
	return err
}

// holdErased fills a place with a stand-in, unless a copy of its receipt remains.
func (c *heldChain) holdErased(index uint64, e *api.Erasure) {
	p := e.Place
	if c.members[p.Hash] != nil {
		return
	}
	link := &receipt.Link{ID: c.id, Sequence: p.Sequence, Previous: p.Previous, AltHash: p.AltHash, Terminal: p.Terminal}
	link.NextKey, _ = identity.ParsePublicKey([]byte(p.NextKey)) // nil if there is none
	c.members[p.Hash] = &member{index: index, entry: e.Entry, Summary: receipt.Summary{ID: p.Hash, Signer: c.signer, Principal: c.principal, Hash: p.Hash, Chain: link}}
}

// dropUnlinkedPlaces keeps only the erased places that join up with a receipt. The
// feed went with the content, and that is all there is to say that a place
// belongs to the reader's feeds.
func (c *heldChain) dropUnlinkedPlaces() {
	neighbours := map[string][]*member{} // by a hash that they have or link to
	var reached []*member
	for _, m := range c.members {
		for _, hash := range []string{m.Hash, m.Chain.AltHash, m.Chain.Previous} {
			neighbours[hash] = append(neighbours[hash], m)
		}
		if len(m.copies) > 0 {
			reached = append(reached, m)
		}
	}
	delete(neighbours, "")
	linked := map[*member]bool{}
	for i := 0; i < len(reached); i++ {
		m := reached[i]
		linked[m] = true
		for _, hash := range []string{m.Hash, m.Chain.AltHash, m.Chain.Previous} {
			reached = append(reached, neighbours[hash]...)
			delete(neighbours, hash)
		}
	}
	maps.DeleteFunc(c.members, func(_ string, m *member) bool { return !linked[m] })
}
