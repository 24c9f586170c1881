package registry

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/internal/storage"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// checkErasure returns the index of the entry to erase, if it may be erased.
func (r *Registry) checkErasure(ctx context.Context, erasure *api.Erasure, at time.Time) (uint64, error) {
	id, err := scitt.ParseHash(erasure.Entry)
	if err != nil {
		return 0, err
	}
	target, err := r.Record(ctx, Everything(), id)
	if errors.Is(err, ErrNotFound) || errors.Is(err, ErrErased) {
		return 0, policy.Refusef(policy.BadErasure, "%v", err)
	} else if err != nil {
		return 0, err
	}
	var want *api.ChainPlace
	if !target.Unverified() { // only a verified receipt has a place in a chain
		want = verify.PlaceOf(target.Summary)
	}
	switch {
	case strings.HasPrefix(target.Statement.Feed, scitt.ReservedPrefix):
		return 0, policy.Refusef(policy.BadErasure, "policies, key rotations and erasures cannot be erased: audits depend on them")
	case target.Lifecycle != nil && at.Before(target.Lifecycle.RetainUntil):
		return 0, policy.Refusef(policy.BadErasure, "the entry's compliance_anchor has it retained until %s", target.Lifecycle.RetainUntil.Format(time.RFC3339))
	case (want == nil) != (erasure.Place == nil) || want != nil && *want != *erasure.Place:
		return 0, policy.Refusef(policy.BadErasure, "the erasure must state the receipt's place in its chain if it has one, and otherwise none")
	}
	return target.Index, nil
}

// Copies returns the entries that hold the same receipt as one entry, which is
// among them. An entry that holds no receipt is its own only copy.
func (r *Registry) Copies(ctx context.Context, scope Scope, id scitt.Hash) (copies api.Copies, _ error) {
	rec, err := r.Record(ctx, scope, id)
	if err != nil {
		return copies, err
	}
	if rec.Summary == nil {
		return api.Copies{Entries: []api.Entry{rec.Describe()}}, nil
	}
	v, err := r.newSurvey(ctx, scope, api.Filter{})
	if err != nil {
		return copies, err
	}
	v.entries = api.MaxLimit
	for _, unverified := range []bool{false, true} {
		in := v.visible.under(storage.ByReceipt, receiptKeyOf(rec.Summary, unverified))
		if _, err := v.read(ctx, v.visible, in, func(rec *Record) { copies.Entries = append(copies.Entries, rec.Describe()) }); err != nil {
			return copies, err
		}
	}
	copies.Partial = v.partial
	return copies, nil
}
