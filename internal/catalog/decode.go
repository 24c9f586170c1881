package catalog

import (
	"context"

	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/entry/row"
)

// smallStatement is the size up to which a record keeps its parsed receipt.
const smallStatement = 4 << 10

// open calls use with the whole of an entry, decoded, and with room in memory to
// verify it. That room is shared, so use must neither keep the record nor open another.
func (c *Catalog) open(ctx context.Context, e row.Entry, use func(*entry.Record) error) error {
	return c.gate.Pass(ctx, e.Statement, func() error {
		rec, err := entry.NewRecord(e)
		if err != nil {
			return err
		}
		return use(rec)
	})
}

// decode returns a record that is small enough to keep. That of a large
// statement has its Summary, but no Receipt.
func (c *Catalog) decode(ctx context.Context, e row.Entry) (kept *entry.Record, err error) {
	err = c.open(ctx, e, func(rec *entry.Record) error {
		if kept = rec; len(e.Statement) > smallStatement {
			rec.Receipt = nil
		}
		return nil
	})
	return kept, err
}
