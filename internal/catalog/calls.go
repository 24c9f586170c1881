package catalog

import (
	"context"
	"slices"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/pkg/receipt/sep2787"
)

// An exchange is the distinct receipts that share an invocation ID.
type exchange []*utterance

// An utterance is one receipt, however often it was logged.
type utterance struct {
	api.Entry
	key     row.Key
	signer  string
	answers string
	// hashes are those of all its copies. An attestation's hash covers its
	// signature, which anyone can turn into a second valid one.
	hashes []string
}

// exchange reads at most a page of entries.
func (v *survey) exchange(ctx context.Context, invocation string) (x exchange, err error) {
	v.entries, v.partial = api.MaxLimit, ""
	seen := map[row.Key]*utterance{}
	_, err = v.oldestFirst(ctx, v.visible.and(entry.Fact{Kind: entry.Invocation, Value: invocation}), func(rec *entry.Record) {
		key := rec.Keys[row.ByReceipt]
		if seen[key] == nil {
			seen[key] = &utterance{Entry: rec.Describe(), key: key, signer: rec.Summary.Signer, answers: rec.Summary.Answers}
			x = append(x, seen[key])
		}
		seen[key].hashes = append(seen[key].hashes, rec.Summary.Hash)
	})
	return x, err
}

// call pairs an attestation with its receipts. Anyone who has seen an
// attestation can sign a receipt for it, so whose the receipt is matters.
func (x exchange) call(attestation *utterance, answerer string) api.Call {
	call := api.Call{Attestation: attestation.Entry, State: api.Unanswered}
	for _, u := range x {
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
	return call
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
	x, err := v.exchange(ctx, id)
	for _, u := range x {
		found.Entries = append(found.Entries, u.Entry)
		if u.Format == sep2787.AttestationName {
			found.Calls = append(found.Calls, x.call(u, answerer))
		}
	}
	found.Partial = v.partial
	return found, err
}

// Calls returns a page of the attestations that q selects. Their receipts may be
// anywhere in the scope.
func (c *Catalog) Calls(ctx context.Context, scope entry.Scope, q api.CallQuery) (page api.Calls, _ error) {
	if err := only(sep2787.AttestationName, &q.Filter); err != nil {
		return page, err
	}
	q.Repeats = "false"
	v, err := c.newSurvey(ctx, scope, q.Filter)
	if err != nil {
		return page, err
	}
	page.Next, err = c.page(ctx, v.selected, q.Query, func(rec *entry.Record) (bool, error) {
		x, err := v.exchange(ctx, rec.Summary.Invocation)
		attestation := &utterance{Entry: rec.Describe(), signer: rec.Summary.Signer, hashes: []string{rec.Summary.Hash}}
		key := rec.Keys[row.ByReceipt]
		if i := slices.IndexFunc(x, func(u *utterance) bool { return u.key == key }); i >= 0 {
			attestation.hashes = append(attestation.hashes, x[i].hashes...)
		}
		if call := x.call(attestation, q.Answerer); !q.Open || call.State != api.Answered {
			call.Partial = v.partial
			page.Calls = append(page.Calls, call)
		}
		return v.bytes > reportBytes/2, err
	})
	return page, err
}
