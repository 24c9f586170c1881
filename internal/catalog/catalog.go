// Package catalog answers questions about the log's entries: searches, chains
// and reports. Every answer keeps within its reader's scope.
package catalog

import (
	"context"
	"errors"
	"fmt"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/internal/registry"
	"github.com/scittd/scittd/internal/storage"
)

// A Catalog is safe for concurrent use.
type Catalog struct {
	log      *log.Log
	store    storage.Store
	registry *registry.Registry
	gate     entry.Gate
}

// New returns the catalog of a log.
func New(l *log.Log, store storage.Store, r *registry.Registry) *Catalog {
	return &Catalog{l, store, r, entry.NewGate()}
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
