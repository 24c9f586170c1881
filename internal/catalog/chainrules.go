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
	"github.com/scittd/scittd/internal/evidence/chain"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
)

var errOutOfTime = errors.New(outOfTime)

// judge applies the format's chain rules to one line through the chain, and
// adds what only a log can see: forks, and keys that it admitted but that did
// not hold the chain at that place.
func (v *survey) judge(ctx context.Context, c *heldChain, whole bool) error {
	var members []candidate
	for _, m := range slices.SortedFunc(maps.Values(c.members), func(a, b *member) int { return cmp.Compare(a.index, b.index) }) {
		members = append(members, candidate{m, ctx, v})
	}
	var own receipt.Report
	firstTry, erased := map[string]int64{}, 0
	for place, err := range chain.Follow(&c.walk, members) {
		if errors.Is(err, errOutOfTime) {
			whole, v.partial = false, err.Error()
			break
		} else if err != nil {
			return err
		}
		line := place.Members[place.Line]
		for i, m := range place.Members {
			if fault := place.Reports[i].Fault(); fault != nil {
				c.fault(&own, api.CauseWrongKey, fault.Detail, m)
			}
			link := m.link()
			link.Branch, link.Retries = i != place.Line, firstTry[m.Chain.IdempotencyKey]
			if c.Links = append(c.Links, link); link.Erased {
				erased++
			}
		}
		if len(place.Members) > 1 {
			c.fault(&own, api.CauseFork, fmt.Sprintf("%d different receipts have sequence %d", len(place.Members), line.Chain.Sequence), place.Members...)
		}
		if b := place.Result.Break; b != nil {
			c.fault(nil, string(b.Cause), b.Detail, line)
		}
		if text := line.Chain.IdempotencyKey; text != "" && firstTry[text] == 0 {
			firstTry[text] = line.Chain.Sequence
		}
	}
	c.Result = c.walk.Chain.Result(agentreceipt.Expect{})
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
func (c *heldChain) fault(report *receipt.Report, cause, detail string, at ...candidate) {
	f := api.ChainFault{Sequence: at[0].Chain.Sequence, Cause: cause, Detail: detail}
	for _, m := range at {
		f.Entries = append(f.Entries, m.entry)
	}
	if c.Faults = append(c.Faults, f); report != nil && report.Check(cause).Name == "" {
		report.Fail(cause, "", errors.New(detail))
	}
}

// A candidate is a member, with the survey that can read its copies again.
type candidate struct {
	*member
	ctx    context.Context
	survey *survey
}

func (m candidate) Claims() *receipt.Summary { return &m.Summary }

// Check asks only whose key signed, since admission has checked the rest. The
// wrong key is a fault of its own, so it must not also break the chain.
func (m candidate) Check(key *identity.PublicKey) (report receipt.Report, _ error) {
	signed, err := m.survey.signedBy(m.ctx, m.member, key)
	switch {
	case signed && m.Chain.NextKey != nil:
		report.Pass(agentreceipt.CheckKeyRotation, "")
	case signed:
		report.Pass(receipt.CheckSignature, "")
	case key == nil:
		report.Lack(receipt.CheckSignature, "", fmt.Errorf("sequence %d is signed by a key that the chain had not been handed to", m.Chain.Sequence), nil)
	default:
		report.Lack(receipt.CheckSignature, "", fmt.Errorf("sequence %d is not signed by %s, to which the chain was rotated", m.Chain.Sequence, key.DID()), nil)
	}
	return report, err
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
		passed := false
		err = v.open(ctx, e, func(rec *entry.Record) error {
			report := rec.VerifyPayload(receipt.Options{ChainKey: key})
			passed = report.Check(receipt.CheckSignature).Result == receipt.Passed
			return nil
		})
		if passed || err != nil {
			return passed, err
		}
	}
	return len(m.copies) == 0, nil
}

func (m *member) link() api.Link {
	link := api.Link{
		Sequence: m.Chain.Sequence, Hash: m.Hash, AltHash: m.Chain.AltHash, Previous: m.Chain.Previous, Entry: m.entry, Erased: len(m.copies) == 0,
		Action: m.Action, Status: m.Status, Time: m.Time, Terminal: m.Chain.Terminal, Reverses: m.Chain.Reverses,
	}
	if !link.Erased {
		link.Receipt, link.Index = m.ID, m.index
	}
	if m.Chain.NextKey != nil {
		link.NextKey = m.Chain.NextKey.DID()
	}
	return link
}
