// Package registry admits statements, policy changes and erasures to the log.
package registry

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"sync/atomic"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/internal/storage"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/scitt"
)

// A Registry is safe for concurrent use.
type Registry struct {
	log    *log.Log
	store  storage.Store
	web    *identity.Web
	logger *slog.Logger

	policies  *lru.Cache[uint64, *policy.Policy]
	lines     *lru.Cache[chainKey, knownLine]
	published atomic.Pointer[Published]
}

// New returns the registry of a log. The web resolver and the logger may be nil.
func New(l *log.Log, store storage.Store, web *identity.Web, logger *slog.Logger) *Registry {
	r := &Registry{log: l, store: store, web: cmp.Or(web, identity.NewWeb(nil)), logger: cmp.Or(logger, slog.New(slog.DiscardHandler))}
	r.policies, _ = lru.New[uint64, *policy.Policy](3) // New fails only for a size below 1
	r.lines, _ = lru.New[chainKey, knownLine](4096)
	return r
}

var (
	ErrNotFound = errors.New("not found")
	ErrErased   = errors.New("erased")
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
