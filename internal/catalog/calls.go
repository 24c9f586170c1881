package catalog

import (
	"cmp"
	"context"
	"slices"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/pkg/receipt/sep2787"
)

// How much of what anyone logged under its invocation ID is read for one call of a page.
const callEntries, callBytes = 100, 1 << 20

// An exchange is the distinct receipts that share an invocation ID.
type exchange struct {
	sharing *search
	said    []*utterance
	byKey   map[row.Key]*utterance
	// crowded says why said does not hold everyone's receipts.
	crowded string
	// heardOut has the signers whose receipts were read apart, with why not whole.
	heardOut map[string]string
}

// An utterance is one receipt, however often it was logged.
type utterance struct {
	api.Entry
	signer  string
	answers string
	// hashes are those of all its copies. An attestation's hash covers its
	// signature, which anyone can turn into a second valid one.
	hashes []string
}

// exchange reads everyone's receipts, up to an allowance of their own.
func (v *survey) exchange(ctx context.Context, invocation string, entries, bytes int) (*exchange, error) {
	x := &exchange{sharing: v.visible.and(entry.Fact{Kind: entry.Invocation, Value: invocation}), byKey: map[row.Key]*utterance{}, heardOut: map[string]string{}}
	everyone := v.aside(entries, bytes)
	_, err := everyone.oldestFirst(ctx, x.sharing, func(rec *entry.Record) { x.hear(rec) })
	x.crowded = everyone.partial
	return x, err
}

// hear adds an entry, and reports whether its receipt is new.
func (x *exchange) hear(rec *entry.Record) (_ *utterance, isNew bool) {
	s, key := rec.Summary, rec.Keys[row.ByReceipt]
	u, known := x.byKey[key]
	if !known {
		u = &utterance{Entry: rec.Describe(), signer: s.Signer, answers: s.Answers}
		x.said, x.byKey[key] = append(x.said, u), u
	} else if rec.Statement.Issuer == s.Signer && u.Issuer != s.Signer {
		u.Entry = rec.Describe() // the signer's own copy goes before a relay's
	}
	if !slices.Contains(u.hashes, s.Hash) {
		u.hashes = append(u.hashes, s.Hash)
	}
	return u, !known
}

// hearOut reads one signer's receipts where others' have crowded them out.
func (v *survey) hearOut(ctx context.Context, x *exchange, signer string) (partial string, err error) {
	if _, done := x.heardOut[signer]; done || x.crowded == "" || signer == "" {
		return x.heardOut[signer], nil
	}
	whole, err := v.oldestFirst(ctx, x.sharing.and(entry.Fact{Kind: entry.Agent, Value: signer}), func(rec *entry.Record) {
		if _, isNew := x.hear(rec); !isNew {
			v.refund(rec)
		}
	})
	if !whole {
		partial = v.partial
	}
	x.heardOut[signer] = partial
	return partial, err
}

// call pairs an attestation with its receipts. Anyone who has seen an
// attestation can sign a receipt for it, so whose the receipt is matters.
func (v *survey) call(ctx context.Context, x *exchange, attestation *utterance, answerer string) (api.Call, error) {
	call := api.Call{State: api.Unanswered, MoreUnconfirmed: x.crowded != ""}
	for _, signer := range []string{attestation.signer, answerer} {
		partial, err := v.hearOut(ctx, x, signer)
		if call.Partial = cmp.Or(call.Partial, partial); err != nil {
			return call, err
		}
	}
	call.Attestation = attestation.Entry
	for _, u := range x.said {
		if u.Format != sep2787.ReceiptName || !slices.Contains(attestation.hashes, u.answers) {
			continue
		}
		call.Receipts = append(call.Receipts, u.Entry)
		if !u.Unverified && (u.signer == attestation.signer || u.signer == answerer) {
			call.State = api.Answered
		} else if call.State != api.Answered {
			call.State = api.Unconfirmed
		}
	}
	return call, nil
}

// Invocation returns the receipts with an invocation ID, each once. The answerer,
// who may be empty, is as in an [api.CallQuery].
func (c *Catalog) Invocation(ctx context.Context, scope entry.Scope, id, answerer string) (found api.Invocation, _ error) {
	if id == "" {
		return found, badQuery("name an invocation")
	}
	v, err := c.newSurvey(ctx, scope, api.Filter{})
	if err != nil {
		return found, err
	}
	if err := cmp.Or(c.checkMeant(ctx, v.visible, entry.Fact{Kind: entry.Invocation, Value: id}), c.checkMeant(ctx, v.visible, entry.Fact{Kind: entry.Agent, Value: answerer})); err != nil {
		return found, err
	}
	v.entries, v.bytes = api.MaxLimit, pageBytes
	x, err := v.exchange(ctx, id, api.MaxLimit, pageBytes)
	// Pairing a call may add to what was said.
	for i := 0; i < len(x.said) && err == nil; i++ {
		if x.said[i].Format == sep2787.AttestationName {
			var call api.Call
			call, err = v.call(ctx, x, x.said[i], answerer)
			found.Calls = append(found.Calls, call)
		}
		found.Entries = append(found.Entries, x.said[i].Entry)
	}
	if x.crowded != "" {
		found.Partial = x.crowded + ": anyone can use an invocation ID, so ask for one agent's entries or calls"
	}
	return found, err
}

// Calls returns a page of the attestations that q selects. Their receipts may be
// anywhere in the scope.
func (c *Catalog) Calls(ctx context.Context, scope entry.Scope, q api.CallQuery) (page api.Calls, _ error) {
	if err := only(sep2787.AttestationName, &q.Filter); err != nil {
		return page, err
	}
	v, err := c.newSurvey(ctx, scope, q.Filter)
	if err == nil {
		err = c.checkMeant(ctx, v.visible, entry.Fact{Kind: entry.Agent, Value: q.Answerer})
	}
	if err != nil {
		return page, err
	}
	size := 0
	page.Next, err = c.page(ctx, v.selected.where(v.originals(v.selected).is), q.Query, func(rec *entry.Record) (bool, error) {
		x, err := v.exchange(ctx, rec.Summary.Invocation, callEntries, callBytes)
		if err != nil {
			return false, err
		}
		attestation, _ := x.hear(rec)
		call, err := v.aside(api.MaxLimit, pageBytes).call(ctx, x, attestation, q.Answerer)
		if call.Attestation = rec.Describe(); !q.Open || call.State != api.Answered {
			page.Calls, size = append(page.Calls, call), size+sizeOf(call)
		}
		return size < pageBytes, err
	})
	return page, err
}
