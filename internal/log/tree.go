package log

import (
	"cmp"
	"context"
	"crypto/sha256"
	"slices"

	"github.com/transparency-dev/merkle/compact"
	"github.com/transparency-dev/merkle/proof"

	"github.com/scittd/scittd/internal/storage"
	"github.com/scittd/scittd/pkg/scitt"
)

// Each node of the tree is stored with the last leaf below it, which is the
// leaf whose arrival completed it. The rows of a tree of four hold:
//
//	row 0: a
//	row 1: b, ab
//	row 2: c
//	row 3: d, cd, abcd

const hashSize = sha256.Size

func lastLeaf(id compact.NodeID) uint64 { return (id.Index+1)<<id.Level - 1 }

// nodeIn returns a node from the row of its last leaf, or nil if it is not there.
func nodeIn(leaf storage.Leaf, id compact.NodeID) []byte {
	if start := int(id.Level) * hashSize; start+hashSize <= len(leaf.Nodes) {
		return leaf.Nodes[start : start+hashSize : start+hashSize]
	}
	return nil
}

// hashChildren is RFC 9162's node hash, with less garbage than the library's.
func hashChildren(left, right []byte) []byte {
	var node [1 + 2*hashSize]byte
	node[0] = 1
	copy(node[1:], left)
	copy(node[1+hashSize:], right)
	sum := sha256.Sum256(node[:])
	return sum[:]
}

// NewTree returns the tree of size leaves whose full subtrees have these roots.
func NewTree(size uint64, edge [][]byte) (*compact.Range, error) {
	return (&compact.RangeFactory{Hash: hashChildren}).NewRange(0, size, slices.Clone(edge))
}

func (h *Head) tree() *compact.Range {
	tree, err := NewTree(h.Size, h.edge)
	if err != nil {
		panic("log: a head's edge does not fit its size")
	}
	return tree
}

// Grow appends an entry to a tree and returns the nodes that its row stores.
func Grow(tree *compact.Range, id scitt.Hash) (nodes []byte) {
	leaf := scitt.LeafHash(id[:])
	if err := tree.Append(leaf[:], func(_ compact.NodeID, hash []byte) { nodes = append(nodes, hash...) }); err != nil {
		panic("log: " + err.Error())
	}
	return nodes
}

// rootOf returns the root of a tree that is not empty.
func rootOf(tree *compact.Range) scitt.Hash {
	root, err := tree.GetRootHash(nil)
	if err != nil {
		panic("log: " + err.Error())
	}
	return scitt.Hash(root)
}

// readNodes reads nodes of the committed tree in one query.
func (l *Log) readNodes(ctx context.Context, ids []compact.NodeID) ([][]byte, error) {
	rows := make([]uint64, len(ids))
	for i, id := range ids {
		rows[i] = lastLeaf(id)
	}
	leaves, err := l.store.Leaves(ctx, rows)
	if err != nil {
		return nil, err
	}
	hashes := make([][]byte, len(ids))
	for i, id := range ids {
		if at, found := slices.BinarySearchFunc(leaves, rows[i], func(l storage.Leaf, index uint64) int { return cmp.Compare(l.Index, index) }); found {
			hashes[i] = nodeIn(leaves[at], id)
		}
		if hashes[i] == nil {
			return nil, integrityf("node %d of level %d is missing from entry %d", id.Index, id.Level, rows[i])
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
	hashes, err := nodes.Rehash(hashes, hashChildren)
	path := make([]scitt.Hash, len(hashes))
	for i, h := range hashes {
		path[i] = scitt.Hash(h)
	}
	return path, err
}
