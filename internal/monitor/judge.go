package monitor

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sort"
	"sync"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/base/typed"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/evidence/fetch"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/scitt"
)

// batchHeads are the signed heads of a page's batches, oldest first.
type batchHeads []batchHead

type batchHead struct {
	size uint64
	// signature verifies the head once, for all of its entries.
	signature func() (*scitt.LogReceipt, error)
}

func newBatchHeads(stored []api.BulkHead, trust *scitt.Trust) (heads batchHeads) {
	for _, h := range stored {
		heads = append(heads, batchHead{h.Size, sync.OnceValues(func() (*scitt.LogReceipt, error) {
			parsed, err := row.ParseHead(row.Head(h))
			if err == nil {
				err = trust.VerifyHead(parsed.Signature, parsed.Checkpoint)
			}
			if err != nil {
				return nil, fmt.Errorf("%w: %w", client.ErrBadProof, err)
			}
			return parsed.Signature, nil
		})})
	}
	return heads
}

func (heads batchHeads) over(index uint64) (*scitt.LogReceipt, error) {
	i := sort.Search(len(heads), func(i int) bool { return heads[i].size > index })
	if i == len(heads) {
		return nil, fmt.Errorf("it gave entry %d without its head", index)
	}
	return heads[i].signature()
}

// judged is what is to be said of one entry.
type judged struct {
	alerts []Alert
	err    error
}

func (r reading) judgeStored(ctx context.Context, e api.BulkEntry, heads batchHeads) judged {
	head, err := heads.over(e.Index)
	if err != nil {
		return judged{err: err}
	}
	s, err := scitt.ParseStatement(e.Statement)
	if err != nil || e.ErasedBy != 0 {
		return judged{alerts: r.alertsOf(api.Entry{ID: scitt.Hash(e.ID).String(), Index: e.Index, RegisteredAt: head.Time, Policy: e.Policy})}
	}
	return r.judge(ctx, fetch.NewEntry(s, e, head))
}

// judge checks signatures only for an entry that it is going to describe.
func (r reading) judge(ctx context.Context, e *fetch.Entry) judged {
	described := e.Describe()
	if e.Disowned != nil {
		described.ClaimedAgent = e.Disowned.Signer
	}
	if alerts := r.alertsOf(described); alerts != nil {
		return judged{alerts, r.reader.Confirm(ctx, e)}
	}
	return judged{err: r.reader.ConfirmFlagged(ctx, e)}
}

func matches(patterns []typed.Pattern, name string) bool {
	return name != "" && slices.ContainsFunc(patterns, func(p typed.Pattern) bool { return p.Match(name) })
}

func (m *Monitor) alertsOf(e api.Entry) (alerts []Alert) {
	add := func(when bool, kind Kind, format string, names ...string) {
		if !when {
			return
		}
		args := []any{e.Index, e.ID}
		for _, name := range names {
			args = append(args, textfile.Quote(name))
		}
		alerts = append(alerts, Alert{Kind: kind, Detail: fmt.Sprintf("entry %d (%s) "+format, args...), Entry: &e})
	}
	agent := cmp.Or(e.Agent, e.ClaimedAgent)
	add(e.Feed == scitt.PolicyFeed && e.Index > 0, PolicyChange, "is a new policy, by %s", e.Issuer)
	add(e.Feed == scitt.ErasureFeed, Erasure, "is an erasure, by %s", e.Issuer)
	add(e.Feed == "" && m.watching(), Erasure, "is erased or unreadable, so whether it was of a watched issuer or feed is unknown")
	add(e.Flagged, Flagged, "of %s in %s has a fingerprint beyond the policy's limits", e.Issuer, e.Feed)
	add(matches(m.issuers, e.Issuer), WatchedIssuer, "is signed by %s, in %s", e.Issuer, e.Feed)
	add(matches(m.issuers, agent) && agent != e.Issuer, WatchedIssuer, "holds a receipt in the name of %s, relayed by %s to %s", agent, e.Issuer, e.Feed)
	add(matches(m.feeds, e.Feed), WatchedFeed, "is in %s, from %s", e.Feed, e.Issuer)
	return alerts
}
