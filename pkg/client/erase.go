package client

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/go-json-experiment/json"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// Copies returns the entries that hold the same receipt as one entry, which is
// among them. Each is verified to be a copy; that there are no more is the log's word.
func (c *Client) Copies(ctx context.Context, id scitt.Hash) (api.Copies, error) {
	listed, err := getJSON[api.Copies](ctx, c, "/v1/entries/"+id.String()+"/copies", nil)
	if err != nil {
		return api.Copies{}, err
	}
	s, logged, err := c.Statement(ctx, id)
	if err != nil {
		return api.Copies{}, err
	}
	original, _ := verify.Decode(s) // what is malformed is opaque
	copies := api.Copies{Partial: listed.Partial}
	for _, e := range listed.Entries {
		other, at := s, logged
		if e.ID != id.String() {
			otherID, err := scitt.ParseHash(e.ID)
			if err != nil {
				return api.Copies{}, badProof(err)
			}
			if other, at, err = c.Statement(ctx, otherID); HasStatus(err, http.StatusGone) {
				continue
			} else if err != nil {
				return api.Copies{}, err
			}
		}
		if at.Index != e.Index || other.Feed != e.Feed || !isCopy(other, original) {
			return api.Copies{}, badProof(fmt.Errorf("what it lists as entry %d is no copy of entry %d", e.Index, logged.Index))
		}
		copies.Entries = append(copies.Entries, e)
	}
	return copies, nil
}

func isCopy(s *scitt.Statement, of *verify.Decoded) bool {
	if twin, ok := s.Twin(); s.ID() == of.Statement.ID() || ok && twin == of.Statement.ID() {
		return true
	}
	d, _ := verify.Decode(s)
	return d.Summary != nil && of.Summary != nil && d.Summary.Format == of.Summary.Format && d.Summary.Digest == of.Summary.Digest
}

// Erase removes the content of one entry for good, and returns the entry that
// logs the erasure with its reason. Other [Client.Copies] remain. It needs an
// administrator's key, and access both to read the entry and to register.
//
// A verified receipt leaves its place in its chain, which is taken from the
// statement. Whether it was verified depends on the policy, and is the log's word.
func (c *Client) Erase(ctx context.Context, administrator *identity.Signer, id scitt.Hash, reason string) (Registration, error) {
	described, err := c.Entry(ctx, id)
	if err != nil {
		return Registration{}, err
	}
	target, _, err := c.Statement(ctx, id)
	if err != nil {
		return Registration{}, err
	}
	erasure := api.Erasure{Version: 1, Entry: id.String(), Reason: reason}
	if d, _ := verify.Decode(target); verify.PlaceOf(d.Summary) != nil && !described.Unverified {
		if described.Agent != d.Summary.Signer {
			return Registration{}, badProof(fmt.Errorf("it describes entry %d as another than its statement says", described.Index))
		}
		erasure.Place = verify.PlaceOf(d.Summary)
	}
	return c.RegisterErasure(ctx, administrator, erasure)
}

// RegisterErasure is [Client.Erase] for a caller who has worked out the erasure.
// What it signs is bound to this log, and erases nothing in another.
func (c *Client) RegisterErasure(ctx context.Context, administrator *identity.Signer, erasure api.Erasure) (Registration, error) {
	trust, err := c.Trust(ctx)
	if err != nil {
		return Registration{}, err
	}
	payload, err := json.Marshal(erasure)
	if err != nil {
		return Registration{}, err
	}
	if len(trust.Keys) == 0 || trust.Keys[0].Checkpoint == nil {
		return Registration{}, errors.New("an erasure names its log by its checkpoint key, which the trust file lacks")
	}
	s, err := scitt.Sign(administrator, scitt.Header{Feed: scitt.ErasureFeed, ContentType: api.TypeJSON, Audience: trust.Keys[0].Checkpoint.DID()}, payload)
	if err != nil {
		return Registration{}, err
	}
	return c.Register(ctx, s)
}
