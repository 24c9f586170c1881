package catalog

import (
	"context"
	"fmt"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/pkg/scitt"
)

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
