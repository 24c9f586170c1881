package row

import (
	"crypto/sha256"
	"slices"

	"github.com/transparency-dev/merkle/compact"

	"github.com/scittd/scittd/pkg/scitt"
)

const hashSize = sha256.Size

// LastLeaf returns the index of the row that stores a node.
func LastLeaf(id compact.NodeID) uint64 { return (id.Index+1)<<id.Level - 1 }

// NodeIn returns a node from the row of its last leaf, or nil if it is not there.
func NodeIn(leaf Leaf, id compact.NodeID) []byte {
	if start := int(id.Level) * hashSize; start+hashSize <= len(leaf.Nodes) {
		return leaf.Nodes[start : start+hashSize : start+hashSize]
	}
	return nil
}

// HashChildren is RFC 9162's node hash, with less garbage than the library's.
func HashChildren(left, right []byte) []byte {
	var node [1 + 2*hashSize]byte
	node[0] = 1
	copy(node[1:], left)
	copy(node[1+hashSize:], right)
	sum := sha256.Sum256(node[:])
	return sum[:]
}

// NewTree returns the tree of size leaves whose full subtrees have these roots.
func NewTree(size uint64, edge [][]byte) (*compact.Range, error) {
	return (&compact.RangeFactory{Hash: HashChildren}).NewRange(0, size, slices.Clone(edge))
}

// Grow appends an entry to a tree and returns the nodes that its row stores.
func Grow(tree *compact.Range, id scitt.Hash) (nodes []byte) {
	leaf := scitt.LeafHash(id[:])
	if err := tree.Append(leaf[:], func(_ compact.NodeID, hash []byte) { nodes = append(nodes, hash...) }); err != nil {
		panic("row: " + err.Error())
	}
	return nodes
}

// RootOf returns the root of a tree that is not empty.
func RootOf(tree *compact.Range) scitt.Hash {
	root, err := tree.GetRootHash(nil)
	if err != nil {
		panic("row: " + err.Error())
	}
	return scitt.Hash(root)
}
