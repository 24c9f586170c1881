// Package catalog answers questions about the log's entries: searches, chains
// and reports. Every answer keeps within its reader's scope.
package catalog

import (
	"context"
	"errors"
	"fmt"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/internal/registry"
	"github.com/scittd/scittd/internal/storage"
	"github.com/scittd/scittd/pkg/scitt"
)

// A Catalog is safe for concurrent use.
type Catalog struct {
	log      *log.Log
	store    storage.Store
	registry *registry.Registry
}

// New returns the catalog of a log.
func New(l *log.Log, store storage.Store, r *registry.Registry) *Catalog {
	return &Catalog{l, store, r}
}

var (
	ErrForbidden = errors.New("outside the feeds that you may read")
	// ErrQuery reports a question that makes no sense as it was asked.
	ErrQuery = errors.New("invalid query")
)

func badQuery(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrQuery, fmt.Errorf(format, args...))
}

// A View is the catalog as one reader sees it, with the methods of a client.
type View struct {
	catalog *Catalog
	scope   entry.Scope
}

func (c *Catalog) View(scope entry.Scope) View { return View{c, scope} }

func (v View) Page(ctx context.Context, q api.Query) (api.Page, error) {
	return v.catalog.List(ctx, v.scope, q)
}

func (v View) Evidence(ctx context.Context, q api.EvidenceQuery) (api.Evidence, error) {
	return v.catalog.Evidence(ctx, v.scope, q)
}

// Record returns the entry with this ID.
func (c *Catalog) Record(ctx context.Context, scope entry.Scope, id scitt.Hash) (*entry.Record, error) {
	rec, err := c.registry.Record(ctx, id)
	if err == nil && !scope.Allows(rec.Statement.Feed) {
		return nil, fmt.Errorf("entry %s is %w", id, ErrForbidden)
	}
	return rec, err
}

// Transparent returns an entry's statement with its log receipt attached.
func (c *Catalog) Transparent(ctx context.Context, rec *entry.Record) ([]byte, error) {
	if _, err := rec.Sources(); err != nil {
		return nil, err
	}
	logReceipt, err := c.log.LogReceipt(ctx, rec.Index, rec.ID)
	if err != nil {
		return nil, err
	}
	return rec.Statement.Transparent(logReceipt), nil
}

// Copies returns the entries that hold the same receipt as one entry, which is
// among them. An entry that holds no receipt is its own only copy.
func (c *Catalog) Copies(ctx context.Context, scope entry.Scope, id scitt.Hash) (copies api.Copies, _ error) {
	rec, err := c.Record(ctx, scope, id)
	if err != nil {
		return copies, err
	}
	if rec.Summary == nil {
		return api.Copies{Entries: []api.Entry{rec.Describe()}}, nil
	}
	v, err := c.newSurvey(ctx, scope, api.Filter{})
	if err != nil {
		return copies, err
	}
	v.entries = api.MaxLimit
	for _, unverified := range []bool{false, true} {
		in := v.visible.under(row.ByReceipt, entry.ReceiptKeyOf(rec.Summary, unverified))
		if _, err := v.read(ctx, v.visible, in, func(rec *entry.Record) { copies.Entries = append(copies.Entries, rec.Describe()) }); err != nil {
			return copies, err
		}
	}
	copies.Partial = v.partial
	return copies, nil
}

// Bulk returns up to limit entries from an index on, undecoded.
func (c *Catalog) Bulk(ctx context.Context, scope entry.Scope, from uint64, limit int) (api.Bulk, error) {
	if !scope.Allows("") {
		return api.Bulk{}, fmt.Errorf("the whole log is %w", ErrForbidden)
	}
	// Rows beyond the checked head could yet be lost, and must not be shown signed.
	head, err := c.log.Head(ctx)
	if err != nil || from >= head.Size {
		return api.Bulk{}, err
	}
	bulk, _, err := entry.ReadBulk(ctx, c.store, from, int(min(uint64(limit), head.Size-from)))
	return bulk, err
}
