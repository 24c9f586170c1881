package catalog

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/registry"
	"github.com/scittd/scittd/pkg/scitt"
)

// errHidden is one answer for three cases, since to tell them apart would be to
// tell of other feeds. An erased entry has no feed any more.
var errHidden = fmt.Errorf("the entry is %w, or is erased, or was never logged", ErrForbidden)

// Record returns the entry with this ID.
func (c *Catalog) Record(ctx context.Context, scope entry.Scope, id scitt.Hash) (*entry.Record, error) {
	e, err := c.registry.Find(ctx, id)
	switch {
	case errors.Is(err, registry.ErrNotFound) && !scope.Allows(""), e.ErasedBy != 0 && !scope.Allows(scitt.ErasureFeed):
		return nil, errHidden
	case err != nil:
		return nil, err
	case e.ErasedBy != 0:
		return c.registry.Record(ctx, id) // for its error
	}
	rec, err := c.decode(ctx, e)
	if err == nil && rec.Statement.Feed == scitt.PolicyFeed {
		scope, err = c.WithPolicies(ctx, scope)
	}
	if err != nil {
		return nil, err
	}
	if !scope.Allows(rec.Statement.Feed) {
		return nil, errHidden
	}
	return rec, c.veil(ctx, scope, rec)
}

// WithPolicies adds the policies to a scope if the one in force opens them to
// every reader. It is for questions that name them: other lists stay as they were.
func (c *Catalog) WithPolicies(ctx context.Context, scope entry.Scope) (entry.Scope, error) {
	if scope.Allows(scitt.PolicyFeed) {
		return scope, nil
	}
	head, err := c.log.Head(ctx)
	if err != nil {
		return nil, err
	}
	p, err := c.registry.Policy(ctx, head.Policy)
	if err != nil || !p.OpenToReaders() {
		return scope, err
	}
	return append(slices.Clip(scope), scitt.PolicyFeed), nil
}

// veil makes rec a repeat only of an entry that its reader may see.
func (c *Catalog) veil(ctx context.Context, scope entry.Scope, rec *entry.Record) error {
	if rec.RepeatOf == 0 || scope.Allows("") {
		return nil
	}
	first, err := c.firstCopy(ctx, &search{scope: scope, to: rec.Index}, rec)
	if rec.RepeatOf = 0; first != nil {
		rec.RepeatOf = first.Index
	}
	return err
}

// scan is the store's Scan within a scope. The database passes over the rows of
// other feeds, so they take no part of a limit, and no cursor comes to rest on one.
func (c *Catalog) scan(ctx context.Context, s *search, in row.Range) (entries []row.Entry, more bool, _ error) {
	if s.scope.Allows("") {
		return c.store.Scan(ctx, in)
	}
	order := func(a, b row.Entry) int {
		if in.Descending {
			a, b = b, a
		}
		return cmp.Compare(a.Index, b.Index)
	}
	for _, prefix := range s.scope {
		feeds := entry.Fact{Kind: entry.Feed, Value: prefix}
		if !s.MayStart(feeds) {
			continue
		}
		part := in
		part.Terms = append(slices.Clip(in.Terms), feeds.Term())
		found, short, err := c.store.Scan(ctx, part)
		if err != nil {
			return nil, false, err
		}
		entries = append(entries, found...)
		slices.SortFunc(entries, order)
		entries = slices.CompactFunc(entries, func(a, b row.Entry) bool { return a.Index == b.Index })
		// What lies beyond the end of any one part is left for the next scan.
		size := 0
		last := slices.IndexFunc(entries, func(e row.Entry) bool {
			size += len(e.Statement) + len(e.Resolved)
			return size >= pageBytes || short && e.Index == found[len(found)-1].Index
		})
		if last < 0 {
			continue
		}
		if entries, more = slices.Delete(entries, last+1, len(entries)), true; in.Descending {
			in.From = entries[last].Index
		} else {
			in.To = entries[last].Index + 1
		}
	}
	return entries, more, nil
}
