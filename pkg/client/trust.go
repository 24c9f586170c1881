package client

import (
	"context"
	"errors"
	"fmt"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/scitt"
)

// Trust returns the keys that the client trusts, fetching them if it has none.
func (c *Client) Trust(ctx context.Context) (*scitt.Trust, error) {
	c.mu.Lock()
	trust := c.trust
	c.mu.Unlock()
	if trust != nil {
		return trust, nil
	}
	return c.UpdateTrust(ctx)
}

// UpdateTrust adds any keys that the log has rotated to. Each rotation must be
// signed by the keys before it, so the log cannot be swapped for another.
func (c *Client) UpdateTrust(ctx context.Context) (*scitt.Trust, error) {
	described, err := getJSON[api.Log](ctx, c, "/v1/log", nil)
	if err != nil {
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	trust, err := followRotations(c.trust, described)
	if err != nil {
		return nil, badProof(err)
	}
	c.trust = trust
	return trust, nil
}

func followRotations(trust *scitt.Trust, described api.Log) (*scitt.Trust, error) {
	if len(described.Keys) != len(described.Rotations)+1 {
		return nil, errors.New("it does not list a rotation for each of its later keys")
	}
	var presented []scitt.LogKeys
	for _, k := range described.Keys {
		receipt, err1 := identity.ParsePublicKey([]byte(k.Receipt))
		checkpoint, err2 := identity.ParsePublicKey([]byte(k.Checkpoint))
		statement, err3 := identity.ParsePublicKey([]byte(k.Statement))
		if err := errors.Join(err1, err2, err3, scitt.CheckOrigin(described.Origin)); err != nil {
			return nil, err
		}
		presented = append(presented, scitt.LogKeys{Receipt: receipt, Checkpoint: checkpoint, Statement: statement})
	}
	if trust == nil {
		trust = scitt.NewTrust(described.Origin, presented[0])
	}
	// Start after the newest keys that both sides know.
	for i := len(presented) - 1; i >= 0 && described.Origin == trust.Origin; i-- {
		for _, known := range trust.Keys {
			if known.Equal(presented[i]) {
				return rotate(trust, described.Rotations[i:])
			}
		}
	}
	return nil, fmt.Errorf("it presents itself as %s, with keys that do not continue the trusted keys of %s", textfile.Quote(described.Origin), trust.Origin)
}

func rotate(trust *scitt.Trust, rotations [][]byte) (*scitt.Trust, error) {
	for _, data := range rotations {
		s, err := scitt.ParseStatement(data)
		if err == nil {
			trust, err = trust.Rotate(s)
		}
		if err != nil {
			return nil, err
		}
	}
	return trust, nil
}

// trusted runs a verification, and once more after looking for new keys if it
// meets an unknown one.
func trusted[T any](ctx context.Context, c *Client, verify func(*scitt.Trust) (T, error)) (v T, _ error) {
	trust, err := c.Trust(ctx)
	if err != nil {
		return v, err
	}
	if v, err = verify(trust); errors.Is(err, scitt.ErrUnknownLogKey) {
		if trust, err = c.UpdateTrust(ctx); err != nil {
			return v, err
		}
		v, err = verify(trust)
	}
	return v, badProof(err)
}
