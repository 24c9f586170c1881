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
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/internal/parallel"
	"github.com/scittd/scittd/internal/registry"
	"github.com/scittd/scittd/internal/storage"
	"github.com/scittd/scittd/pkg/scitt"
)

// Store audits a log in its database, which may be in use. With a nil trust the
// log's keys are taken from its own entries. If the log is at fault the error
// is a [*Fault].
func Store(ctx context.Context, store storage.Store, trust *scitt.Trust, opts Options) (Report, error) {
	return run(ctx, database{store}, trust, opts)
}

type database struct{ store storage.Store }

func (d database) newest(ctx context.Context) (scitt.Checkpoint, error) {
	// A row is committed with its head, so a head that is read later covers it.
	last, _, err := d.store.Scan(ctx, storage.Range{To: 1 << 63, Descending: true, Limit: 1})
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
	head, err := log.ParseHead(stored)
	if err != nil || head.Size == 0 {
		return scitt.Checkpoint{}, faultf(max(stored.Size, 1)-1, Head, "the newest head is damaged: %v", err)
	}
	return head.Checkpoint, nil
}

// A tap keeps the rows of the last scan.
type tap struct {
	storage.Store
	rows []storage.Entry
}

func (t *tap) Scan(ctx context.Context, r storage.Range) (_ []storage.Entry, more bool, err error) {
	t.rows, more, err = t.Store.Scan(ctx, r)
	return t.rows, more, err
}

func (d database) read(ctx context.Context, from uint64, limit int) (page, error) {
	t := &tap{Store: d.store}
	bulk, err := registry.ReadBulk(ctx, t, from, limit)
	return page{bulk, t.rows}, err
}

func (d database) find(ctx context.Context, id scitt.Hash) (uint64, error) {
	e, err := d.store.Find(ctx, id)
	return e.Index, err
}

func indexName(index storage.Index) string {
	return [storage.Indexes]string{"feed", "agent", "invocation", "chain", "receipt"}[index]
}

// checkRow checks the columns that only the database shows.
func checkRow(e *entry, nodes []byte) error {
	row, want := e.row, e.content
	if len(row.Nodes) != len(nodes) {
		return faultf(e.Index, Tree, "its row holds %d bytes of nodes, not %d", len(row.Nodes), len(nodes))
	}
	for at := 0; at < len(nodes); at += sha256.Size {
		if got, want := row.Nodes[at:][:sha256.Size], nodes[at:][:sha256.Size]; !bytes.Equal(got, want) {
			return faultf(e.Index, Tree, "%s is stored as %x, but should be %x", nodeName(e.Index, at/sha256.Size), got, want)
		}
	}
	for index, key := range row.Keys {
		if key != want.Keys[index] {
			return faultf(e.Index, Index, "its key in the %s index is missing or wrong", indexName(storage.Index(index)))
		}
	}
	switch {
	case !bytes.Equal(row.Terms, want.Terms):
		return faultf(e.Index, Index, "its search terms are missing or wrong")
	case row.Flags != want.Flags:
		return faultf(e.Index, Record, "its flags are %d, but should be %d", row.Flags, want.Flags)
	case len(row.Resolved) > 0 && len(want.Resolved) == 0:
		return faultf(e.Index, Record, "the keys that are recorded with it are damaged")
	}
	return nil
}

// compare looks every entry up by its ID and by each of its keys, since an
// index can be damaged while its table is whole.
func (d database) compare(ctx context.Context, w window) (all comparison) {
	type lookup struct {
		index storage.Index
		key   storage.Key
	}
	groups := map[lookup][]*replayed{}
	for i, e := range w.entries {
		for index, key := range e.Keys {
			if l := (lookup{storage.Index(index), key}); key != (storage.Key{}) {
				groups[l] = append(groups[l], &w.entries[i])
			}
		}
	}
	for part := range parallel.Map(maps.Keys(groups), 0, func(l lookup) comparison {
		list := checklist{name: fmt.Sprintf("the database's %s index", indexName(l.index)), from: w.from(), to: w.to(), left: groups[l]}
		for e, err := range storage.Walk(ctx, d.store, storage.Range{From: list.from, To: list.to, Index: l.index, Key: l.key, Limit: api.MaxLimit}) {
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
		if errors.Is(err, storage.ErrNotFound) || err == nil && index != e.Index {
			return faultf(e.Index, Index, "the database's ID index does not lead to it")
		}
		return err
	}) {
		all.err = earliest(all.err, err)
	}
	return all
}
