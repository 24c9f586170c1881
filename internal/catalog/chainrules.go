package catalog

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
)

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

var errOutOfTime = errors.New(outOfTime)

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
		e, err := row.Get(ctx, v.store, signed.index)
		if err != nil || e.ErasedBy != 0 {
			return true, err
		}
		rec, err := entry.NewRecord(e)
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
		Sequence: m.Chain.Sequence, Hash: m.Hash, AltHash: m.Chain.AltHash, Previous: m.Chain.Previous, Entry: m.entry, Erased: len(m.copies) == 0,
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
