package client

import (
	"context"
	"net/url"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/receipt/outcome"
	"github.com/scittd/scittd/pkg/receipt/xaip"
)

// Reports are the log's word. Each names entries, which are the evidence.

// Feeds returns a page of the feeds that have an entry that q selects.
func (c *Client) Feeds(ctx context.Context, q api.Query) (api.Names, error) {
	return getJSON[api.Names](ctx, c, "/v1/feeds", q.Values())
}

// Agents returns a page of the agents with a verified receipt that q selects.
func (c *Client) Agents(ctx context.Context, q api.Query) (api.Names, error) {
	return getJSON[api.Names](ctx, c, "/v1/agents", q.Values())
}

// Chains returns the log's judgement of the chains with an ID.
func (c *Client) Chains(ctx context.Context, q api.ChainQuery) (api.Chains[agentreceipt.ChainResult], error) {
	return getJSON[api.Chains[agentreceipt.ChainResult]](ctx, c, "/v1/chains", q.Values())
}

// Invocation returns the receipts with an invocation ID. The answerer, who may
// be empty, is as in an [api.CallQuery].
func (c *Client) Invocation(ctx context.Context, id, answerer string) (api.Invocation, error) {
	return getJSON[api.Invocation](ctx, c, "/v1/invocations", url.Values{"invocation": {id}, "answerer": {answerer}})
}

// Calls returns a page of SEP-2787 attestations, each with its receipts.
func (c *Client) Calls(ctx context.Context, q api.CallQuery) (api.Calls, error) {
	return getJSON[api.Calls](ctx, c, "/v1/calls", q.Values())
}

// Drift returns where agents gave other outputs for the same action and inputs.
func (c *Client) Drift(ctx context.Context, q api.DriftQuery) (api.Drift[outcome.Divergence], error) {
	return getJSON[api.Drift[outcome.Divergence]](ctx, c, "/v1/drift", q.Values())
}

// Fingerprints returns the series of the fingerprints that f selects.
func (c *Client) Fingerprints(ctx context.Context, f api.Filter) (api.Fingerprints, error) {
	return getJSON[api.Fingerprints](ctx, c, "/v1/fingerprints", f.Values())
}

// Reliability returns figures and trust scores from the XAIP receipts that f selects.
func (c *Client) Reliability(ctx context.Context, f api.Filter) (api.Reliability[xaip.TrustScore], error) {
	return getJSON[api.Reliability[xaip.TrustScore]](ctx, c, "/v1/reliability", f.Values())
}
