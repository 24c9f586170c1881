package catalog

import (
	"context"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/typed"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/internal/registry"
	"github.com/scittd/scittd/pkg/scitt"
)

// Refusals returns recent refusals of authenticated statements, newest first.
func (c *Catalog) Refusals(ctx context.Context, scope entry.Scope, f api.RefusalFilter) ([]api.Refusal, error) {
	selector, err := selectorOf(scope, api.Filter{Feed: f.Feed, Issuer: f.Issuer, Since: f.Since})
	if err != nil {
		return nil, err
	}
	records, err := c.store.Refusals(ctx)
	found := []api.Refusal{}
	for _, record := range records {
		var refusal api.Refusal
		if err := json.Unmarshal(record, &refusal); err != nil {
			return nil, err
		}
		if !scope.Allows(refusal.Feed) || !fits(f.Issuer, refusal.Issuer) || !fits(f.Feed, refusal.Feed) ||
			f.Rule != "" && !strings.EqualFold(registry.Clip(f.Rule), refusal.Rule) || !selector.Registered.Holds(refusal.Time) {
			continue
		}
		if !scope.Allows("") && (refusal.Rule == string(policy.Repeat) || refusal.Feed == scitt.ErasureFeed) {
			refusal.Detail = "the detail is about another entry, and is shown only to a reader of every feed"
		}
		if found = append(found, refusal); len(found) == f.Limit {
			break
		}
	}
	if err == nil && len(found) == 0 {
		err = mistake(selector.Exact...)
	}
	return found, err
}

// fits reports whether a filter, if there is one, matches a name as the record of a refusal has it.
func fits(filter, clipped string) bool {
	p, err := typed.ParsePattern(filter)
	if err != nil {
		p = typed.Pattern{Text: filter, Open: filter == ""}
	}
	p.Text = registry.Clip(p.Text)
	return p.Match(clipped)
}
