package fetch

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/parallel"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/scitt"
)

// A Reader queries a log, and returns only proven statements that match the
// query, each once and described by what it says. Whether the log left any out
// is for an audit. A Reader is for one goroutine.
type Reader struct {
	*Judge
	// Unconfirmed counts the entries whose flags mattered and stayed the log's
	// word, and Doubt is why for the first.
	Unconfirmed int
	Doubt       error

	// next is the cursor of the page that follows the entry at last.
	next string
	last *uint64
}

func NewReader(c *client.Client) *Reader { return &Reader{Judge: NewJudge(c)} }

// Evidence is that of a client, checked.
func (r *Reader) Evidence(ctx context.Context, q api.EvidenceQuery) (api.Evidence, error) {
	page, _, err := r.read(ctx, q, false)
	return page, err
}

// Page is that of a client, checked. All flags matter, since it shows them.
func (r *Reader) Page(ctx context.Context, q api.Query) (api.Page, error) {
	evidence, _, err := r.read(ctx, api.EvidenceQuery{Query: q}, true)
	page := api.Page{Next: evidence.Next}
	for _, x := range evidence.Exhibits {
		page.Entries = append(page.Entries, x.Entry)
	}
	return page, err
}

// Entries yields the entries of all pages, and ends after the first error.
func (r *Reader) Entries(ctx context.Context, q api.EvidenceQuery) iter.Seq2[*Entry, error] {
	q.Filter = q.Fixed(time.Now())
	return func(yield func(*Entry, error) bool) {
		for q := q; ; {
			page, entries, err := r.read(ctx, q, false)
			if err != nil {
				yield(nil, err)
				return
			}
			for _, e := range entries {
				if !yield(e, nil) {
					return
				}
			}
			if q.Cursor = page.Next; q.Cursor == "" {
				return
			}
		}
	}
}

// Entry returns the entry that has a log receipt.
func (r *Reader) Entry(ctx context.Context, logged client.Registration) (*Entry, error) {
	for e, err := range r.Entries(ctx, api.EvidenceQuery{Indexes: []uint64{logged.Index}}) {
		if err == nil && e.ID != logged.ID {
			return nil, lief(logged.Index, "the log has signed for two entries at this index")
		}
		return e, err
	}
	_, why := r.client.Entry(ctx, logged.ID)
	return nil, cmp.Or(why, fmt.Errorf("the log withholds entry %d", logged.Index))
}

func (r *Reader) read(ctx context.Context, q api.EvidenceQuery, confirm bool) (api.Evidence, []*Entry, error) {
	now := time.Now()
	q.Filter = q.Fixed(now) // so that the log's clock plays no part
	selector, err := entry.Select(q.Filter, now)
	if err != nil {
		return api.Evidence{}, nil, err
	}
	page, err := r.client.Evidence(ctx, q)
	if err != nil {
		return api.Evidence{}, nil, err
	}
	if q.Cursor == "" || q.Cursor != r.next {
		r.last = nil
	}
	r.next = page.Next
	type checked struct {
		*Entry
		err error
	}
	var entries []*Entry
	for e := range parallel.Map(slices.Values(page.Exhibits), 0, func(x api.Exhibit) checked {
		e := entryOf(x)
		if confirm || q.Agent != "" || q.Flagged != "" || e.Disowned != nil {
			return checked{e, r.Confirm(ctx, e)}
		}
		return checked{e, nil}
	}) {
		switch {
		case e.err != nil && !errors.Is(e.err, ErrUnconfirmed):
			return api.Evidence{}, nil, e.err
		case !selector.Matches(e.Record), q.Indexes != nil && !slices.Contains(q.Indexes, e.Index):
			return api.Evidence{}, nil, lief(e.Index, "it is not what was asked for")
		case r.last != nil && (e.Index == *r.last || e.Index < *r.last != q.Newest):
			return api.Evidence{}, nil, lief(e.Index, "it is listed twice, or out of order")
		case e.err != nil:
			r.Unconfirmed, r.Doubt = r.Unconfirmed+1, cmp.Or(r.Doubt, e.err)
		}
		r.last, entries = &e.Index, append(entries, e.Entry)
	}
	for i, e := range entries {
		page.Exhibits[i].Entry = e.Describe()
	}
	return page, entries, nil
}

// entryOf takes an exhibit whose statement and log receipt the client has verified.
func entryOf(x api.Exhibit) *Entry {
	s, _ := scitt.ParseStatement(x.Statement)
	head, _ := scitt.ParseLogReceipt(s.LogReceipts[0])
	return NewEntry(s, api.BulkEntry{
		Index: x.Entry.Index, Policy: x.Entry.Policy, RepeatOf: x.Entry.RepeatOf, Resolved: &api.Resolved{Keys: x.Keys},
		Receipt: x.Entry.Format != api.Opaque, Unverified: x.Entry.Unverified, Flagged: x.Entry.Flagged,
	}, head)
}
