package catalog

import (
	"context"
	"fmt"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/pkg/fingerprint"
	"github.com/scittd/scittd/pkg/scitt"
)

// CurrentPolicy returns the policy in force.
func (c *Catalog) CurrentPolicy(ctx context.Context, scope entry.Scope) (api.Policy, error) {
	if err := c.mayReadPolicies(ctx, scope); err != nil {
		return api.Policy{}, err
	}
	head, err := c.log.Head(ctx)
	if err != nil {
		return api.Policy{}, err
	}
	return c.describePolicy(ctx, head.Policy)
}

// PolicyOf returns the policy that admitted an entry. Entry 0 is its own.
func (c *Catalog) PolicyOf(ctx context.Context, scope entry.Scope, id scitt.Hash) (api.Policy, error) {
	if err := c.mayReadPolicies(ctx, scope); err != nil {
		return api.Policy{}, err
	}
	e, err := c.registry.Find(ctx, id)
	if err != nil {
		return api.Policy{}, err
	}
	return c.describePolicy(ctx, e.Policy)
}

func (c *Catalog) mayReadPolicies(ctx context.Context, scope entry.Scope) error {
	scope, err := c.WithPolicies(ctx, scope)
	if err == nil && !scope.Allows(scitt.PolicyFeed) {
		return fmt.Errorf("the policy's feed, %s, is %w", scitt.PolicyFeed, ErrForbidden)
	}
	return err
}

func (c *Catalog) describePolicy(ctx context.Context, index uint64) (api.Policy, error) {
	rec, err := c.registry.Proven(ctx, index)
	if err != nil {
		return api.Policy{}, err
	}
	if rec.Statement.Feed != scitt.PolicyFeed {
		return api.Policy{}, fmt.Errorf("%w: entry %d is not a policy", row.ErrIntegrity, index)
	}
	return api.Policy{ID: rec.ID.String(), Index: index, RegisteredAt: rec.Registered, Issuer: rec.Statement.Issuer, Document: policy.Text(rec.Statement.Payload)}, nil
}

// PolicyAt returns the policy that an entry logs.
func (c *Catalog) PolicyAt(ctx context.Context, scope entry.Scope, id scitt.Hash) (api.Policy, error) {
	rec, err := c.Record(ctx, scope, id)
	if err != nil {
		return api.Policy{}, err
	}
	if rec.Statement.Feed != scitt.PolicyFeed {
		return api.Policy{}, badQuery("entry %d is not a policy", rec.Index)
	}
	return c.describePolicy(ctx, rec.Index)
}

// LimitsAt returns the limits that the fingerprint of the entry at an index was held to.
func (c *Catalog) LimitsAt(ctx context.Context, scope entry.Scope, index uint64) (fingerprint.Limits, error) {
	id, err := c.registry.Locate(ctx, index)
	if err != nil {
		return fingerprint.Limits{}, err
	}
	rec, err := c.Record(ctx, scope, id)
	if err != nil {
		return fingerprint.Limits{}, err
	}
	p, err := c.registry.Policy(ctx, rec.Policy)
	if err != nil {
		return fingerprint.Limits{}, err
	}
	return p.Limits(rec.Statement.Feed), nil
}
