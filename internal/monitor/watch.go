package monitor

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/parallel"
	"github.com/scittd/scittd/internal/evidence/fetch"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/scitt"
)

// watch reads the entries that are new under the trusted head.
func (m *Monitor) watch(ctx context.Context, c *client.Client) error {
	reach, err := m.findReach(ctx, c)
	if err != nil {
		return err
	}
	r := reading{m, c, fetch.NewReader(c)}
	for m.state.Watched < m.trusted.Size {
		var alerts []Alert
		end := m.trusted.Size
		switch reach {
		case allFeeds:
			alerts, end, err = r.proven(ctx)
		case someFeeds:
			alerts, err = r.listed(ctx)
		}
		if err != nil {
			return failure(c, err)
		}
		for _, a := range alerts {
			if err := m.emit(a); err != nil {
				return err
			}
		}
		m.state.Watched = end
	}
	if reach == someFeeds {
		return m.checkWatches(ctx, c)
	}
	return nil
}

func (m *Monitor) watching() bool { return len(m.issuers)+len(m.feeds) > 0 }

// A reading is one pass over new entries.
type reading struct {
	*Monitor
	client *client.Client
	reader *fetch.Reader
}

// proven reads a page of statements and ties each to the trusted head, so that
// the log cannot leave one out.
func (r reading) proven(ctx context.Context) (alerts []Alert, end uint64, _ error) {
	from := r.state.Watched
	limit := int(min(r.trusted.Size-from, api.MaxLimit))
	bulk, err := r.client.Bulk(ctx, from, limit)
	if err != nil {
		return nil, 0, err
	}
	if len(bulk.Entries) == 0 || len(bulk.Entries) > limit {
		return nil, 0, fmt.Errorf("it gave %d entries when asked for %d from index %d", len(bulk.Entries), limit, from)
	}
	leaves, err := tiles{ctx, r.client, r.trusted.Checkpoint}.leaves(from, len(bulk.Entries))
	if err != nil {
		return nil, 0, err
	}
	for i, e := range bulk.Entries {
		sum := sha256.Sum256(e.Statement)
		if index := from + uint64(i); e.Index != index || scitt.LeafHash(e.ID) != scitt.Hash(leaves[i]) || len(e.ID) != len(sum) || e.ErasedBy == 0 && sum != scitt.Hash(e.ID) {
			return nil, 0, fmt.Errorf("%w: what it gave as entry %d is not what it signed", client.ErrBadProof, index)
		}
	}
	for _, e := range bulk.Entries {
		if e.ErasedBy != 0 {
			if err := r.demandErasure(ctx, e); err != nil {
				return nil, 0, err
			}
		}
	}
	trust, err := r.client.Trust(ctx)
	if err != nil {
		return nil, 0, err
	}
	heads := newBatchHeads(bulk.Heads, trust)
	for j := range parallel.Map(slices.Values(bulk.Entries), 0, func(e api.BulkEntry) judged { return r.judgeStored(ctx, e, heads) }) {
		if fetch.Denied(j.err) { // to one who may read all
			return nil, 0, j.err
		}
		if err := r.tolerate(j.err); err != nil {
			return nil, 0, err
		}
		alerts = append(alerts, j.alerts...)
	}
	return alerts, from + uint64(len(bulk.Entries)), nil
}

// demandErasure wants the erasure behind an entry's missing content, and wants it
// in the trusted tree: no later history can then be without it.
func (r reading) demandErasure(ctx context.Context, e api.BulkEntry) error {
	erasure, err := r.reader.Erasure(ctx, e.Index, scitt.Hash(e.ID), e.ErasedBy)
	if fetch.Denied(err) {
		return err
	} else if err := r.tolerate(err); err != nil {
		return err
	}
	if before := r.trusted; erasure.Index >= before.Size {
		h, err := r.fetch(ctx, r.client, r.client.Checkpoint)
		if err == nil && h.Size <= erasure.Index {
			err = fmt.Errorf("its head does not reach entry %d, which is said to erase entry %d", erasure.Index, e.Index)
		}
		if err == nil {
			err = r.accept(ctx, r.client, h)
		}
		if err == nil {
			err = r.announce(before)
		}
		if err != nil {
			return err
		}
	}
	_, err = r.client.ProveInclusion(ctx, erasure.ID, r.trusted.Checkpoint)
	return err
}

// tolerate says that something stays the log's word, and goes on.
func (r reading) tolerate(err error) error {
	if !errors.Is(err, fetch.ErrUnconfirmed) {
		return err
	}
	return r.notice(r.client, err.Error())
}

// listed is for a reader of only some feeds, who must take the log's word that
// its listing is whole.
func (r reading) listed(ctx context.Context) ([]Alert, error) {
	var alerts [][]Alert
	q := api.Query{Newest: true, Limit: int(min(r.trusted.Size-r.state.Watched+1, api.MaxLimit))}
	for e, err := range r.reader.Entries(ctx, api.EvidenceQuery{Query: q}) {
		if err != nil {
			return nil, err
		}
		if e.Index < r.state.Watched {
			break
		}
		if e.Index >= r.trusted.Size {
			continue
		}
		j := r.judge(ctx, e)
		if err := r.tolerate(j.err); err != nil {
			return nil, err
		}
		if j.alerts != nil {
			alerts = append(alerts, j.alerts)
		}
	}
	slices.Reverse(alerts)
	return slices.Concat(alerts...), nil
}
