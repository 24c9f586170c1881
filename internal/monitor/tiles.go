package monitor

import (
	"context"
	"errors"
	"fmt"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/scittd/scittd/internal/base/tile"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// tiles reads the hashes of one signed tree from a log's tiles. It implements
// tlog.TileReader, whose methods take no context, and tlog.HashReader.
type tiles struct {
	ctx    context.Context
	client *client.Client
	tree   scitt.Checkpoint
}

// A fetchError is a failure to get a tile, as opposed to a wrong tile.
type fetchError struct{ error }

func (tiles) Height() int                     { return tile.Height }
func (tiles) SaveTiles([]tlog.Tile, [][]byte) {}

func (t tiles) ReadTiles(wanted []tlog.Tile) ([][]byte, error) {
	all := make([][]byte, len(wanted))
	for i, w := range wanted {
		var err error
		if all[i], err = t.client.Tile(t.ctx, tile.Tile{Level: w.L, N: uint64(w.N), Width: w.W}.Path()); err != nil {
			return nil, fetchError{err}
		}
	}
	return all, nil
}

// ReadHashes returns only hashes that lead to the tree's root.
func (t tiles) ReadHashes(indexes []int64) ([]tlog.Hash, error) {
	hashes, err := tlog.TileHashReader(tlog.Tree{N: int64(t.tree.Size), Hash: tlog.Hash(t.tree.Root)}, t).ReadHashes(indexes)
	if failed, ok := errors.AsType[fetchError](err); ok {
		return nil, failed.error
	} else if err != nil {
		return nil, fmt.Errorf("%w: its tiles are not those of its head of size %d: %w", client.ErrBadProof, t.tree.Size, err)
	}
	return hashes, nil
}

// prefix proves what the tree's root was at a smaller size.
func (t tiles) prefix(size uint64) (*verify.Prefix, error) {
	root, err := tlog.TreeHash(int64(size), t)
	if err != nil {
		return nil, err
	}
	p := &verify.Prefix{Root: scitt.Hash(root)}
	path, err := tlog.ProveTree(int64(t.tree.Size), int64(size), t)
	for _, hash := range path {
		p.Path = append(p.Path, scitt.Hash(hash))
	}
	return p, err
}

// leaves returns the hashes of count leaves.
func (t tiles) leaves(from uint64, count int) ([]tlog.Hash, error) {
	indexes := make([]int64, count)
	for i := range indexes {
		indexes[i] = tlog.StoredHashIndex(0, int64(from)+int64(i))
	}
	return t.ReadHashes(indexes)
}
