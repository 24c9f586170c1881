package log

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/transparency-dev/merkle/compact"
	"github.com/transparency-dev/merkle/proof"

	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/pkg/scitt"
)

// Covering returns a head of at least this size. It asks the database only if
// the known head is smaller.
func (l *Log) Covering(ctx context.Context, size uint64) (*Head, error) {
	if known := l.Known(); known.Size >= size {
		return known, nil
	}
	h, err := l.Head(ctx)
	if err == nil && h.Size < size {
		return nil, fmt.Errorf("size %d is %w, which has %d entries", size, ErrRange, h.Size)
	}
	return h, err
}

// Inclusion proves that the entry at index is in the tree of the given size.
func (l *Log) Inclusion(ctx context.Context, index, size uint64) (scitt.InclusionProof, error) {
	if _, err := l.Covering(ctx, size); err != nil {
		return scitt.InclusionProof{}, err
	}
	nodes, err := proof.Inclusion(index, size)
	if err != nil {
		return scitt.InclusionProof{}, fmt.Errorf("entry %d is %w of size %d", index, ErrRange, size)
	}
	path, err := l.readPath(ctx, nodes)
	return scitt.InclusionProof{Index: index, Size: size, Path: path}, err
}

// Consistency proves that the tree of size to extends the tree of size from.
func (l *Log) Consistency(ctx context.Context, from, to uint64) (scitt.ConsistencyProof, error) {
	if _, err := l.Covering(ctx, to); err != nil {
		return scitt.ConsistencyProof{}, err
	}
	return l.consistency(ctx, from, to)
}

func (l *Log) consistency(ctx context.Context, from, to uint64) (scitt.ConsistencyProof, error) {
	nodes, err := proof.Consistency(from, to)
	if err != nil {
		return scitt.ConsistencyProof{}, fmt.Errorf("size %d is %w of size %d", from, ErrRange, to)
	}
	path, err := l.readPath(ctx, nodes)
	return scitt.ConsistencyProof{From: from, To: to, Path: path}, err
}

// proveUnder is Inclusion, checked against a head.
func (l *Log) proveUnder(ctx context.Context, h *Head, index uint64, id scitt.Hash) (scitt.InclusionProof, error) {
	p, err := l.Inclusion(ctx, index, h.Size)
	if err == nil && p.Verify(scitt.LeafHash(id[:]), h.Checkpoint) != nil {
		err = row.Damagef("entry %d is not in the signed tree of size %d", index, h.Size)
	}
	return p, err
}

// LogReceipt returns the very log receipt that an entry got when it was appended.
func (l *Log) LogReceipt(ctx context.Context, index uint64, id scitt.Hash) ([]byte, error) {
	h, err := l.HeadOf(ctx, index)
	if err != nil {
		return nil, err
	}
	p, err := l.proveUnder(ctx, h, index, id)
	if err != nil {
		return nil, err
	}
	return h.Signature.WithInclusion(p), nil
}

// Entry returns an entry whose statement is proven to be the one in the tree.
// It is for entries that the log's own decisions depend on.
func (l *Log) Entry(ctx context.Context, index uint64) (row.Entry, error) {
	h, err := l.Covering(ctx, index+1)
	if err != nil {
		return row.Entry{}, err
	}
	e, err := row.Get(ctx, l.store, index)
	if errors.Is(err, row.ErrNotFound) {
		return e, row.Damagef("entry %d is missing", index)
	} else if err != nil {
		return e, err
	}
	_, err = l.proveUnder(ctx, h, index, sha256.Sum256(e.Statement))
	return e, err
}

// Nodes returns count nodes of one level of the tree, from the one at first on.
// The tree must be large enough for all of them to be complete.
func (l *Log) Nodes(ctx context.Context, level uint, first, count uint64) ([][]byte, error) {
	end := first + count
	if end < first || level > 62 || end > 1<<(62-level) {
		return nil, fmt.Errorf("node %d of level %d is %w", first, level, ErrRange)
	}
	if _, err := l.Covering(ctx, end<<level); err != nil {
		return nil, err
	}
	ids := make([]compact.NodeID, count)
	for i := range ids {
		ids[i] = compact.NewNodeID(level, first+uint64(i))
	}
	return l.readNodes(ctx, ids)
}

// IDs returns the IDs of count entries, from the one at first on.
func (l *Log) IDs(ctx context.Context, first, count uint64) ([]scitt.Hash, error) {
	if _, err := l.Covering(ctx, first+count); err != nil {
		return nil, err
	}
	indexes := make([]uint64, count)
	for i := range indexes {
		indexes[i] = first + uint64(i)
	}
	leaves, err := l.store.Leaves(ctx, indexes)
	if err == nil && len(leaves) != len(indexes) {
		err = row.Damagef("entries are missing between %d and %d", first, first+count)
	}
	ids := make([]scitt.Hash, len(leaves))
	for i, leaf := range leaves {
		ids[i] = leaf.ID
	}
	return ids, err
}
