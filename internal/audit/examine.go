package audit

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"iter"
	"slices"
	"sync"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// An era is the policy and keys that are in force. It never changes.
type era struct {
	policy      *policy.Policy
	policyIndex uint64
	// trust holds all keys so far, and current only the newest.
	trust, current *scitt.Trust
}

func newEra(p *policy.Policy, index uint64, trust *scitt.Trust) *era {
	current := *trust
	current.Keys = trust.Keys[len(trust.Keys)-1:]
	return &era{p, index, trust, &current}
}

// A step is an entry on its way through the replay.
type step struct {
	api.BulkEntry
	row *row.Entry // nil from outside
	// head is that of the entry's batch, which its entries parse once between them.
	head func() (*row.ParsedHead, error)

	// examine sets the rest.
	era, next *era // before the entry and after it
	admitted  *policy.Case
	content   row.Content
	err       error
	headErr   error // for the last entry of a batch
}

// entries yields the entries from an index up to the target. It reads one page ahead.
func (a *auditor) entries(ctx context.Context, from uint64) iter.Seq[*step] {
	return func(yield func(*step) bool) {
		ctx, cancel := context.WithCancel(ctx)
		pages := make(chan []*step)
		var reading sync.WaitGroup
		defer reading.Wait()
		defer cancel()
		reading.Go(func() {
			defer close(pages)
			for from < a.target.Size {
				entries := a.readPage(ctx, from)
				select {
				case pages <- entries:
				case <-ctx.Done():
					return
				}
				if from += uint64(len(entries)); entries[len(entries)-1].err != nil {
					return
				}
			}
		})
		for entries := range pages {
			for _, e := range entries {
				// A copy, so that the page does not keep what examine decodes.
				if e := *e; !yield(&e) {
					return
				}
			}
		}
	}
}

// readPage returns at least one entry. The last may be no more than an error.
func (a *auditor) readPage(ctx context.Context, from uint64) (entries []*step) {
	limit := int(min(a.target.Size-from, api.MaxLimit))
	p, err := a.source.read(ctx, from, limit)
	if err != nil {
		return []*step{{err: err}}
	}
	var head func() (*row.ParsedHead, error)
	for i := range max(1, min(limit, len(p.Entries))) {
		index := from + uint64(i)
		if i == len(p.Entries) || p.Entries[i].Index != index {
			return append(entries, &step{err: faultf(index, Statement, "the entry is missing")})
		}
		for len(p.Heads) > 0 && p.Heads[0].Size <= index {
			p.Heads, head = p.Heads[1:], nil
		}
		if len(p.Heads) == 0 {
			return append(entries, &step{err: faultf(index, Head, "no stored head covers the entry")})
		}
		if stored := row.Head(p.Heads[0]); head == nil {
			head = sync.OnceValues(func() (*row.ParsedHead, error) { return row.ParseHead(stored) })
		}
		e := &step{BulkEntry: p.Entries[i], head: head}
		if p.rows != nil {
			e.row = &p.rows[i]
		}
		entries = append(entries, e)
	}
	return entries
}

// examine makes every check that needs no other entry, and so every check of a
// signature. The era is nil before entry 0.
func (e *step) examine(era *era) {
	if e.head == nil || era == nil && e.Index > 0 {
		return
	}
	e.era, e.next, e.admitted, e.headErr = era, era, nil, nil
	head, err := e.head()
	switch {
	case err != nil:
		e.err = faultf(e.Index, Head, "%v", err)
	case len(e.ID) != sha256.Size:
		e.err = faultf(e.Index, Statement, "its ID has %d bytes", len(e.ID))
	case e.Registered != head.Time.Unix():
		e.err = faultf(e.Index, Record, "it is recorded as registered at %s, but the head of its batch is signed for %s", timeText(time.Unix(e.Registered, 0)), timeText(head.Time))
	case e.ErasedBy != 0:
		e.err = e.checkErased()
	default:
		e.err = e.admit(head.Time)
	}
	if e.err == nil && head.Size == e.Index+1 {
		e.headErr = head.Verify(e.next.current)
	}
}

func timeText(t time.Time) string { return t.UTC().Format(time.RFC3339) }

func (e *step) checkErased() error {
	switch {
	case e.Index == 0 || e.ErasedBy <= e.Index:
		return faultf(e.Index, Erasure, "it is marked as erased by entry %d, which cannot have erased it", e.ErasedBy)
	case len(e.Statement) > 0 || e.Resolved != nil || e.RepeatOf != 0 || e.Receipt || e.Unverified || e.Flagged:
		return faultf(e.Index, Erasure, "it is marked as erased by entry %d, but content is still there", e.ErasedBy)
	}
	return nil
}

// admit repeats the decision to log the entry.
func (e *step) admit(at time.Time) error {
	if len(e.Statement) == 0 {
		return faultf(e.Index, Erasure, "its statement is gone, and no erasure accounts for that")
	}
	if sum := sha256.Sum256(e.Statement); sum != scitt.Hash(e.ID) {
		return faultf(e.Index, Statement, "its statement hashes to %x, not to its ID, %x", sum, e.ID)
	}
	s, err := policy.ParseStatement(e.Statement)
	if err == nil && s.ID() != scitt.Hash(e.ID) {
		err = errors.New("it is not in the form that a log stores")
	}
	if err != nil {
		return faultf(e.Index, Admission, "%v", err)
	}
	var recorded api.Resolved
	if e.Resolved != nil {
		recorded = *e.Resolved
	}
	if e.Index == 0 || s.Feed == scitt.KeysFeed {
		e.admitted = &policy.Case{Decoded: &verify.Decoded{Statement: s}}
		if e.next, err = announce(e.era, s); errors.Is(err, policy.ErrVersion) {
			return tooNew(e.Index, err)
		} else if err != nil {
			return faultf(e.Index, Keys, "%v", err)
		}
		return e.checkRecord(recorded)
	}
	if recorded.Certificates != nil {
		s.Certificates = recorded.Certificates
	}
	if e.admitted, err = e.era.policy.Examine(s, policy.Recorded(recorded), at); err == nil {
		err = e.admitted.CheckAudience(e.era.trust)
	}
	if errors.Is(err, policy.ErrVersion) {
		return tooNew(e.Index, err)
	} else if err != nil {
		return e.refused(err)
	}
	if e.admitted.Update != nil {
		e.next = newEra(e.admitted.Update, e.Index, e.era.trust)
	}
	return e.checkRecord(recorded)
}

// refused makes a fault of the policy's refusal, if there is one.
func (e *step) refused(refusal error) error {
	if refusal == nil {
		return nil
	}
	return faultf(e.Index, Admission, "the policy at entry %d refuses it at %s: %v", e.era.policyIndex, timeText(time.Unix(e.Registered, 0)), refusal)
}

// tooNew is no fault: nothing can be said of the log from this policy on.
func tooNew(index uint64, err error) error {
	return fmt.Errorf("could not check the log from entry %d on: %w", index, err)
}

// announce returns the era that follows entry 0 or a key rotation.
func announce(before *era, s *scitt.Statement) (*era, error) {
	if before == nil {
		trust, err := scitt.TrustOnFirstUse(s)
		if err != nil {
			return nil, err
		}
		p, err := policy.FromStatement(s)
		return newEra(p, 0, trust), err
	}
	trust, err := before.trust.Rotate(s)
	if err != nil {
		return nil, err
	}
	if len(trust.Keys) == len(before.trust.Keys) {
		return nil, errors.New("the key rotation announces keys that the log has had already")
	}
	return newEra(before.policy, before.policyIndex, trust), nil
}

// checkRecord compares what the log recorded of an admission with its repetition.
func (e *step) checkRecord(recorded api.Resolved) error {
	c := e.admitted
	for _, flag := range []struct {
		name      string
		got, want bool
	}{{"receipt", e.Receipt, c.Summary != nil}, {"unverified", e.Unverified, c.Unverified}, {"flagged", e.Flagged, c.Breach != nil}} {
		if flag.got != flag.want {
			return faultf(e.Index, Record, "it is recorded with %s=%t, but its admission gives %t", flag.name, flag.got, flag.want)
		}
	}
	unused := func(k api.ResolvedKey) bool { return !slices.Contains(c.Resolved.Keys, k) }
	if slices.ContainsFunc(recorded.Keys, unused) || !slices.EqualFunc(recorded.Certificates, c.Resolved.Certificates, bytes.Equal) {
		return faultf(e.Index, Record, "keys or certificates are recorded with it that played no part in its admission")
	}
	e.content = entry.Content(c)
	return nil
}
