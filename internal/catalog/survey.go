package catalog

import (
	"context"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/entry/row"
)

// Bounds of one report.
const (
	reportTime    = 10 * time.Second
	reportEntries = 50_000
	reportBytes   = 128 << 20
)

// A survey is the reading done for one report: within one scope, of one size
// of the log, and on one allowance.
type survey struct {
	*Catalog
	// selected is the report's filter, and visible is no filter at all.
	selected, visible *search
	deadline          time.Time
	entries, bytes    int // left to read
	// partial says why something was left unread.
	partial string
}

func (c *Catalog) newSurvey(ctx context.Context, scope entry.Scope, f api.Filter) (*survey, error) {
	v := &survey{Catalog: c}
	v.allow(ctx)
	var err error
	if v.selected, err = c.newSearch(ctx, scope, f); err != nil {
		return nil, err
	}
	if v.visible, err = c.newSearch(ctx, scope, api.Filter{}); err != nil {
		return nil, err
	}
	return v, nil
}

// allow gives v a whole allowance, but leaves it time to answer before ctx ends.
func (v *survey) allow(ctx context.Context) {
	left := reportTime
	if end, ok := ctx.Deadline(); ok {
		left = min(left, time.Until(end)*3/4)
	}
	v.deadline, v.entries, v.bytes = time.Now().Add(left), reportEntries, reportBytes
}

// Why a report is partial.
const (
	narrowIt  = "; narrow the question"
	outOfTime = "the report ran out of time" + narrowIt
	outOfRoom = "more entries match than one report can hold" + narrowIt
)

// spent reports whether the allowance is used up, which makes the report partial.
func (v *survey) spent() bool {
	switch {
	case v.entries <= 0 || v.bytes <= 0:
		v.partial = outOfRoom
	case !time.Now().Before(v.deadline):
		v.partial = outOfTime
	default:
		return false
	}
	return true
}

// read calls visit with each match of s in a range, and reports whether the
// allowance lasted to the end of it.
func (v *survey) read(ctx context.Context, s *search, in row.Range, visit func(*entry.Record)) (whole bool, err error) {
	in.Limit = 64
	rest, err := v.run(ctx, s, in, time.Until(v.deadline), func(rec *entry.Record) bool {
		if v.spent() {
			return false
		}
		v.entries, v.bytes = v.entries-1, v.bytes-len(rec.Content.Statement)
		visit(rec)
		return true
	})
	return rest.From >= rest.To || !v.spent(), err
}

// oldestFirst reads all matches of s.
func (v *survey) oldestFirst(ctx context.Context, s *search, visit func(*entry.Record)) (whole bool, err error) {
	return v.read(ctx, s, s.plan(), visit)
}

// newestFirst is for reports that, if they must be partial, had better be recent.
func (v *survey) newestFirst(ctx context.Context, s *search, visit func(*entry.Record)) error {
	in := s.plan()
	in.Descending = true
	whole, err := v.read(ctx, s, in, visit)
	if !whole {
		v.partial = "only the newest entries were read: " + v.partial
	}
	return err
}

// only refuses a filter that asks a report for a format that it is not about.
func only(format string, f *api.Filter) error {
	if f.Format != "" && f.Format != format {
		return badQuery("this report is about the format %s alone", format)
	}
	f.Format = format
	return nil
}
