package audit

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/parallel"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/scitt"
)

// Remote audits a log from outside. Without read access to all feeds it checks
// the tree alone. If the log is at fault the error is a [*Fault], or else
// [client.ErrBadProof] or [scitt.ErrQuorum].
func Remote(ctx context.Context, c *client.Client, opts Options) (report Report, _ error) {
	trust, err := c.Trust(ctx)
	if err != nil {
		return Report{}, err
	}
	var witnessed client.SignedCheckpoint
	var witnesses []string
	if trust.Quorum > 0 {
		if witnessed, err = c.WitnessedCheckpoint(ctx); client.HasStatus(err, http.StatusNotFound) {
			err = fmt.Errorf("%w: %w", scitt.ErrQuorum, err)
		} else if err == nil {
			witnesses, err = trust.VerifyQuorum(witnessed.Note)
		}
		if err != nil {
			return Report{}, err
		}
		opts.Known = append(slices.Clip(opts.Known), witnessed.Checkpoint)
	}
	if _, err = c.Bulk(ctx, 0, 1); client.HasStatus(err, http.StatusForbidden) || client.HasStatus(err, http.StatusUnauthorized) && !opts.HasToken {
		// Only an auditor with no credentials and no state has asked for no more.
		denied := client.HasStatus(err, http.StatusForbidden) || opts.StatePath != ""
		report, err = remote{c}.auditTree(ctx, opts)
		report.Denied = denied
	} else if err == nil {
		report, err = run(ctx, remote{c}, trust, opts)
	}
	if err == nil && 0 < witnessed.Size && witnessed.Size <= report.Resumed {
		_, err = c.ProveConsistency(ctx, witnessed.Checkpoint, report.Checkpoint)
	}
	report.Witnesses, report.Witnessed = witnesses, witnessed.Size
	return report, err
}

type remote struct{ client *client.Client }

// inFlight is how many requests a comparison makes at once.
const inFlight = 8

func (r remote) newest(ctx context.Context) (scitt.Checkpoint, error) {
	signed, err := r.client.Checkpoint(ctx)
	if err == nil && signed.Size == 0 {
		err = faultf(0, Head, "the log has signed an empty tree, but every log starts with its policy")
	}
	return signed.Checkpoint, err
}

func (r remote) read(ctx context.Context, from uint64, limit int) (page, error) {
	bulk, err := r.client.Bulk(ctx, from, limit)
	return page{Bulk: bulk}, err
}

func (r remote) find(ctx context.Context, id scitt.Hash) (uint64, error) {
	found, err := r.client.Lookup(ctx, id)
	if client.HasStatus(err, http.StatusNotFound) {
		err = row.ErrNotFound
	}
	return found.Index, err
}

func (r remote) compare(ctx context.Context, w window) comparison {
	all := comparison{err: r.compareTiles(ctx, w, true)}
	feeds := map[string][]*replayed{}
	for i, e := range w.entries {
		if e.Feed != "" {
			feeds[e.Feed] = append(feeds[e.Feed], &w.entries[i])
		}
	}
	for part := range parallel.Map(maps.Values(feeds), inFlight, func(want []*replayed) comparison { return r.compareFeed(ctx, w, want) }) {
		all.merge(part)
	}
	return all
}

// maxIdlePages bounds a listing that goes on without getting anywhere.
const maxIdlePages = 1000

// compareFeed asks for just as many entries as it expects, so that the next
// window can go on from the last page's cursor and nothing is listed twice.
func (r remote) compareFeed(ctx context.Context, w window, want []*replayed) comparison {
	feed, key := want[0].Feed, want[0].Keys[row.ByFeed]
	list := checklist{name: "the listing of the feed " + textfile.Quote(feed), from: w.from(), to: w.to(), left: want}
	q := api.Query{Filter: api.Filter{Feed: feed}, Cursor: w.cursors[key]}
	for idle, behind, reached := 0, 0, uint64(0); len(list.left) > 0 && list.err == nil; idle++ {
		q.Limit = min(len(list.left)+2*behind, api.MaxLimit)
		page, err := r.client.Page(ctx, q)
		if err == nil && idle > maxIdlePages {
			err = faultf(list.left[0].Index, Index, "%s never gets to it", list.name)
		}
		if err != nil {
			list.err = err
			break
		}
		for _, e := range page.Entries {
			id, _ := scitt.ParseHash(e.ID) // no entry has the zero ID
			list.omitBefore(e.Index)
			// A name that ends in * is taken for a pattern, which fits other feeds too.
			other := strings.HasSuffix(feed, "*") && (len(list.left) == 0 || e.Index != list.left[0].Index)
			if !other {
				list.tick(e.Index, id)
			}
			if other || e.Index < list.from {
				behind++
			}
			if e.Index >= reached {
				idle, reached = 0, e.Index+1
			}
		}
		if q.Cursor = page.Next; q.Cursor == "" {
			list.omitBefore(list.to)
		} else if reached <= list.to {
			list.cursors = map[row.Key]string{key: q.Cursor}
		}
	}
	return list.comparison
}
