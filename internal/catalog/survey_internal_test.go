package catalog

import (
	"context"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry"
)

// ChainsWithin is Chains with room for only so many entries.
func (c *Catalog) ChainsWithin(ctx context.Context, id string, entries int) (Chains, error) {
	v, err := c.newSurvey(ctx, entry.Everything(), api.Filter{})
	if err != nil {
		return Chains{}, err
	}
	v.entries = entries
	return v.reportChains(ctx, api.ChainQuery{ID: id})
}
