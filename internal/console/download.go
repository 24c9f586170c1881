package console

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/evidence/export"
)

// mostExported is what surely fits in the time that a request has.
const mostExported = 10_000

type exportFormat struct {
	file, contentType string
	write             func(*console, context.Context, export.Export, io.Writer) (export.Tally, error)
}

var (
	csvFormat = exportFormat{"entries.csv", "text/csv; charset=utf-8", func(_ *console, ctx context.Context, x export.Export, w io.Writer) (export.Tally, error) {
		return x.CSV(ctx, w)
	}}
	bundleFormat = exportFormat{"evidence.zip", "application/zip", (*console).bundle}
)

func (c *console) bundle(ctx context.Context, x export.Export, w io.Writer) (export.Tally, error) {
	published, head, err := c.registry.Published(ctx)
	if err != nil {
		return export.Tally{}, err
	}
	return x.Bundle(ctx, w, export.Anchor{Checkpoint: head.Stored.Checkpoint, Rotations: published.Rotations})
}

func (c *console) export(format exportFormat) func(http.ResponseWriter, *request) error {
	return func(w http.ResponseWriter, r *request) error {
		f, err := api.ParseFilter(r.query)
		if err != nil {
			return badRequest(err)
		}
		ctx, cancel := context.WithCancel(r.Context())
		defer cancel()
		download := c.exports.Begin(r.client, func() {
			cancel()
			_ = http.NewResponseController(w).SetWriteDeadline(time.Now()) // else it ends at the server's own deadline
		})
		defer download.End()
		if err := download.Grow(1); err != nil {
			return err
		}
		if _, whole, err := c.catalog.Count(ctx, r.scope, f, mostExported, 8*time.Second); err != nil {
			return err
		} else if !whole {
			return problemf(http.StatusBadRequest, "Too much for one download",
				"The console exports up to %s entries that it can find in a few seconds. Narrow the search by feed or date, or use scitt-cli export.", number(mostExported))
		}
		attach(w, format.file, format.contentType)
		if _, err := format.write(c, ctx, export.Export{Source: c.catalog.View(r.scope), Filter: f}, download.Writer(w)); err != nil {
			c.logger.Warn("download broken off", "error", err)
			panic(http.ErrAbortHandler) // so that the browser does not keep a part as if it were the whole
		}
		return nil
	}
}

func (c *console) statement(w http.ResponseWriter, r *request) error {
	id, err := c.entryID(r, r.PathValue("id"))
	if err != nil {
		return err
	}
	var rec *entry.Record
	var transparent []byte
	err = c.pages.Take(r.Context(), r.client, func() (err error) {
		if rec, err = c.catalog.Record(r.Context(), r.scope, id); err == nil {
			transparent, err = c.catalog.Transparent(r.Context(), rec)
		}
		return err
	})
	if err != nil {
		return err
	}
	attach(w, statementFile(rec.Index), api.TypeCOSE)
	return c.unsent.Send(w, r.client, http.StatusOK, api.TypeCOSE, transparent)
}

func statementFile(index uint64) string { return fmt.Sprintf("entry-%d.scitt", index) }

func attach(w http.ResponseWriter, file, contentType string) {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("Content-Disposition", "attachment; filename="+file)
}
