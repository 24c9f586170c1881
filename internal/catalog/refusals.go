package catalog

import (
	"context"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/registry"
)

// Refusals returns recent refusals of authenticated statements, newest first.
func (c *Catalog) Refusals(ctx context.Context, scope entry.Scope, f api.RefusalFilter) ([]api.Refusal, error) {
	since, _, err := api.Filter{Since: f.Since}.Period(time.Now())
	if err != nil {
		return nil, badQuery("%w", err)
	}
	records, err := c.store.Refusals(ctx)
	found := []api.Refusal{}
	fits := func(want, got string) bool { return want == "" || registry.Clip(want) == got }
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
