package catalog

import (
	"context"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry"
)

// countedEntries bounds the entries that are read only to be counted.
const countedEntries = 10_000

// Activity is how many entries were registered on each of some days.
type Activity struct {
	// Days are oldest first.
	Days []Day
	// Partial says that the counts are too low, the older ones above all.
	Partial bool
}

// A Day is one day in UTC.
type Day struct {
	Start   time.Time
	Entries int
}

// Activity counts the entries of the last days, up to the one that holds now.
func (c *Catalog) Activity(ctx context.Context, scope entry.Scope, now time.Time, days int) (Activity, error) {
	const day = 24 * time.Hour
	a := Activity{Days: make([]Day, days)}
	first := now.UTC().Truncate(day).AddDate(0, 0, 1-days)
	for i := range a.Days {
		a.Days[i].Start = first.AddDate(0, 0, i)
	}
	if scope.Allows("") {
		return a, c.countByIndex(ctx, a.Days)
	}
	v, err := c.newSurvey(ctx, scope, api.Filter{Since: first.Format(time.DateOnly)})
	if err != nil {
		return a, err
	}
	v.entries, v.deadline = countedEntries, time.Now().Add(searchTime)
	err = v.newestFirst(ctx, v.selected, func(rec *entry.Record) {
		if i := int(rec.Registered.Sub(first) / day); 0 <= i && i < days {
			a.Days[i].Entries++
		}
	})
	a.Partial = v.partial != ""
	return a, err
}

// countByIndex needs only the first index of each day, since registration
// times never go backwards.
func (c *Catalog) countByIndex(ctx context.Context, days []Day) error {
	head, err := c.log.Head(ctx)
	if err != nil {
		return err
	}
	end, err := c.log.FirstSince(ctx, days[len(days)-1].Start.AddDate(0, 0, 1), head.Size)
	for i := len(days) - 1; i >= 0 && err == nil; i-- {
		var start uint64
		start, err = c.log.FirstSince(ctx, days[i].Start, end)
		days[i].Entries, end = int(end-start), start
	}
	return err
}

// Count returns how many entries f selects. If there are more than most, or they
// take too long to find, whole is false.
func (c *Catalog) Count(ctx context.Context, scope entry.Scope, f api.Filter, most int, patience time.Duration) (n int, whole bool, _ error) {
	v, err := c.newSurvey(ctx, scope, f)
	if err != nil {
		return 0, false, err
	}
	v.entries, v.deadline = most, time.Now().Add(patience)
	err = v.newestFirst(ctx, v.selected, func(*entry.Record) { n++ })
	return n, v.partial == "", err
}
