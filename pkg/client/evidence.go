package client

import (
	"cmp"
	"context"
	"fmt"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/pkg/scitt"
)

// Evidence returns a page of statements whose log receipts are verified. Their
// paths are for the caller to check, who has the checkpoint.
func (c *Client) Evidence(ctx context.Context, q api.EvidenceQuery) (api.Evidence, error) {
	page, err := getJSON[api.Evidence](ctx, c, "/v1/evidence", q.Values())
	if err = cmp.Or(err, advances(q.Cursor, page.Next)); err != nil {
		return api.Evidence{}, err
	}
	for _, x := range page.Exhibits {
		s, err := scitt.ParseStatement(x.Statement)
		if err != nil || s.ID().String() != x.Entry.ID || len(s.LogReceipts) != 1 {
			return api.Evidence{}, badProof(fmt.Errorf("it did not send the transparent statement of entry %d", x.Entry.Index))
		}
		r, err := c.registration(ctx, s.ID(), s.LogReceipts[0])
		if err != nil {
			return api.Evidence{}, err
		}
		if r.Index != x.Entry.Index {
			return api.Evidence{}, badProof(fmt.Errorf("it gave entry %d for %d", r.Index, x.Entry.Index))
		}
	}
	return page, nil
}

// KeyRotations returns the statements that announced the log's later keys, once
// they are verified.
func (c *Client) KeyRotations(ctx context.Context) ([][]byte, error) {
	trust, err := c.Trust(ctx)
	if err != nil {
		return nil, err
	}
	described, err := getJSON[api.Log](ctx, c, "/v1/log", nil)
	if err != nil {
		return nil, err
	}
	if _, err := rotate(trust, described.Rotations); err != nil {
		return nil, badProof(err)
	}
	return described.Rotations, nil
}
