package log

import (
	"cmp"
	"context"
	"slices"

	"github.com/transparency-dev/merkle/compact"
	"github.com/transparency-dev/merkle/proof"

	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/pkg/scitt"
)

// Each node of the tree is stored with the last leaf below it, which is the
// leaf whose arrival completed it. The rows of a tree of four hold:
//
//	row 0: a
//	row 1: b, ab
//	row 2: c
//	row 3: d, cd, abcd

func (h *Head) tree() *compact.Range {
	tree, err := row.NewTree(h.Size, h.edge)
	if err != nil {
		panic("log: a head's edge does not fit its size")
	}
	return tree
}

// readNodes reads nodes of the committed tree in one query.
func (l *Log) readNodes(ctx context.Context, ids []compact.NodeID) ([][]byte, error) {
	rows := make([]uint64, len(ids))
	for i, id := range ids {
		rows[i] = row.LastLeaf(id)
	}
	leaves, err := l.store.Leaves(ctx, rows)
	if err != nil {
		return nil, err
	}
	hashes := make([][]byte, len(ids))
	for i, id := range ids {
		if at, found := slices.BinarySearchFunc(leaves, rows[i], func(l row.Leaf, index uint64) int { return cmp.Compare(l.Index, index) }); found {
			hashes[i] = row.NodeIn(leaves[at], id)
		}
		if hashes[i] == nil {
			return nil, row.Damagef("node %d of level %d is missing from entry %d", id.Index, id.Level, rows[i])
		}
	}
	return hashes, nil
}

func (l *Log) readPath(ctx context.Context, nodes proof.Nodes) ([]scitt.Hash, error) {
	hashes, err := l.readNodes(ctx, nodes.IDs)
	if err != nil {
		return nil, err
	}
	return pathOf(nodes, hashes)
}

func pathOf(nodes proof.Nodes, hashes [][]byte) ([]scitt.Hash, error) {
	hashes, err := nodes.Rehash(hashes, row.HashChildren)
	path := make([]scitt.Hash, len(hashes))
	for i, h := range hashes {
		path[i] = scitt.Hash(h)
	}
	return path, err
}
