package registry

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// checkErasure returns the index of the entry to erase, if it may be erased.
func (r *Registry) checkErasure(ctx context.Context, erasure *api.Erasure, at time.Time) (uint64, error) {
	id, err := scitt.ParseHash(erasure.Entry)
	if err != nil {
		return 0, err
	}
	target, err := r.Record(ctx, id)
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
