package catalog

import (
	"context"
	"errors"
	"slices"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/entry/row"
)

// Evidence returns a page of statements with their proofs.
func (c *Catalog) Evidence(ctx context.Context, scope entry.Scope, q api.EvidenceQuery) (page api.Evidence, _ error) {
	s, err := c.newSearch(ctx, scope, q.Filter)
	if err != nil {
		return page, err
	}
	if q.Size != 0 {
		if _, err := c.log.Covering(ctx, q.Size); err != nil {
			return page, err
		}
		s.to = min(s.to, q.Size)
	}
	size := 0
	add := func(rec *entry.Record) (bool, error) {
		x, err := c.exhibit(ctx, rec, q.Size)
		page.Exhibits, size = append(page.Exhibits, x), size+len(x.Statement)+rec.Weight()
		return size < pageBytes, err
	}
	if len(q.Indexes) == 0 {
		page.Next, err = c.page(ctx, s, q.Query, add)
		return page, err
	}
	if len(q.Indexes) > api.MaxIndexes || !slices.IsSorted(q.Indexes) || q.Newest {
		return page, badQuery("give at most %d indexes, oldest first", api.MaxIndexes)
	}
	if s.scope, err = c.WithPolicies(ctx, s.scope); err != nil {
		return page, err
	}
	rest, err := resume(row.Range{From: s.from, To: s.to}, q.Cursor)
	if err != nil {
		return page, err
	}
	for _, index := range q.Indexes {
		if index < rest.From || index >= rest.To {
			continue
		}
		e, err := row.Get(ctx, c.store, index)
		if err != nil {
			return page, err
		}
		switch rec, err := c.match(ctx, s, e); {
		case err != nil:
			return page, err
		case rec != nil && size >= pageBytes:
			page.Next = cursorOf(startingAt(rest, index))
			return page, nil
		case rec != nil:
			if _, err := add(rec); err != nil {
				return page, err
			}
		}
		rest = rest.After(index)
	}
	return page, nil
}

func (c *Catalog) exhibit(ctx context.Context, rec *entry.Record, size uint64) (api.Exhibit, error) {
	resolved, resolvedErr := rec.Sources()
	transparent, err := c.Transparent(ctx, rec)
	x := api.Exhibit{Entry: rec.Describe(), Statement: transparent, Keys: resolved.Keys}
	if err := errors.Join(resolvedErr, err); err != nil || size == 0 {
		return x, err
	}
	proof, err := c.log.Inclusion(ctx, rec.Index, size)
	for _, hash := range proof.Path {
		x.Path = append(x.Path, hash[:])
	}
	return x, err
}
