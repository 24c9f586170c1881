package registry

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/storage"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/scitt"
)

// The answer of [Registry.Chains].
type (
	Chains = api.Chains[agentreceipt.ChainResult]
	Chain  = api.Chain[agentreceipt.ChainResult]
)

// Chains judges the chains with an ID: one for each verified signer.
func (r *Registry) Chains(ctx context.Context, scope Scope, q api.ChainQuery) (all Chains, _ error) {
	if q.ID == "" {
		return all, badQuery("name a chain")
	}
	v, err := r.newSurvey(ctx, scope, api.Filter{})
	if err != nil {
		return all, err
	}
	held, unverified, err := v.chains(ctx, q.ID, q.Agent)
	if err != nil {
		return all, err
	}
	for _, c := range held {
		if err := v.findAncestors(ctx, c); err != nil {
			return all, err
		}
	}
	for _, c := range held {
		if !q.Alone {
			if c.Descendants, err = v.descendants(ctx, c, nil); err != nil {
				return all, err
			}
		}
		c.Verdict = string(c.Result.Report.Verdict())
		all.Chains = append(all.Chains, c.Chain)
	}
	all.Unverified, all.Partial = unverified, v.partial
	return all, nil
}

// A heldChain is what the log has of one chain.
type heldChain struct {
	Chain
	signer, id string
	principal  string
	members    map[string]*member // by hash
	rules      agentreceipt.Chain
}

// A member is a receipt of a chain, or what an erasure kept of one.
type member struct {
	receipt.Summary
	index  uint64
	entry  string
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
	s := v.visible.and(fact{factChain, id})
	if agent != "" {
		s = s.and(fact{factAgent, agent})
	}
	var damage error
	nobodys := map[string]bool{}
	whole, err := v.oldestFirst(ctx, s, func(rec *Record) {
		if rec.Unverified() {
			nobodys[rec.Summary.Digest] = true
			return
		}
		damage = cmp.Or(damage, chainOf(nameDigest(rec.Summary.Signer), rec.Summary.Signer).hold(rec))
	})
	if err := cmp.Or(err, damage); err != nil {
		return nil, 0, err
	}
	// Erasures are read after the receipts and with no upper bound, so a receipt
	// that is erased meanwhile shows as one or the other.
	erasures := &search{scope: Everything(), exact: []fact{{factFeed, scitt.ErasureFeed}}}
	head, err := v.log.Head(ctx)
	if err != nil {
		return nil, 0, err
	}
	erasures.to = head.Size
	allErasures, err := v.read(ctx, erasures, erasures.under(storage.ByChain, keyOf(id)), func(rec *Record) {
		// The feed went with the content, so a reader of some feeds is told only
		// of erasures in a chain that they can see part of.
		e := rec.Erasure()
		if bySigner[e.Place.Signer] != nil || v.visible.scope.Allows(scitt.ErasureFeed) && (agent == "" || nameDigest(agent) == e.Place.Signer) {
			chainOf(e.Place.Signer, agent).holdErased(rec.Index, e)
		}
	})
	for _, c := range held {
		if err == nil {
			err = v.judge(ctx, c, whole && allErasures)
		}
	}
	return held, len(nobodys), err
}

func (c *heldChain) hold(rec *Record) error {
	m := c.members[rec.Summary.Hash]
	if m == nil {
		m = &member{Summary: *rec.Summary, index: rec.Index, entry: rec.ID.String()}
		c.members[m.Hash], c.principal = m, cmp.Or(c.principal, m.Principal)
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

// places returns the members in order of sequence, those of one place together.
func (c *heldChain) places() (places [][]*member) {
	for _, m := range slices.SortedFunc(maps.Values(c.members), func(a, b *member) int {
		return cmp.Or(cmp.Compare(a.Chain.Sequence, b.Chain.Sequence), cmp.Compare(a.index, b.index))
	}) {
		if n := len(places); n == 0 || places[n-1][0].Chain.Sequence != m.Chain.Sequence {
			places = append(places, nil)
		}
		places[len(places)-1] = append(places[len(places)-1], m)
	}
	return places
}

var errOutOfTime = errors.New("the report ran out of time")

// judge applies the format's chain rules to one line through the chain, and
// adds what only a log can see: forks, and keys that it admitted but that did
// not hold the chain at that place.
func (v *survey) judge(ctx context.Context, c *heldChain, whole bool) error {
	continued := map[string]bool{}
	for _, m := range c.members {
		continued[m.Chain.Previous] = true
	}
	delete(continued, "")
	var key *identity.PublicKey // nil while the signer's own keys hold the chain
	var own receipt.Report
	firstTry, erased := map[string]int64{}, 0
	for _, place := range c.places() {
		rightful, err := v.rightful(ctx, c, place, key, &own)
		if errors.Is(err, errOutOfTime) {
			whole, v.partial = false, err.Error()
			break
		} else if err != nil {
			return err
		}
		sides := place
		if len(rightful) > 0 {
			sides = rightful
		}
		line := sides[max(0, slices.IndexFunc(sides, func(m *member) bool { return continued[m.Hash] || continued[m.Chain.AltHash] }))]
		if len(place) > 1 {
			c.fault(&own, api.CauseFork, fmt.Sprintf("%d different receipts have sequence %d", len(place), line.Chain.Sequence), place...)
		}
		if b := c.rules.Add(line.Summary); b != nil {
			c.fault(nil, string(b.Cause), b.Detail, line)
		}
		if len(rightful) > 0 {
			key = cmp.Or(line.Chain.NextKey, key)
		}
		for _, m := range place {
			link := m.link()
			link.Branch, link.Retries = m != line, firstTry[m.Chain.IdempotencyKey]
			if c.Links = append(c.Links, link); link.Erased {
				erased++
			}
		}
		if text := line.Chain.IdempotencyKey; text != "" && firstTry[text] == 0 {
			firstTry[text] = line.Chain.Sequence
		}
	}
	c.Result = c.rules.Result(agentreceipt.Expect{})
	report := &c.Result.Report
	if !whole {
		// What looks like a break may be only what was not read.
		c.Faults = slices.DeleteFunc(c.Faults, func(f api.ChainFault) bool { return f.Cause != api.CauseFork })
		own.Checks = slices.DeleteFunc(own.Checks, func(check receipt.Check) bool { return check.Name != api.CauseFork })
		c.Result.Break, *report = nil, receipt.Report{}
		report.Lack(agentreceipt.CheckChain, "", errors.New("not all of the chain was read: "+v.partial), nil)
	}
	if report.Merge(own); erased > 0 {
		report.Warn("erased", "receipts were erased, and only their places remain: %d", erased)
	}
	if !v.visible.scope.Allows("") {
		report.Warn("limited_scope", "receipts in feeds that you may not read are left out")
	}
	return nil
}

// fault records a fault, and fails a check in report for the first of its cause.
func (c *heldChain) fault(report *receipt.Report, cause, detail string, at ...*member) {
	f := api.ChainFault{Sequence: at[0].Chain.Sequence, Cause: cause, Detail: detail}
	for _, m := range at {
		f.Entries = append(f.Entries, m.entry)
	}
	if c.Faults = append(c.Faults, f); report != nil && report.Check(cause).Name == "" {
		report.Fail(cause, "", errors.New(detail))
	}
}

// rightful returns the members of a place that key signed, and faults the rest.
func (v *survey) rightful(ctx context.Context, c *heldChain, place []*member, key *identity.PublicKey, report *receipt.Report) (rightful []*member, _ error) {
	for _, m := range place {
		switch signed, err := v.signedBy(ctx, m, key); {
		case err != nil:
			return nil, err
		case signed:
			rightful = append(rightful, m)
		case key == nil:
			c.fault(report, api.CauseWrongKey, fmt.Sprintf("sequence %d is signed by a key that the chain had not been handed to", m.Chain.Sequence), m)
		default:
			c.fault(report, api.CauseWrongKey, fmt.Sprintf("sequence %d is not signed by %s, to which the chain was rotated", m.Chain.Sequence, key.DID()), m)
		}
	}
	return rightful, nil
}

// signedBy reports whether any copy of m is signed by key or, if that is nil, by
// one of the signer's own. An erased member has the benefit of the doubt.
func (v *survey) signedBy(ctx context.Context, m *member, key *identity.PublicKey) (bool, error) {
	for _, signed := range m.copies {
		switch {
		case key == nil && signed.handedTo == "", key != nil && signed.handedTo == key.DID():
			return true, nil
		case key == nil || signed.handedTo != "":
			continue
		case time.Now().After(v.deadline):
			return false, errOutOfTime
		}
		// One of the signer's own keys signed it, which may be the same key.
		e, err := storage.Get(ctx, v.store, signed.index)
		if err != nil || e.ErasedBy != 0 {
			return true, err
		}
		rec, err := NewRecord(e)
		if err != nil {
			return false, err
		}
		if report := rec.VerifyPayload(receipt.Options{Keys: onlyKey{key}}); report.Check(receipt.CheckSignature).Result == receipt.Passed {
			return true, nil
		}
	}
	return len(m.copies) == 0, nil
}

// onlyKey resolves every identity to the same key.
type onlyKey struct{ key *identity.PublicKey }

func (o onlyKey) Resolve(string) ([]identity.Key, error) { return []identity.Key{{Public: o.key}}, nil }

func (m *member) link() api.Link {
	link := api.Link{
		Sequence: m.Chain.Sequence, Hash: m.Hash, Previous: m.Chain.Previous, Entry: m.entry, Erased: len(m.copies) == 0,
		Action: m.Action, Status: m.Status, Time: m.Time, Terminal: m.Chain.Terminal, Reverses: m.Chain.Reverses,
	}
	if !link.Erased {
		link.Receipt = m.ID
	}
	if m.Chain.NextKey != nil {
		link.NextKey = m.Chain.NextKey.DID()
	}
	return link
}
