package client

import (
	"context"
	"fmt"

	"github.com/go-json-experiment/json"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// Evidence returns a page of statements whose log receipts are verified. Their
// paths are for the caller to check, who has the checkpoint.
func (c *Client) Evidence(ctx context.Context, q api.EvidenceQuery) (api.Evidence, error) {
	page, err := getJSON[api.Evidence](ctx, c, "/v1/evidence", q.Values())
	if err != nil {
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

// Copies returns the entries that hold the same receipt as one entry, which is
// among them.
func (c *Client) Copies(ctx context.Context, id scitt.Hash) (api.Copies, error) {
	return getJSON[api.Copies](ctx, c, "/v1/entries/"+id.String()+"/copies", nil)
}

// Erase removes the content of one entry for good, and returns the entry that
// logs the erasure with its reason. Other [Client.Copies] remain. It needs an
// administrator's key, and access both to read the entry and to register.
func (c *Client) Erase(ctx context.Context, administrator *identity.Signer, id scitt.Hash, reason string) (Registration, error) {
	described, err := c.Entry(ctx, id)
	if err != nil {
		return Registration{}, err
	}
	// The place is all that will remain, so it is taken from the statement itself.
	target, _, err := c.Statement(ctx, id)
	if err != nil {
		return Registration{}, err
	}
	erasure := api.Erasure{Version: 1, Entry: id.String(), Reason: reason}
	if decoded, _ := verify.Decode(target); described.Agent != "" {
		erasure.Place = verify.PlaceOf(decoded.Summary)
	}
	payload, err := json.Marshal(erasure)
	if err != nil {
		return Registration{}, err
	}
	s, err := scitt.Sign(administrator, scitt.Header{Feed: scitt.ErasureFeed, ContentType: api.TypeJSON}, payload)
	if err != nil {
		return Registration{}, err
	}
	return c.Register(ctx, s)
}
