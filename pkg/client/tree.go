package client

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/pkg/scitt"
)

// A SignedCheckpoint is a checkpoint whose signature by the log is verified.
// Whether it has a quorum of witnesses is for [scitt.Trust.VerifyQuorum].
type SignedCheckpoint struct {
	scitt.Checkpoint
	Note []byte
}

// Checkpoint returns the newest checkpoint.
func (c *Client) Checkpoint(ctx context.Context) (SignedCheckpoint, error) {
	return c.checkpoint(ctx, "/checkpoint", nil)
}

// NextCheckpoint waits for the tree to grow past size. If it has not after
// about 20 seconds, it returns the newest checkpoint all the same.
func (c *Client) NextCheckpoint(ctx context.Context, size uint64) (SignedCheckpoint, error) {
	return c.checkpoint(ctx, "/v1/checkpoint/next", numbers(map[string]uint64{"after": size}))
}

// WitnessedCheckpoint returns the newest checkpoint that witnesses have cosigned.
func (c *Client) WitnessedCheckpoint(ctx context.Context) (SignedCheckpoint, error) {
	return c.checkpoint(ctx, "/v1/checkpoint/witnessed", nil)
}

func (c *Client) checkpoint(ctx context.Context, path string, query url.Values) (SignedCheckpoint, error) {
	note, err := c.get(ctx, path, query)
	if err != nil {
		return SignedCheckpoint{}, err
	}
	// A proxy's page is no forgery by the log.
	if _, err := scitt.ParseCheckpoint(note); err != nil && strings.HasPrefix(http.DetectContentType(note), "text/html") {
		return SignedCheckpoint{}, fmt.Errorf("%s%s answered with a web page; is it a scittd log?", c.config.URL, path)
	}
	checkpoint, err := trusted(ctx, c, func(t *scitt.Trust) (scitt.Checkpoint, error) { return t.OpenCheckpoint(note) })
	if err != nil {
		return SignedCheckpoint{}, err
	}
	return SignedCheckpoint{checkpoint, note}, nil
}

// Describe returns what the log says of itself and its keys, unverified.
func (c *Client) Describe(ctx context.Context) (api.Log, error) {
	return getJSON[api.Log](ctx, c, "/v1/log", nil)
}

// ProveInclusion returns a verified proof that an entry is under a checkpoint.
func (c *Client) ProveInclusion(ctx context.Context, id scitt.Hash, under scitt.Checkpoint) (scitt.InclusionProof, error) {
	query := numbers(map[string]uint64{"size": under.Size})
	query.Set("id", id.String())
	proof, err := getJSON[scitt.InclusionProof](ctx, c, "/v1/proofs/inclusion", query)
	if err != nil {
		return proof, err
	}
	return proof, badProof(proof.Verify(scitt.LeafHash(id[:]), under))
}

// ProveConsistency returns a verified proof that newer extends older. With
// [ErrBadProof] it still returns what the log offered, as evidence.
func (c *Client) ProveConsistency(ctx context.Context, older, newer scitt.Checkpoint) (scitt.ConsistencyProof, error) {
	proof, err := getJSON[scitt.ConsistencyProof](ctx, c, "/v1/proofs/consistency", numbers(map[string]uint64{"from": older.Size, "to": newer.Size}))
	if err != nil {
		return proof, err
	}
	return proof, badProof(proof.Verify(older, newer))
}

// ConsistencyReceipt is ProveConsistency in the form of a verified log receipt.
func (c *Client) ConsistencyReceipt(ctx context.Context, older, newer scitt.Checkpoint) ([]byte, error) {
	logReceipt, err := c.get(ctx, "/v1/proofs/consistency-receipt", numbers(map[string]uint64{"from": older.Size, "to": newer.Size}))
	if err != nil {
		return nil, err
	}
	return trusted(ctx, c, func(t *scitt.Trust) ([]byte, error) {
		if err := t.VerifyConsistency(logReceipt, older, newer); err != nil {
			return nil, err
		}
		return logReceipt, nil
	})
}

// Tile returns a C2SP tile, unverified, by a path such as "tile/0/000.p/5".
func (c *Client) Tile(ctx context.Context, path string) ([]byte, error) {
	return c.get(ctx, "/"+path, nil)
}
