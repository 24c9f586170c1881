package catalog

import (
	"context"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/typed"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/entry/row"
)

// Bounds of one report.
const (
	reportTime    = 10 * time.Second
	reportEntries = 50_000
	reportBytes   = 32 << 20 // by weight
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

// allow gives v a whole allowance.
func (v *survey) allow(ctx context.Context) {
	v.deadline, v.entries, v.bytes = deadlineOf(ctx), reportEntries, reportBytes
}

// deadlineOf leaves a report time to answer before ctx ends.
func deadlineOf(ctx context.Context) time.Time {
	left := reportTime
	if end, ok := ctx.Deadline(); ok {
		left = min(left, time.Until(end)*3/4)
	}
	return time.Now().Add(left)
}

// aside returns a survey for what other parties have added to a question. It has
// an allowance of its own, so that they cannot make the answer proper partial.
func (v *survey) aside(entries, bytes int) *survey {
	others := *v
	others.entries, others.bytes, others.partial = entries, bytes, ""
	return &others
}

// refund gives back what it cost to read an entry of which nothing is kept.
func (v *survey) refund(rec *entry.Record) { v.entries, v.bytes = v.entries+1, v.bytes+rec.Weight() }

// sizeOf returns the size of a part of an answer.
func sizeOf(part any) int {
	text, _ := json.Marshal(part, jsontext.AllowInvalidUTF8(true)) // if it fails, so will the answer
	return len(text)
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
		v.entries, v.bytes = v.entries-1, v.bytes-rec.Weight()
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
	if _, err := typed.Choice(f.Format, format, ""); err != nil {
		return badQuery("this report is about the format %s alone", format)
	}
	f.Format = format
	return nil
}
