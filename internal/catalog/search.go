package catalog

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/parallel"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/pkg/scitt"
)

// Bounds of a search. One that runs out of time or room returns a cursor.
const (
	pageBytes    = 4 << 20 // the entry that reaches it is the page's last
	searchTime   = 2 * time.Second
	searchWindow = 100_000 // indexes that one query may have to look through
)

// A search is a filter, ready to run.
type search struct {
	entry.Selector
	scope    entry.Scope
	from, to uint64
	// sift, if set, decides about each match in place of Once.
	sift func(context.Context, *entry.Record) (bool, error)
}

// selectorOf reads a filter. To name a feed outside the scope is an error, lest
// a narrow token make it look empty.
func selectorOf(scope entry.Scope, f api.Filter) (*entry.Selector, error) {
	selector, err := entry.Select(f, time.Now())
	if err != nil {
		return nil, badQuery("%w", err)
	}
	if feed := cmp.Or(f.Feed, f.FeedPrefix); feed != "" && !slices.ContainsFunc(scope, func(prefix string) bool { return selector.MayStart(entry.Fact{Kind: entry.Feed, Value: prefix}) }) {
		return nil, fmt.Errorf("the feed %s is %w", textfile.Quote(feed), ErrForbidden)
	}
	return selector, nil
}

func (c *Catalog) newSearch(ctx context.Context, scope entry.Scope, f api.Filter) (_ *search, err error) {
	if f.Feed == scitt.PolicyFeed {
		if scope, err = c.WithPolicies(ctx, scope); err != nil {
			return nil, err
		}
	}
	selector, err := selectorOf(scope, f)
	if err != nil {
		return nil, err
	}
	head, err := c.log.Head(ctx)
	if err != nil {
		return nil, err
	}
	s := &search{Selector: *selector, scope: scope, to: head.Size}
	for _, fact := range s.Exact {
		if err := c.checkMeant(ctx, &search{scope: scope, to: head.Size}, fact); err != nil {
			return nil, err
		}
	}
	return s, c.bound(ctx, s)
}

// bound turns the filter's times into indexes, which it can because
// registration times never go backwards.
func (c *Catalog) bound(ctx context.Context, s *search) (err error) {
	if until := s.Registered.Until; !until.IsZero() {
		s.to, err = c.log.FirstSince(ctx, until, s.to)
	}
	if since := s.Registered.Since; !since.IsZero() && err == nil {
		s.from, err = c.log.FirstSince(ctx, since, s.to)
	}
	return err
}

// and returns s narrowed to the entries that also state these facts.
func (s search) and(facts ...entry.Fact) *search {
	s.Exact = slices.Concat(s.Exact, facts)
	return &s
}

// where returns s narrowed to the entries that sift keeps. It is called on many at once.
func (s search) where(sift func(context.Context, *entry.Record) (bool, error)) *search {
	s.sift = sift
	return &s
}

// plan picks the best index, and leaves the other facts to their terms.
func (s *search) plan() row.Range {
	for _, indexed := range entry.IndexedFacts {
		if i := slices.IndexFunc(s.Exact, func(f entry.Fact) bool { return f.Kind == indexed.Kind }); i >= 0 {
			others := *s
			others.Exact = slices.Delete(slices.Clone(s.Exact), i, i+1)
			return others.under(indexed.Index, entry.KeyOf(s.Exact[i].Value))
		}
	}
	return s.under(0, row.Key{})
}

// under returns the range of a key that is not one of the search's own.
func (s *search) under(index row.Index, key row.Key) row.Range {
	return row.Range{From: s.from, To: s.to, Index: index, Key: key, Terms: s.Terms()}
}

// selected returns the entry's record if it fits the search's scope and filter.
func (c *Catalog) selected(ctx context.Context, s *search, e row.Entry) (*entry.Record, error) {
	if e.ErasedBy != 0 {
		return nil, nil
	}
	rec, err := c.decode(ctx, e)
	if err != nil || !s.scope.Allows(rec.Statement.Feed) || !s.Matches(rec) {
		return nil, err
	}
	return rec, nil
}

// first returns the first entry of a range that s selects, or nil.
func (c *Catalog) first(ctx context.Context, s *search, in row.Range) (*entry.Record, error) {
	for in.Limit = 1; ; in.Limit = min(4*in.Limit, api.MaxLimit) {
		entries, more, err := c.scan(ctx, s, in)
		if err != nil {
			return nil, err
		}
		for _, e := range entries {
			if rec, err := c.selected(ctx, s, e); rec != nil || err != nil {
				return rec, err
			}
			in = in.After(e.Index)
		}
		if !more {
			return nil, nil
		}
	}
}

// match returns the entry's record if the search finds it, and otherwise nil.
func (c *Catalog) match(ctx context.Context, s *search, e row.Entry) (*entry.Record, error) {
	rec, err := c.selected(ctx, s, e)
	if rec == nil {
		return nil, err
	}
	keep := true
	if s.sift != nil {
		keep, err = s.sift(ctx, rec)
	} else if s.Once && rec.RepeatOf != 0 {
		// The first copy may be in another feed, or otherwise outside the search.
		var first *entry.Record
		first, err = c.firstCopy(ctx, s, rec)
		keep = first == nil || first.Index == rec.Index
	}
	if !keep || err != nil {
		return nil, err
	}
	return rec, c.veil(ctx, s.scope, rec)
}

// run calls visit with each match in rest until visit declines one or time runs
// out. It returns the range that is left, which begins with a declined match.
func (c *Catalog) run(ctx context.Context, s *search, rest row.Range, budget time.Duration, visit func(*entry.Record) bool) (row.Range, error) {
	type matched struct {
		index  uint64
		record *entry.Record
		err    error
	}
	match := func(e row.Entry) matched {
		record, err := c.match(ctx, s, e)
		return matched{e.Index, record, err}
	}
	for start := time.Now(); rest.From < rest.To && time.Since(start) < budget; {
		window := rest
		if (len(rest.Terms) > 0 || !s.scope.Allows("")) && rest.To-rest.From > searchWindow {
			if rest.Descending {
				window.From = rest.To - searchWindow
			} else {
				window.To = rest.From + searchWindow
			}
		}
		entries, more, err := c.scan(ctx, s, window)
		if err != nil {
			return rest, err
		}
		// Decoding the statements is most of a page's cost.
		for m := range parallel.Map(slices.Values(entries), 0, match) {
			if m.err != nil {
				return rest, m.err
			}
			if m.record != nil && !visit(m.record) {
				return startingAt(rest, m.index), nil
			}
			if rest = rest.After(m.index); time.Since(start) >= budget {
				return rest, nil
			}
		}
		switch {
		case more:
			rest.Limit = min(2*rest.Limit, api.MaxLimit)
		case rest.Descending:
			rest.To = window.From
		default:
			rest.From = window.To
		}
	}
	return rest, nil
}

// startingAt returns what is left of a range from an entry on.
func startingAt(rest row.Range, index uint64) row.Range {
	if rest.Descending {
		rest.To = index + 1
	} else {
		rest.From = index
	}
	return rest
}

func pageSize(q api.Query) int {
	if q.Limit < 1 {
		return 100
	}
	return min(q.Limit, api.MaxLimit)
}

// page calls visit with the entries of one page, and returns the cursor of the
// next if there may be one. Entries that are appended meanwhile never move those
// that are there, so paging neither skips nor repeats any.
func (c *Catalog) page(ctx context.Context, s *search, q api.Query, visit func(*entry.Record) (room bool, err error)) (next string, err error) {
	limit := pageSize(q)
	rest := s.plan()
	rest.Descending, rest.Limit = q.Newest, limit+1
	if rest, err = resume(rest, q.Cursor); err != nil {
		return "", err
	}
	room := true
	var visitErr error
	rest, err = c.run(ctx, s, rest, searchTime, func(rec *entry.Record) bool {
		if limit--; limit < 0 || !room {
			return false
		}
		room, visitErr = visit(rec)
		return visitErr == nil
	})
	return cursorOf(rest), cmp.Or(err, visitErr)
}

// cursorOf names what is left of a range, or nothing if it is empty.
func cursorOf(rest row.Range) string {
	switch {
	case rest.From >= rest.To:
		return ""
	case rest.Descending:
		return "before-" + strconv.FormatUint(rest.To, 10)
	}
	return "from-" + strconv.FormatUint(rest.From, 10)
}

// resume cuts off the part of a range that lies behind a cursor, if there is one.
func resume(in row.Range, cursor string) (row.Range, error) {
	direction, digits, _ := strings.Cut(cursor, "-")
	switch at, err := strconv.ParseUint(digits, 10, 63); {
	case cursor == "":
	case err == nil && direction == "before" && in.Descending:
		in.To = min(in.To, at)
	case err == nil && direction == "from" && !in.Descending:
		in.From = max(in.From, at)
	default:
		return in, badQuery("the cursor %s is not the next of a page in this order", textfile.Quote(cursor))
	}
	return in, nil
}

// List returns one page of entries.
func (c *Catalog) List(ctx context.Context, scope entry.Scope, q api.Query) (page api.Page, err error) {
	s, err := c.newSearch(ctx, scope, q.Filter)
	if err != nil {
		return page, err
	}
	page.Entries = []api.Entry{}
	size := 0
	page.Next, err = c.page(ctx, s, q, func(rec *entry.Record) (bool, error) {
		page.Entries, size = append(page.Entries, rec.Describe()), size+rec.Weight()
		return size < pageBytes, nil
	})
	return page, err
}
