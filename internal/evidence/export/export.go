// Package export writes the entries that a filter selects as CSV, as JSON Lines
// or as a bundle of evidence, and checks such bundles offline.
package export

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/outcome"
	"github.com/scittd/scittd/pkg/scitt"
)

// A Source is a log as one reader sees it. A fetch.Reader is one.
type Source interface {
	Page(context.Context, api.Query) (api.Page, error)
	Evidence(context.Context, api.EvidenceQuery) (api.Evidence, error)
}

// An Export is a selection of entries, ready to be written oldest first. Nothing
// is written until the source has accepted the filter.
type Export struct {
	Source Source
	Filter api.Filter
	// Progress, if set, is told how many entries are written, and the last one's index.
	Progress func(written int, index uint64)
}

// A Tally says what an export holds.
type Tally struct {
	Entries int `json:"entries"`
	// NotReceipts counts the entries that JSON Lines leave out, and Reflowed the
	// receipts that were not logged as one line of UTF-8, and so were made into one.
	NotReceipts int `json:"not_receipts,omitzero"`
	Reflowed    int `json:"reflowed,omitzero"`
	// Unsigned counts the receipts in JSON Lines whose only signature was their statement's.
	Unsigned int `json:"unsigned,omitzero"`
	// Withheld counts the policies and key rotations that a bundle lacks because
	// the reader may not see them, or they are erased.
	Withheld int `json:"withheld,omitzero"`
}

func (x Export) wrote(t *Tally, index uint64) {
	if t.Entries++; x.Progress != nil {
		x.Progress(t.Entries, index)
	}
}

// query fixes a span like 24h as a time, so that it does not move between pages.
func (x Export) query() api.Query {
	return api.Query{Filter: x.Filter.Fixed(time.Now()), Limit: api.MaxLimit}
}

func (x Export) eachExhibit(ctx context.Context, q api.EvidenceQuery, visit func(api.Exhibit, *scitt.Statement) error) error {
	for {
		page, err := x.Source.Evidence(ctx, q)
		if err != nil {
			return err
		}
		for _, exhibit := range page.Exhibits {
			s, err := scitt.ParseStatement(exhibit.Statement)
			if err == nil {
				err = visit(exhibit, s)
			}
			if err != nil {
				return err
			}
		}
		if q.Cursor = page.Next; q.Cursor == "" {
			return nil
		}
	}
}

// JSONLines writes the receipts as they were logged, one to a line. Unless the
// filter says otherwise, it writes a repeated receipt once.
func (x Export) JSONLines(ctx context.Context, w io.Writer) (t Tally, _ error) {
	q := api.EvidenceQuery{Query: x.query()}
	q.Repeats = cmp.Or(q.Repeats, "false")
	err := x.eachExhibit(ctx, q, func(exhibit api.Exhibit, s *scitt.Statement) error {
		if exhibit.Entry.Format == api.Opaque {
			t.NotReceipts++
			return nil
		}
		// In JSON a line break can only be white space, which no format signs.
		line := bytes.ReplaceAll(bytes.ReplaceAll(textfile.Decode(s.Payload), []byte("\r"), nil), []byte("\n"), nil)
		if !bytes.Equal(line, bytes.TrimRight(s.Payload, "\r\n")) {
			t.Reflowed++
		}
		if exhibit.Entry.Format == outcome.Name && receipt.ReadOutline(line).Count("signature") == 0 {
			t.Unsigned++
		}
		x.wrote(&t, exhibit.Entry.Index)
		_, err := w.Write(append(line, '\n'))
		return err
	})
	return t, err
}
