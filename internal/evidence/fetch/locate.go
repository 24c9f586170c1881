package fetch

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/scittd/scittd/internal/base/parallel"
	"github.com/scittd/scittd/internal/base/tile"
	"github.com/scittd/scittd/internal/base/typed"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/scitt"
)

var errNoEntry = errors.New("the log has no entry")

// EntryID reads an entry's ID, or looks it up by its start or by its index.
// Digits alone are an index if the log reaches that far.
func EntryID(ctx context.Context, c *client.Client, arg string) (scitt.Hash, error) {
	digits, notID := typed.ID(arg)
	if len(digits) == typed.WholeID {
		return scitt.ParseHash(digits)
	}
	index, err := strconv.ParseUint(strings.TrimPrefix(strings.TrimSpace(arg), "#"), 10, 62)
	switch {
	case err != nil && notID != nil:
		return scitt.Hash{}, fmt.Errorf("%.80q is neither an entry's ID (%d to %d hex digits) nor its index", arg, typed.ShortestID, typed.WholeID)
	case err != nil:
		return completeID(ctx, c, digits)
	}
	entry, err := EntryAt(ctx, c, index)
	if errors.Is(err, errNoEntry) && notID == nil {
		id, idErr := completeID(ctx, c, digits)
		if idErr != nil {
			idErr = errors.Join(err, idErr)
		}
		return id, idErr
	}
	return entry.ID, err
}

// EntryAt returns the verified log receipt of the entry at an index.
func EntryAt(ctx context.Context, c *client.Client, index uint64) (client.Registration, error) {
	ids, err := idsUpTo(ctx, c, index)
	if client.HasStatus(err, http.StatusNotFound) {
		if newest, sizeErr := c.Checkpoint(ctx); sizeErr == nil && newest.Size <= index {
			return client.Registration{}, fmt.Errorf("%w %d: its size is %d, so the last index is %d", errNoEntry, index, newest.Size, newest.Size-1)
		}
	}
	if err != nil {
		return client.Registration{}, fmt.Errorf("looking up entry %d: %w", index, err)
	}
	entry, err := c.Lookup(ctx, ids[len(ids)-1])
	if err == nil && entry.Index != index {
		return client.Registration{}, fmt.Errorf("%w: it gave entry %d for %d", client.ErrBadProof, entry.Index, index)
	}
	return entry, err
}

// idsUpTo returns, unverified, the IDs in an entry's tile as far as that entry.
func idsUpTo(ctx context.Context, c *client.Client, last uint64) (ids []scitt.Hash, _ error) {
	const lengthBytes, itemBytes = 2, 2 + len(scitt.Hash{})
	t := tile.Tile{Level: tile.Entries, N: last / tile.Width, Width: int(last%tile.Width) + 1}
	bundle, err := c.Tile(ctx, t.Path())
	if err != nil || len(bundle) != t.Width*itemBytes {
		return nil, cmp.Or(err, fmt.Errorf("%w: %s has the wrong length", client.ErrBadProof, t.Path()))
	}
	for item := range slices.Chunk(bundle, itemBytes) {
		ids = append(ids, scitt.Hash(item[lengthBytes:]))
	}
	return ids, nil
}

// maxSearched is the size of the largest log in which a short ID is looked for.
// Its IDs are 36 MB.
const maxSearched = 1 << 20

// completeID returns the one ID that starts with these digits. It holds all IDs
// to the signed root, or a log could hide the entry that was meant behind one
// that was made to start alike.
func completeID(ctx context.Context, c *client.Client, start string) (scitt.Hash, error) {
	head, err := c.Checkpoint(ctx)
	if err != nil {
		return scitt.Hash{}, err
	}
	if head.Size > maxSearched {
		return scitt.Hash{}, fmt.Errorf("a short ID is looked for only in a log of up to %d entries\nhint: give the entry's index, or its whole ID", maxSearched)
	}
	type fetched struct {
		ids []scitt.Hash
		err error
	}
	tree, _ := row.NewTree(0, nil) // an empty edge fits an empty tree
	var found scitt.Hash
	var indexes []uint64
	for t := range parallel.Map(parallel.Count(int((head.Size+tile.Width-1)/tile.Width)), 4, func(n int) fetched {
		ids, err := idsUpTo(ctx, c, min(uint64(n+1)*tile.Width, head.Size)-1)
		return fetched{ids, err}
	}) {
		if t.err != nil {
			return scitt.Hash{}, t.err
		}
		for _, id := range t.ids {
			if strings.HasPrefix(id.String(), start) {
				found, indexes = id, append(indexes, tree.End())
			}
			row.Grow(tree, id)
		}
	}
	switch {
	case head.Size == 0 || row.RootOf(tree) != head.Root:
		return scitt.Hash{}, fmt.Errorf("%w: its entries' IDs are not those of its head of size %d", client.ErrBadProof, head.Size)
	case len(indexes) == 0:
		return scitt.Hash{}, fmt.Errorf("%w whose ID starts with %s", errNoEntry, start)
	case len(indexes) > 1:
		return scitt.Hash{}, fmt.Errorf("the IDs of both entry %d and entry %d start with %s\nhint: give the index, or more digits", indexes[0], indexes[1], start)
	}
	return found, nil
}
