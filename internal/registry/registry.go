// Package registry admits statements to the log and answers questions about
// its entries.
package registry

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/internal/storage"
	"github.com/scittd/scittd/pkg/identity"
)

// A Registry is safe for concurrent use.
type Registry struct {
	log    *log.Log
	store  storage.Store
	web    *identity.Web
	logger *slog.Logger

	policies  *lru.Cache[uint64, *policy.Policy]
	handovers *lru.Cache[chainKey, api.ResolvedKey]
	published atomic.Pointer[Published]
}

// New returns the registry of a log. The web resolver and the logger may be nil.
func New(l *log.Log, store storage.Store, web *identity.Web, logger *slog.Logger) *Registry {
	r := &Registry{log: l, store: store, web: cmp.Or(web, identity.NewWeb(nil)), logger: cmp.Or(logger, slog.New(slog.DiscardHandler))}
	r.policies, _ = lru.New[uint64, *policy.Policy](3) // New fails only for a size below 1
	r.handovers, _ = lru.New[chainKey, api.ResolvedKey](4096)
	return r
}

var (
	ErrNotFound  = errors.New("not found")
	ErrForbidden = errors.New("outside the feeds that you may read")
	ErrErased    = errors.New("erased")
	// ErrQuery reports a question that makes no sense as it was asked.
	ErrQuery = errors.New("invalid query")
)

func badQuery(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrQuery, fmt.Errorf(format, args...))
}

// A Scope is the prefixes of the feeds that a reader may see.
type Scope []string

// Everything is the scope of a reader who may see all feeds.
func Everything() Scope { return Scope{""} }

// Allows reports whether the reader may see a feed. Allows("") means all feeds.
func (s Scope) Allows(feed string) bool {
	return slices.ContainsFunc(s, func(prefix string) bool { return strings.HasPrefix(feed, prefix) })
}

// Bulk returns up to limit entries from an index on, undecoded, so that an
// auditor gets even those that are damaged.
func (r *Registry) Bulk(ctx context.Context, scope Scope, from uint64, limit int) (api.Bulk, error) {
	if !scope.Allows("") {
		return api.Bulk{}, fmt.Errorf("the whole log is %w", ErrForbidden)
	}
	// Rows beyond the checked head could yet be lost, and must not be shown signed.
	head, err := r.log.Head(ctx)
	if err != nil || from >= head.Size {
		return api.Bulk{}, err
	}
	return ReadBulk(ctx, r.store, from, int(min(uint64(limit), head.Size-from)))
}

// ReadBulk is Bulk straight from a store.
func ReadBulk(ctx context.Context, store storage.Store, from uint64, limit int) (api.Bulk, error) {
	var bulk api.Bulk
	entries, _, err := store.Scan(ctx, storage.Range{From: from, To: from + uint64(limit), Limit: limit})
	if err != nil || len(entries) == 0 {
		return bulk, err
	}
	for _, e := range entries {
		bulk.Entries = append(bulk.Entries, bulkEntry(e))
	}
	heads, err := store.Heads(ctx, from+1, len(entries))
	for _, h := range heads {
		bulk.Heads = append(bulk.Heads, api.BulkHead(h))
		if h.Size > entries[len(entries)-1].Index {
			break
		}
	}
	return bulk, err
}

// bulkEntry returns a stored entry in the form that audits read.
func bulkEntry(e storage.Entry) api.BulkEntry {
	b := api.BulkEntry{
		Index: e.Index, ID: e.ID[:], Statement: e.Statement, ErasedBy: e.ErasedBy,
		Registered: e.Registered.Unix(), Policy: e.Policy, RepeatOf: e.RepeatOf,
		Receipt: e.Flags&flagReceipt != 0, Unverified: e.Flags&flagUnverified != 0, Flagged: e.Flags&flagBreach != 0,
	}
	// If it is damaged, the audit finds that the entry's keys are missing.
	if resolved, err := decodeResolved(e.Resolved); err == nil && len(e.Resolved) > 0 {
		b.Resolved = &resolved
	}
	return b
}
