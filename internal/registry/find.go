package registry

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/pkg/scitt"
)

// Locate returns the ID of the entry at an index.
func (r *Registry) Locate(ctx context.Context, index uint64) (scitt.Hash, error) {
	leaves, err := r.store.Leaves(ctx, []uint64{index})
	if err != nil {
		return scitt.Hash{}, err
	}
	if len(leaves) == 0 {
		return scitt.Hash{}, notFound(strconv.FormatUint(index, 10))
	}
	return leaves[0].ID, nil
}

func notFound(entry string) error {
	return fmt.Errorf("entry %s was %w in this log", entry, ErrNotFound)
}

// Find returns the row of the entry with this ID, erased or not.
func (r *Registry) Find(ctx context.Context, id scitt.Hash) (row.Entry, error) {
	e, err := r.store.Find(ctx, id)
	if errors.Is(err, row.ErrNotFound) {
		err = notFound(id.String())
	}
	return e, err
}

// Placement returns an entry's index and log receipt, which are public.
func (r *Registry) Placement(ctx context.Context, id scitt.Hash) (log.Placement, error) {
	e, err := r.Find(ctx, id)
	if err != nil {
		return log.Placement{}, err
	}
	logReceipt, err := r.log.LogReceipt(ctx, e.Index, id)
	return log.Placement{Index: e.Index, LogReceipt: logReceipt, Existing: true}, err
}

// Record returns the entry with this ID.
func (r *Registry) Record(ctx context.Context, id scitt.Hash) (*entry.Record, error) {
	e, err := r.Find(ctx, id)
	if err != nil {
		return nil, err
	}
	if e.ErasedBy != 0 {
		return nil, fmt.Errorf("the content of entry %s was %w by the entry at index %d; its log receipt and proofs remain", id, ErrErased, e.ErasedBy)
	}
	return entry.NewRecord(e)
}
