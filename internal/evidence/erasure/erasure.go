// Package erasure has an administrator's key sign entries away. That cannot be
// undone, so it signs only for entries that are proven to be the ones meant.
package erasure

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/evidence/fetch"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// An Eraser is one request for erasure.
type Eraser struct {
	Client *client.Client
	// Administrator is nil for a dry run.
	Administrator *identity.Signer
	Reason        string
	// Only keeps it from looking for other entries with the same receipt.
	Only bool
	// Report is told what became of each entry, and Warn what was not checked or not done.
	Report func(Result) error
	Warn   func(string)

	reader *fetch.Reader
	// doubted is set once it has been said that a chain's place is the log's word.
	doubted bool
}

// An Outcome is what became of an entry.
type Outcome string

const (
	Erased        Outcome = "erased"
	AlreadyErased Outcome = "already_erased"
	WouldErase    Outcome = "would_erase"
)

// A Result is about one entry.
type Result struct {
	ID           scitt.Hash `json:"id"`
	Outcome      Outcome    `json:"outcome"`
	Index        uint64     `json:"index,omitzero"`
	RegisteredAt time.Time  `json:"registered_at,omitzero"`
	Feed         string     `json:"feed,omitempty"`
	// ErasedBy is the index of the entry that logs the erasure.
	ErasedBy uint64 `json:"erased_by,omitzero"`
}

// A target is an entry that has been checked, less its content.
type target struct {
	Result
	place *api.ChainPlace
}

func (x *Eraser) begin(ctx context.Context, searches bool) error {
	x.reader = fetch.NewReader(x.Client)
	all, err := fetch.ReadsAll(ctx, x.Client)
	if err == nil && !all && searches {
		x.Warn("you may not read every feed, so entries in the others are not found, and stay")
	}
	return err
}

// target works out what an entry's erasure must keep of it.
func (x *Eraser) target(ctx context.Context, e *fetch.Entry) (target, error) {
	t := target{Result: Result{ID: e.ID, Outcome: WouldErase, Index: e.Index, RegisteredAt: e.Registered, Feed: e.Statement.Feed}}
	if t.place = verify.PlaceOf(e.Summary); t.place == nil {
		return t, nil
	}
	// A place is believed for good, so only a verified receipt may leave one.
	err := x.reader.Confirm(ctx, e)
	if fetch.Denied(err) {
		if err = nil; !x.doubted {
			x.Warn("you may not read the policy, so whether a receipt was verified, and keeps its place in its chain, is the log's word")
		}
		x.doubted = true
	}
	if e.Unverified() {
		t.place = nil
	}
	return t, err
}

func (x *Eraser) erase(ctx context.Context, t target) error {
	if x.Administrator != nil {
		logged, err := x.Client.RegisterErasure(ctx, x.Administrator, api.Erasure{Version: 1, Entry: t.ID.String(), Reason: x.Reason, Place: t.place})
		if err != nil {
			return fmt.Errorf("entry %d: %w", t.Index, err)
		}
		t.Outcome, t.ErasedBy = Erased, logged.Index
	}
	return x.Report(t.Result)
}

// Named erases entries by their IDs or indexes, each with its copies.
func (x *Eraser) Named(ctx context.Context, names []string) (err error) {
	// A slip in any name stops it before it does what cannot be undone.
	named := make([]client.Registration, len(names))
	for i, name := range names {
		id, err := fetch.EntryID(ctx, x.Client, name)
		if err == nil {
			named[i], err = x.Client.Lookup(ctx, id)
		}
		if err != nil {
			return err
		}
	}
	if err := x.begin(ctx, !x.Only); err != nil {
		return err
	}
	for _, logged := range named {
		if err = errors.Join(err, x.eraseWithCopies(ctx, logged)); errors.Is(err, client.ErrBadProof) || ctx.Err() != nil {
			break
		}
	}
	return err
}

func (x *Eraser) load(ctx context.Context, logged client.Registration) (target, error) {
	e, err := x.reader.Entry(ctx, logged)
	if err != nil {
		return target{}, err
	}
	return x.target(ctx, e)
}

// eraseWithCopies takes the named entry last, since the copies are found through
// it: an interrupted run can be run again.
func (x *Eraser) eraseWithCopies(ctx context.Context, logged client.Registration) error {
	named, err := x.load(ctx, logged)
	if client.HasStatus(err, http.StatusGone) {
		return x.confirmErased(ctx, logged)
	} else if err != nil {
		return err
	}
	// A long list of copies is cut short, and goes on once those are gone.
	for done := map[string]bool{logged.ID.String(): true}; !x.Only; {
		copies, err := x.Client.Copies(ctx, logged.ID)
		if err != nil {
			return err
		}
		before := len(done)
		for _, other := range copies.Entries {
			if done[other.ID] {
				continue
			}
			done[other.ID] = true
			if err := x.eraseCopy(ctx, other); err != nil {
				return fmt.Errorf("%w\nhint: it is a copy of entry %d, which is not erased; --only leaves copies alone", err, named.Index)
			}
		}
		if copies.Partial == "" {
			break
		}
		if len(done) == before {
			return fmt.Errorf("the list of the copies of entry %d is partial: %s", named.Index, copies.Partial)
		}
	}
	return x.erase(ctx, named)
}

func (x *Eraser) eraseCopy(ctx context.Context, proven api.Entry) error {
	id, err := scitt.ParseHash(proven.ID)
	if err != nil {
		return err
	}
	t, err := x.load(ctx, client.Registration{ID: id, Inclusion: scitt.Inclusion{Index: proven.Index}})
	if err != nil {
		return err
	}
	return x.erase(ctx, t)
}

// confirmErased demands the logged erasure of an entry that the log calls erased.
func (x *Eraser) confirmErased(ctx context.Context, logged client.Registration) error {
	result := Result{ID: logged.ID, Outcome: AlreadyErased, Index: logged.Index, RegisteredAt: logged.Time}
	bulk, err := x.Client.Bulk(ctx, logged.Index, 1)
	switch {
	case fetch.Denied(err):
		x.Warn(fmt.Sprintf("you may not read every feed, so it is the log's word that entry %d is erased", logged.Index))
		return x.Report(result)
	case err != nil:
		return err
	case len(bulk.Entries) == 0 || bulk.Entries[0].ErasedBy == 0:
		return fmt.Errorf("the log calls entry %d erased, but names no erasure of it", logged.Index)
	}
	result.ErasedBy = bulk.Entries[0].ErasedBy
	if _, err := x.reader.Erasure(ctx, logged.Index, logged.ID, result.ErasedBy); err != nil {
		return err
	}
	return x.Report(result)
}

// Matching erases the entries that a filter selects, and returns how many there
// were. It signs nothing until all are checked. Their copies outside the filter
// stay, since anyone who has seen a receipt can log it in a feed of their own.
func (x *Eraser) Matching(ctx context.Context, f api.Filter) (int, error) {
	targets, err := x.find(ctx, f)
	if err != nil {
		return 0, err
	}
	for _, t := range targets {
		// One entry's retention period does not save the others.
		failure := x.erase(ctx, t)
		if err = errors.Join(err, failure); failure != nil && !client.Refused(failure) {
			break
		}
	}
	return len(targets), err
}

func (x *Eraser) find(ctx context.Context, f api.Filter) (targets []target, _ error) {
	selector, err := entry.Select(f, time.Now())
	if err != nil {
		return nil, err
	}
	if !narrows(selector) {
		return nil, errors.New("these filters select the whole log\nhint: say whose entries are to go, as with --principal, --subject or --feed")
	}
	if err := x.begin(ctx, true); err != nil {
		return nil, err
	}
	reserved, copies := 0, map[uint64]bool{}
	for e, err := range x.reader.Entries(ctx, api.EvidenceQuery{Query: api.Query{Filter: f, Limit: api.MaxLimit}}) {
		if err != nil {
			return nil, err
		}
		if x.reader.Doubt != nil {
			return nil, fmt.Errorf("nothing is erased, since for these filters %w\nhint: use other filters, or name the entries", x.reader.Doubt)
		}
		if strings.HasPrefix(e.Statement.Feed, scitt.ReservedPrefix) {
			reserved++
			continue
		}
		t, err := x.target(ctx, e)
		if err == nil && !x.Only && e.Summary != nil && !copies[e.Index] {
			var found api.Copies
			found, err = x.Client.Copies(ctx, e.ID)
			for _, other := range found.Entries {
				copies[other.Index] = true
			}
		}
		if err != nil {
			return nil, err
		}
		targets = append(targets, t)
	}
	for _, t := range targets {
		delete(copies, t.Index)
	}
	if reserved > 0 {
		x.Warn(fmt.Sprintf("policies, key rotations and erasures cannot be erased, and the filters match %d", reserved))
	}
	if len(copies) > 0 {
		x.Warn(fmt.Sprintf("%s outside the filters with the same receipts will stay: %v", textfile.Count(len(copies), "entry", "entries"), slices.Sorted(maps.Keys(copies))))
	}
	return targets, nil
}

func narrows(s *entry.Selector) bool {
	says := func(f entry.Fact) bool { return f.Value != "" && f != entry.Fact{Kind: entry.Flagged, Value: "false"} }
	return slices.ContainsFunc(slices.Concat(s.Exact, s.Prefixes), says) || s.Registered != entry.Period{} || s.Acted != entry.Period{}
}
