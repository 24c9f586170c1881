package catalog

import (
	"context"
	"encoding/hex"
	"slices"
	"strings"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/entry/row"
)

// Feeds returns a page of the feeds that have an entry that q selects.
func (c *Catalog) Feeds(ctx context.Context, scope entry.Scope, q api.Query) (api.Names, error) {
	return c.names(ctx, scope, q, row.ByFeed, func(rec *entry.Record) string { return rec.Statement.Feed })
}

// Agents returns a page of the agents with a verified receipt that q selects.
func (c *Catalog) Agents(ctx context.Context, scope entry.Scope, q api.Query) (api.Names, error) {
	return c.names(ctx, scope, q, row.ByAgent, func(rec *entry.Record) string { return rec.Describe().Agent })
}

// names hops through the keys of an index. A cursor is always the key of a name
// that was listed, and is given only if another follows or time ran out: any
// other would tell of names outside the scope.
func (c *Catalog) names(ctx context.Context, scope entry.Scope, q api.Query, index row.Index, nameOf func(*entry.Record) string) (page api.Names, _ error) {
	cursor, err := hex.DecodeString(q.Cursor)
	var after row.Key
	if err != nil || q.Cursor != "" && len(cursor) != len(after) {
		return page, badQuery("the cursor %s is not the next of a page", textfile.Quote(q.Cursor))
	}
	copy(after[:], cursor)
	q.Repeats = "" // a repeat puts its feed on the list like any entry
	v, err := c.newSurvey(ctx, scope, q.Filter)
	if err != nil {
		return page, err
	}
	defer func() {
		slices.SortFunc(page.Names, func(a, b api.Name) int { return strings.Compare(a.Name, b.Name) })
	}()
	for listed, size := "", 0; ; {
		keys, err := c.store.Keys(ctx, index, after, 256)
		if err != nil || len(keys) == 0 {
			return page, err
		}
		for _, after = range keys {
			rec, err := v.newestUnder(ctx, index, after)
			switch late := time.Now().After(v.deadline); {
			case err != nil:
				return page, err
			case late && listed == "":
				page.Partial = outOfTime
				return page, nil
			case late || rec != nil && (len(page.Names) == pageSize(q) || size >= pageBytes):
				page.Next = listed
				return page, nil
			case rec != nil:
				listed, size = hex.EncodeToString(after[:]), size+entry.Weigh(nameOf(rec))
				page.Names = append(page.Names, api.Name{Name: nameOf(rec), Newest: rec.Index, RegisteredAt: rec.Registered})
			}
		}
	}
}

// newestUnder returns the newest selected entry that has a key, or nil.
func (v *survey) newestUnder(ctx context.Context, index row.Index, key row.Key) (*entry.Record, error) {
	first := func(s *search) (found *entry.Record, err error) {
		in := s.under(index, key)
		in.Descending, in.Limit = true, 1
		_, err = v.run(ctx, s, in, time.Until(v.deadline), func(rec *entry.Record) bool {
			found = rec
			return false
		})
		return found, err
	}
	if index == row.ByFeed {
		// Any one entry tells whether the whole feed can be passed over.
		sample, err := first(&search{scope: entry.Everything(), to: v.visible.to})
		if sample == nil || !v.selected.admitsFeed(sample.Statement.Feed) {
			return nil, err
		}
	}
	return first(v.selected)
}

func (s *search) admitsFeed(feed string) bool {
	return s.scope.Allows(feed) && s.MayStart(entry.Fact{Kind: entry.Feed, Value: feed})
}
