package monitor

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/parallel"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// watch reads the entries that are new under the trusted head.
func (m *Monitor) watch(ctx context.Context) error {
	c := m.live[len(m.live)-1] // the last one has the trusted head
	for m.state.Watched < m.trusted.Size {
		entries, end, err := m.readProven(ctx, c)
		if client.HasStatus(err, http.StatusForbidden) {
			entries, end, err = m.readListed(ctx, c)
		}
		if noAccess := client.HasStatus(err, http.StatusForbidden) || client.HasStatus(err, http.StatusUnauthorized) && !m.HasToken; noAccess && !m.watching() {
			end, err = m.trusted.Size, nil // heads can be followed without read access
		}
		if err != nil {
			return failure(c, err)
		}
		for _, e := range entries {
			for _, a := range m.alertsOf(e) {
				if err := m.emit(a); err != nil {
					return err
				}
			}
		}
		m.state.Watched = end
	}
	return nil
}

func (m *Monitor) watching() bool { return len(m.Issuers)+len(m.Feeds) > 0 }

// readProven reads a page of statements and ties each to the trusted head, so
// that the log cannot leave one out. An erased one has no feed.
func (m *Monitor) readProven(ctx context.Context, c *client.Client) (entries []api.Entry, end uint64, _ error) {
	from := m.state.Watched
	limit := int(min(m.trusted.Size-from, api.MaxLimit))
	bulk, err := c.Bulk(ctx, from, limit)
	if err != nil {
		return nil, 0, err
	}
	if len(bulk.Entries) == 0 || len(bulk.Entries) > limit {
		return nil, 0, fmt.Errorf("it gave %d entries when asked for %d from index %d", len(bulk.Entries), limit, from)
	}
	leaves, err := tiles{ctx, c, m.trusted.Checkpoint}.leaves(from, len(bulk.Entries))
	if err != nil {
		return nil, 0, err
	}
	for i, e := range bulk.Entries {
		sum := sha256.Sum256(e.Statement)
		if index := from + uint64(i); e.Index != index || scitt.LeafHash(e.ID) != scitt.Hash(leaves[i]) || len(e.ID) != len(sum) || e.ErasedBy == 0 && sum != scitt.Hash(e.ID) {
			return nil, 0, fmt.Errorf("%w: what it gave as entry %d is not what it signed", client.ErrBadProof, index)
		}
	}
	return slices.Collect(parallel.Map(slices.Values(bulk.Entries), 0, describe)), from + uint64(len(bulk.Entries)), nil
}

func describe(e api.BulkEntry) api.Entry {
	var described api.Entry
	if s, err := scitt.ParseStatement(e.Statement); err == nil && e.ErasedBy == 0 {
		decoded, _ := verify.Decode(s) // what is malformed is opaque
		described = (&entry.Record{Statement: s, Decoded: decoded}).Describe()
	}
	described.ID = scitt.Hash(e.ID).String()
	described.Index, described.RegisteredAt, described.Policy, described.RepeatOf = e.Index, time.Unix(e.Registered, 0).UTC(), e.Policy, e.RepeatOf
	described.Flagged, described.Unverified = e.Flagged, e.Unverified
	if e.Unverified {
		described.Agent, described.ClaimedAgent, described.CoSigned = "", described.Agent, false
	}
	return described
}

// readListed is for a reader of only some feeds, who must take the log's word
// that its listing is whole. It returns the entries that are worth an alert.
func (m *Monitor) readListed(ctx context.Context, c *client.Client) (entries []api.Entry, end uint64, _ error) {
	for e, err := range c.Entries(ctx, api.Query{Newest: true, Limit: int(min(m.trusted.Size-m.state.Watched+1, api.MaxLimit))}) {
		if err != nil {
			return nil, 0, err
		}
		if e.Index < m.state.Watched {
			break
		}
		if e.Index < m.trusted.Size && m.alertsOf(e) != nil {
			entries = append(entries, e)
		}
	}
	slices.Reverse(entries)
	return entries, m.trusted.Size, nil
}

func matches(patterns []string, name string) bool {
	return name != "" && slices.ContainsFunc(patterns, func(pattern string) bool {
		prefix, isPrefix := strings.CutSuffix(pattern, "*")
		return name == pattern || isPrefix && strings.HasPrefix(name, prefix)
	})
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
	add(matches(m.Issuers, e.Issuer), WatchedIssuer, "is signed by %s, in %s", e.Issuer, e.Feed)
	add(matches(m.Issuers, agent) && agent != e.Issuer, WatchedIssuer, "holds a receipt in the name of %s, relayed by %s to %s", agent, e.Issuer, e.Feed)
	add(matches(m.Feeds, e.Feed), WatchedFeed, "is in %s, from %s", e.Feed, e.Issuer)
	return alerts
}
