package log

import (
	"cmp"
	"time"

	"github.com/transparency-dev/merkle/compact"
	"github.com/transparency-dev/merkle/proof"

	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/storage"
	"github.com/scittd/scittd/pkg/scitt"
)

// A batch is the entries of one transaction, on top of a checked head.
type batch struct {
	base, head *Head
	tip        storage.Tip // with the batch's own entries added
	tree       *compact.Range
	edgeNodes  []compact.NodeID // those of base.edge
	rows       storage.Batch
}

func newBatch(base *Head, tip storage.Tip, now time.Time) *batch {
	head := &Head{keys: base.keys}
	head.Time, head.Policy = base.timeAfter(now), base.Policy
	return &batch{base: base, head: head, tip: tip, tree: base.tree(), edgeNodes: compact.RangeNodes(0, base.Size, nil)}
}

// add gives a submission its outcome, which holds only if the batch commits.
func (b *batch) add(p *pending) {
	if p.index, p.existing = b.tip.IDs[p.ID]; p.existing {
		if p.index >= b.base.Size && p.index < b.tree.End() {
			p.batch = b
		}
		return
	}
	receiptKey := p.Content.Keys[row.ByReceipt]
	slot := Slot{Time: b.head.Time, Policy: b.head.Policy, RepeatOf: b.tip.Receipts[receiptKey], Generation: b.head.keys.Generation}
	_, slot.HasTwin = b.tip.IDs[p.Twin]
	if p.Admit != nil {
		if p.err = p.Admit(slot); p.err != nil {
			return
		}
	}
	p.index, p.batch = b.tree.End(), b
	b.rows.Entries = append(b.rows.Entries, row.Entry{
		Leaf:       row.Leaf{Index: p.index, ID: p.ID, Nodes: row.Grow(b.tree, p.ID)},
		Registered: slot.Time,
		Policy:     slot.Policy,
		RepeatOf:   slot.RepeatOf,
		Content:    p.Content,
	})
	b.tip.IDs[p.ID] = p.index
	if receiptKey != (row.Key{}) && slot.RepeatOf == 0 {
		b.tip.Receipts[receiptKey] = p.index
	}
	if p.IsPolicy {
		b.head.Policy = p.index
	}
	if p.Erases != 0 {
		if b.rows.Erasures == nil {
			b.rows.Erasures = map[uint64]uint64{}
		}
		b.rows.Erasures[p.Erases] = cmp.Or(b.rows.Erasures[p.Erases], p.index)
	}
	b.head.keys = cmp.Or(p.NextKeys, b.head.keys)
}

// seal signs the batch's head and returns what to store, or nil if nothing.
func (b *batch) seal() (_ *storage.Batch, err error) {
	if len(b.rows.Entries) == 0 {
		return nil, nil
	}
	h := b.head
	h.Checkpoint = scitt.Checkpoint{Origin: h.keys.Origin, Size: b.tree.End(), Root: row.RootOf(b.tree)}
	h.edge = b.tree.Hashes()
	if h.Signature, err = h.Sign(h.keys.Receipt); err != nil {
		return nil, err
	}
	h.Stored = row.Head{Size: h.Size, Signature: h.Signature.Bare()}
	if h.Stored.Checkpoint, err = h.Checkpoint.Sign(h.keys.Checkpoint); err != nil {
		return nil, err
	}
	b.rows.Heads = []row.Head{h.Stored}
	return &b.rows, nil
}

// logReceipt proves one of the batch's entries from memory: every node of its
// path is either new or on the edge of the tree before.
func (b *batch) logReceipt(index uint64) ([]byte, error) {
	nodes, err := proof.Inclusion(index, b.head.Size)
	if err != nil {
		return nil, err
	}
	hashes := make([][]byte, len(nodes.IDs))
	for i, id := range nodes.IDs {
		if last := row.LastLeaf(id); last >= b.base.Size {
			hashes[i] = row.NodeIn(b.rows.Entries[last-b.base.Size].Leaf, id)
			continue
		}
		for e, edgeNode := range b.edgeNodes {
			if edgeNode == id {
				hashes[i] = b.base.edge[e]
			}
		}
	}
	path, err := pathOf(nodes, hashes)
	return b.head.Signature.WithInclusion(scitt.InclusionProof{Index: index, Size: b.head.Size, Path: path}), err
}
