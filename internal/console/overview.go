package console

import (
	"context"
	"errors"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/pkg/scitt"
)

const (
	activityDays  = 14
	attentionSpan = "7d"
	mostConcerns  = 99
)

type overviewPage struct {
	// Head and Witnessed are for those who may read every feed. Others see Scope.
	Head      *log.Head
	Witnessed *witnessed
	Scope     []string

	Span                       string
	Flagged, Critical, Refused concern
	Activity                   activityChart
	Newest                     timeline
	// More says that the search for Newest did not reach the log's start.
	More bool
}

// A concern is a count of what needs attention. Unless it is Whole, there may be more.
type concern struct {
	Count int
	Whole bool
}

// witnessed is the newest cosigned checkpoint.
type witnessed struct {
	Size  uint64
	Names []string
}

func (c *console) overview(r *request) (page, error) {
	o := overviewPage{Scope: r.scope, Span: attentionSpan}
	group, ctx := errgroup.WithContext(r.Context())
	for into, f := range map[*concern]api.Filter{&o.Flagged: {Flagged: "true"}, &o.Critical: {Risk: "critical"}} {
		f.Since, f.Repeats = attentionSpan, "false"
		group.Go(func() (err error) {
			into.Count, into.Whole, err = c.catalog.Count(ctx, r.scope, f, mostConcerns, 2*time.Second)
			return err
		})
	}
	group.Go(func() error {
		refusals, err := c.catalog.Refusals(ctx, r.scope, api.RefusalFilter{Since: attentionSpan, Limit: mostConcerns + 1})
		o.Refused = concern{min(len(refusals), mostConcerns), len(refusals) <= mostConcerns}
		return err
	})
	group.Go(func() error {
		activity, err := c.catalog.Activity(ctx, r.scope, time.Now(), activityDays)
		o.Activity = drawActivity(activity)
		return err
	})
	group.Go(func() error {
		newest, err := c.catalog.List(ctx, r.scope, api.Query{Newest: true, Limit: 8})
		o.Newest, o.More = timelineOf(newest.Entries), newest.Next != ""
		return err
	})
	if r.scope.Allows("") {
		group.Go(func() (err error) {
			if o.Head, err = c.log.Head(ctx); err == nil {
				o.Witnessed, err = c.witnessed(ctx)
			}
			return err
		})
	}
	err := group.Wait()
	return page{Template: "overview", Title: "Overview", Body: o}, err
}

// witnessed returns nil if no checkpoint has been cosigned.
func (c *console) witnessed(ctx context.Context) (*witnessed, error) {
	signed, err := c.store.Witnessed(ctx)
	if errors.Is(err, row.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	checkpoint, err := scitt.ParseCheckpoint(signed)
	w := &witnessed{Size: checkpoint.Size}
	for line := range strings.Lines(string(signed)) {
		if signature := strings.Fields(line); len(signature) == 3 && signature[0] == "—" && signature[1] != checkpoint.Origin {
			w.Names = append(w.Names, signature[1])
		}
	}
	return w, err
}
