// Package fetch asks a log for evidence, and returns only what it has checked.
package fetch

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/tile"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/scitt"
)

// EntryID reads an entry's ID, or looks it up by its index.
func EntryID(ctx context.Context, c *client.Client, arg string) (scitt.Hash, error) {
	if id, err := scitt.ParseHash(arg); err == nil {
		return id, nil
	}
	index, err := strconv.ParseUint(arg, 10, 62)
	if err != nil {
		return scitt.Hash{}, fmt.Errorf("%q is neither an entry's ID (64 hex digits) nor its index", arg)
	}
	entry, err := EntryAt(ctx, c, index)
	return entry.ID, err
}

// EntryAt returns the verified log receipt of the entry at an index.
func EntryAt(ctx context.Context, c *client.Client, index uint64) (client.Registration, error) {
	bundle, err := c.Tile(ctx, tile.Tile{Level: tile.Entries, N: index / tile.Width, Width: int(index%tile.Width) + 1}.Path())
	if p, ok := errors.AsType[*api.Problem](err); ok && p.Status == http.StatusNotFound {
		return client.Registration{}, fmt.Errorf("the log has no entry %d: %w", index, err)
	}
	if err != nil || len(bundle) < len(scitt.Hash{}) {
		return client.Registration{}, fmt.Errorf("looking up entry %d: %w", index, cmp.Or(err, client.ErrBadProof))
	}
	id := scitt.Hash(bundle[len(bundle)-len(scitt.Hash{}):])
	entry, err := c.Lookup(ctx, id)
	if err == nil && entry.Index != index {
		err = fmt.Errorf("%w: it gave entry %d for %d", client.ErrBadProof, entry.Index, index)
	}
	return entry, err
}

// WitnessPatience is how long witnesses are given to catch up with an entry.
const WitnessPatience = 10 * time.Second

// CoveringCheckpoint returns a checkpoint of at least this size that satisfies
// the client's trust file, witnesses included.
func CoveringCheckpoint(ctx context.Context, c *client.Client, size uint64) (client.SignedCheckpoint, error) {
	trust, err := c.Trust(ctx)
	if err != nil {
		return client.SignedCheckpoint{}, err
	}
	if trust.Quorum == 0 {
		return c.Checkpoint(ctx)
	}
	for start := time.Now(); ; time.Sleep(250 * time.Millisecond) {
		checkpoint, err := c.WitnessedCheckpoint(ctx)
		if err == nil {
			_, err = trust.VerifyQuorum(checkpoint.Note)
		}
		if err == nil && checkpoint.Size < size {
			err = fmt.Errorf("the witnesses have cosigned only %d of %d entries so far\nhint: try again in a moment", checkpoint.Size, size)
		}
		if err == nil || ctx.Err() != nil || time.Since(start) > WitnessPatience {
			return checkpoint, err
		}
	}
}
