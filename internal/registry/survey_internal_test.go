package registry

import (
	"context"

	"github.com/scittd/scittd/api"
)

// ChainsWithin is Chains with room for only so many entries.
func (r *Registry) ChainsWithin(ctx context.Context, id string, entries int) (Chains, error) {
	v, err := r.newSurvey(ctx, Everything(), api.Filter{})
	if err != nil {
		return Chains{}, err
	}
	v.entries = entries
	return v.reportChains(ctx, api.ChainQuery{ID: id})
}
