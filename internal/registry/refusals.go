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

// Clip cuts text short, as the record of a refusal does.
func Clip(s string) string { return strings.ToValidUTF8(s[:min(len(s), refusalTextBytes)], "") }

// recordRefusal does its best: the refusal stands whether or not it is recorded.
func (r *Registry) recordRefusal(ctx context.Context, s *scitt.Statement, refusal *policy.Refusal, at time.Time) {
	record, err := json.Marshal(api.Refusal{
		Time: at.UTC().Truncate(time.Second), Issuer: Clip(s.Issuer), Feed: Clip(s.Feed),
		Rule: Clip(cmp.Or(refusal.Rule, string(refusal.Reason))), Detail: Clip(refusal.Detail), Digest: s.ID().String(),
	})
	if err == nil {
		err = r.store.AddRefusal(ctx, record, keptRefusals)
	}
	if err != nil {
		r.logger.Warn("refusal not recorded", "digest", s.ID(), "error", err)
	}
}
