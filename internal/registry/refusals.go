package registry

import (
	"cmp"
	"context"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/pkg/scitt"
)

// Bounds of the record of refusals.
const (
	keptRefusals     = 10_000
	refusalTextBytes = 512
)

func clip(s string) string { return strings.ToValidUTF8(s[:min(len(s), refusalTextBytes)], "") }

// recordRefusal does its best: the refusal stands whether or not it is recorded.
func (r *Registry) recordRefusal(ctx context.Context, s *scitt.Statement, refusal *policy.Refusal, at time.Time) {
	record, err := json.Marshal(api.Refusal{
		Time: at.UTC().Truncate(time.Second), Issuer: clip(s.Issuer), Feed: clip(s.Feed),
		Rule: clip(cmp.Or(refusal.Rule, string(refusal.Reason))), Detail: clip(refusal.Detail), Digest: s.ID().String(),
	})
	if err == nil {
		err = r.store.AddRefusal(ctx, record, keptRefusals)
	}
	if err != nil {
		r.logger.Warn("refusal not recorded", "digest", s.ID(), "error", err)
	}
}

// Refusals returns recent refusals of authenticated statements, newest first.
func (r *Registry) Refusals(ctx context.Context, scope Scope, f api.RefusalFilter) ([]api.Refusal, error) {
	since, _, err := api.Filter{Since: f.Since}.Period(time.Now())
	if err != nil {
		return nil, badQuery("%w", err)
	}
	records, err := r.store.Refusals(ctx)
	found := []api.Refusal{}
	fits := func(want, got string) bool { return want == "" || clip(want) == got }
	for _, record := range records {
		var refusal api.Refusal
		if err := json.Unmarshal(record, &refusal); err != nil {
			return nil, err
		}
		if scope.Allows(refusal.Feed) && fits(f.Issuer, refusal.Issuer) && fits(f.Feed, refusal.Feed) && fits(f.Rule, refusal.Rule) && !refusal.Time.Before(since) {
			if found = append(found, refusal); len(found) == f.Limit {
				break
			}
		}
	}
	return found, err
}
