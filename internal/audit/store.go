package audit

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/parallel"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/pkg/scitt"
)

// Store audits a log in its database, which may be in use. With a nil trust the
// log's keys are taken from its own entries. If the log is at fault the error
// is a [*Fault].
func Store(ctx context.Context, store row.Reader, trust *scitt.Trust, opts Options) (Report, error) {
	return run(ctx, database{store}, trust, opts)
}

type database struct{ store row.Reader }

func (d database) newest(ctx context.Context) (scitt.Checkpoint, error) {
	// A row is committed with its head, so a head that is read later covers it.
	last, _, err := d.store.Scan(ctx, row.Range{To: 1 << 63, Descending: true, Limit: 1})
	if err != nil {
		return scitt.Checkpoint{}, err
	}
	stored, err := d.store.Head(ctx)
	if err != nil {
		return scitt.Checkpoint{}, err
	}
	if len(last) > 0 && last[0].Index >= stored.Size {
		return scitt.Checkpoint{}, faultf(stored.Size, Head, "there are rows up to entry %d, but the newest head has size %d", last[0].Index, stored.Size)
	}
	head, err := row.ParseHead(stored)
	if err != nil || head.Size == 0 {
		return scitt.Checkpoint{}, faultf(max(stored.Size, 1)-1, Head, "the newest head is damaged: %v", err)
	}
	return head.Checkpoint, nil
}

func (d database) read(ctx context.Context, from uint64, limit int) (page, error) {
	bulk, rows, err := entry.ReadBulk(ctx, d.store, from, limit)
	return page{bulk, rows}, err
}

func (d database) find(ctx context.Context, id scitt.Hash) (uint64, error) {
	e, err := d.store.Find(ctx, id)
	return e.Index, err
}

func indexName(index row.Index) string {
	return [row.Indexes]string{"feed", "agent", "invocation", "chain", "receipt"}[index]
}

// checkRow checks the columns that only the database shows.
func checkRow(e *step, nodes []byte) error {
	got, want := e.row, e.content
	if len(got.Nodes) != len(nodes) {
		return faultf(e.Index, Tree, "its row holds %d bytes of nodes, not %d", len(got.Nodes), len(nodes))
	}
	for at := 0; at < len(nodes); at += sha256.Size {
		if got, want := got.Nodes[at:][:sha256.Size], nodes[at:][:sha256.Size]; !bytes.Equal(got, want) {
			return faultf(e.Index, Tree, "%s is stored as %x, but should be %x", nodeName(e.Index, at/sha256.Size), got, want)
		}
	}
	for index, key := range got.Keys {
		if key != want.Keys[index] {
			return faultf(e.Index, Index, "its key in the %s index is missing or wrong", indexName(row.Index(index)))
		}
	}
	switch {
	case !bytes.Equal(got.Terms, want.Terms):
		return faultf(e.Index, Index, "its search terms are missing or wrong")
	case got.Flags != want.Flags:
		return faultf(e.Index, Record, "its flags are %d, but should be %d", got.Flags, want.Flags)
	case len(got.Resolved) > 0 && len(want.Resolved) == 0:
		return faultf(e.Index, Record, "the keys that are recorded with it are damaged")
	}
	return nil
}

// compare looks every entry up by its ID and by each of its keys, since an
// index can be damaged while its table is whole.
func (d database) compare(ctx context.Context, w window) (all comparison) {
	type lookup struct {
		index row.Index
		key   row.Key
	}
	groups := map[lookup][]*replayed{}
	for i, e := range w.entries {
		for index, key := range e.Keys {
			if l := (lookup{row.Index(index), key}); key != (row.Key{}) {
				groups[l] = append(groups[l], &w.entries[i])
			}
		}
	}
	for part := range parallel.Map(maps.Keys(groups), 0, func(l lookup) comparison {
		list := checklist{name: fmt.Sprintf("the database's %s index", indexName(l.index)), from: w.from(), to: w.to(), left: groups[l]}
		for e, err := range row.Walk(ctx, d.store, row.Range{From: list.from, To: list.to, Index: l.index, Key: l.key, Limit: api.MaxLimit}) {
			if err != nil {
				return comparison{err: err}
			}
			list.tick(e.Index, e.ID)
		}
		list.omitBefore(list.to)
		return list.comparison
	}) {
		all.merge(part)
	}
	for err := range parallel.Map(slices.Values(w.entries), 0, func(e replayed) error {
		index, err := d.find(ctx, e.ID)
		if errors.Is(err, row.ErrNotFound) || err == nil && index != e.Index {
			return faultf(e.Index, Index, "the database's ID index does not lead to it")
		}
		return err
	}) {
		all.err = earliest(all.err, err)
	}
	return all
}
