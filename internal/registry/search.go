package registry

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/parallel"
	"github.com/scittd/scittd/internal/storage"
	"github.com/scittd/scittd/internal/textfile"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/verify"
)

// Bounds of a search. One that runs out of time returns a cursor.
const (
	searchTime   = 2 * time.Second
	searchWindow = 100_000 // indexes that one query may have to look through
)

// A search is a filter, ready to run.
type search struct {
	scope           Scope
	exact, prefixes []fact
	once            bool // leave out repeats of an entry that matches too
	from, to        uint64
}

// Choices returns the values that a filter can have, or nil if it takes any text.
func Choices(filter string) []string {
	switch filter {
	case "format":
		return append(verify.Formats(), api.Opaque)
	case "risk":
		return []string{"low", "medium", "high", "critical"}
	case "status":
		return []string{receipt.StatusSuccess, receipt.StatusFailure, receipt.StatusPending, receipt.StatusRefused}
	case "lifecycle":
		return []string{"identity", "process", "compliance", "learned_context"}
	case "flagged", "repeats":
		return []string{"true", "false"}
	}
	return nil
}

func (r *Registry) newSearch(ctx context.Context, scope Scope, f api.Filter) (*search, error) {
	for _, p := range f.Params() {
		if allowed := Choices(p.Name); allowed != nil && *p.Value != "" && !slices.Contains(allowed, *p.Value) {
			return nil, badQuery("%s is %s, but must be one of %s", p.Name, textfile.Quote(*p.Value), strings.Join(allowed, ", "))
		}
	}
	if f.Feed != "" && !scope.Allows(f.Feed) {
		return nil, fmt.Errorf("the feed %s is %w", textfile.Quote(f.Feed), ErrForbidden)
	}
	unset := func(f fact) bool { return f.value == "" }
	s := &search{
		scope: scope,
		once:  f.Repeats == "false",
		exact: slices.DeleteFunc([]fact{
			{factFeed, f.Feed}, {factIssuer, f.Issuer}, {factAgent, f.Agent}, {factPrincipal, f.Principal}, {factFormat, f.Format},
			{factAction, f.Action}, {factRisk, f.Risk}, {factStatus, f.Status}, {factSession, f.Session}, {factInvocation, f.Invocation},
			{factChain, f.Chain}, {factHash, strings.TrimPrefix(strings.ToLower(f.Hash), "sha256:")},
			{factLifecycle, f.Lifecycle}, {factSubject, f.Subject}, {factFlagged, f.Flagged},
		}, unset),
		prefixes: slices.DeleteFunc([]fact{{factFeed, f.FeedPrefix}, {factAction, f.ActionPrefix}}, unset),
	}
	if len(scope) == 1 && scope[0] != "" && f.Feed == "" {
		s.prefixes = append(s.prefixes, fact{factFeed, scope[0]})
	}
	return s, r.bound(ctx, s, f)
}

// bound turns the filter's times into indexes, which it can because
// registration times never go backwards.
func (r *Registry) bound(ctx context.Context, s *search, f api.Filter) error {
	since, until, err := f.Period(time.Now())
	if err != nil {
		return badQuery("%w", err)
	}
	head, err := r.log.Head(ctx)
	if err != nil {
		return err
	}
	s.to = head.Size
	if !until.IsZero() {
		s.to, err = r.log.FirstSince(ctx, until, head.Size)
	}
	if !since.IsZero() && err == nil {
		s.from, err = r.log.FirstSince(ctx, since, s.to)
	}
	return err
}

// and returns s narrowed to the entries that also state these facts.
func (s search) and(facts ...fact) *search {
	s.exact = slices.Concat(s.exact, facts)
	return &s
}

func (s *search) matches(rec *Record) bool {
	if !s.scope.Allows(rec.Statement.Feed) {
		return false
	}
	facts := rec.facts()
	for _, want := range s.exact {
		if !slices.Contains(facts, want) {
			return false
		}
	}
	for _, want := range s.prefixes {
		if !slices.ContainsFunc(facts, func(f fact) bool { return f.kind == want.kind && strings.HasPrefix(f.value, want.value) }) {
			return false
		}
	}
	return true
}

// plan picks the best index, and leaves the other facts to their terms.
func (s *search) plan() storage.Range {
	r := storage.Range{From: s.from, To: s.to}
	best := -1
	for _, indexed := range indexedFacts {
		if best = slices.IndexFunc(s.exact, func(f fact) bool { return f.kind == indexed.kind }); best >= 0 {
			r.Index, r.Key = indexed.index, keyOf(s.exact[best].value)
			break
		}
	}
	for i, f := range slices.Concat(s.exact, s.prefixes) {
		if i != best {
			r.Terms = append(r.Terms, f.term())
		}
	}
	return r
}

// under returns the range of a key that is not one of the search's own.
func (s *search) under(index storage.Index, key storage.Key) storage.Range {
	r := storage.Range{From: s.from, To: s.to, Index: index, Key: key}
	for _, f := range slices.Concat(s.exact, s.prefixes) {
		r.Terms = append(r.Terms, f.term())
	}
	return r
}

// match returns the entry's record if the search finds it, and otherwise nil.
func (r *Registry) match(ctx context.Context, s *search, e storage.Entry) (*Record, error) {
	if e.ErasedBy != 0 {
		return nil, nil
	}
	rec, err := NewRecord(e)
	if err != nil || !s.matches(rec) {
		return nil, err
	}
	if !s.once || e.RepeatOf == 0 {
		return rec, nil
	}
	// The first copy may be in another feed, or otherwise outside the search.
	each := *s
	each.once = false
	earlier := s.under(storage.ByReceipt, e.Keys[storage.ByReceipt])
	earlier.To, earlier.Limit = e.Index, 4
	for e, err := range storage.Walk(ctx, r.store, earlier) {
		if err != nil {
			return nil, err
		}
		if first, err := r.match(ctx, &each, e); first != nil || err != nil {
			return nil, err
		}
	}
	return rec, nil
}

// run calls visit with each match in rest until visit declines one or time runs
// out. It returns the range that is left, which begins with a declined match.
func (r *Registry) run(ctx context.Context, s *search, rest storage.Range, budget time.Duration, visit func(*Record) bool) (storage.Range, error) {
	type matched struct {
		index  uint64
		record *Record
		err    error
	}
	match := func(e storage.Entry) matched {
		record, err := r.match(ctx, s, e)
		return matched{e.Index, record, err}
	}
	for start := time.Now(); rest.From < rest.To && time.Since(start) < budget; {
		window := rest
		if len(rest.Terms) > 0 && rest.To-rest.From > searchWindow {
			if rest.Descending {
				window.From = rest.To - searchWindow
			} else {
				window.To = rest.From + searchWindow
			}
		}
		entries, more, err := r.store.Scan(ctx, window)
		if err != nil {
			return rest, err
		}
		// Decoding the statements is most of a page's cost.
		for m := range parallel.Map(slices.Values(entries), 0, match) {
			if m.err != nil || m.record != nil && !visit(m.record) {
				return rest, m.err
			}
			if rest = rest.After(m.index); time.Since(start) >= budget {
				return rest, nil
			}
		}
		switch {
		case more:
			rest.Limit = min(2*rest.Limit, api.MaxLimit)
		case rest.Descending:
			rest.To = window.From
		default:
			rest.From = window.To
		}
	}
	return rest, nil
}

// Search calls visit with the entries of one page, and returns the cursor of
// the next page if there may be one. Entries that are appended meanwhile never
// move those that are there, so paging neither skips nor repeats any.
func (r *Registry) Search(ctx context.Context, scope Scope, q api.Query, visit func(*Record)) (next string, err error) {
	s, err := r.newSearch(ctx, scope, q.Filter)
	if err != nil {
		return "", err
	}
	return r.page(ctx, s, q, func(rec *Record) (bool, error) {
		visit(rec)
		return true, nil
	})
}

func pageSize(q api.Query) int {
	if q.Limit < 1 {
		return 100
	}
	return min(q.Limit, api.MaxLimit)
}

// page is Search with a visit that can fail, or say that there is no more room.
func (r *Registry) page(ctx context.Context, s *search, q api.Query, visit func(*Record) (room bool, err error)) (next string, err error) {
	limit := pageSize(q)
	rest := s.plan()
	rest.Descending, rest.Limit = q.Newest, limit+1
	if rest, err = resume(rest, q.Cursor); err != nil {
		return "", err
	}
	room := true
	var visitErr error
	rest, err = r.run(ctx, s, rest, searchTime, func(rec *Record) bool {
		if limit--; limit < 0 || !room {
			return false
		}
		room, visitErr = visit(rec)
		return visitErr == nil
	})
	return cursorOf(rest), cmp.Or(err, visitErr)
}

// cursorOf names what is left of a range, or nothing if it is empty.
func cursorOf(rest storage.Range) string {
	switch {
	case rest.From >= rest.To:
		return ""
	case rest.Descending:
		return "before-" + strconv.FormatUint(rest.To, 10)
	}
	return "from-" + strconv.FormatUint(rest.From, 10)
}

// resume cuts off the part of a range that lies behind a cursor, if there is one.
func resume(in storage.Range, cursor string) (storage.Range, error) {
	direction, digits, _ := strings.Cut(cursor, "-")
	switch at, err := strconv.ParseUint(digits, 10, 63); {
	case cursor == "":
	case err == nil && direction == "before" && in.Descending:
		in.To = min(in.To, at)
	case err == nil && direction == "from" && !in.Descending:
		in.From = max(in.From, at)
	default:
		return in, badQuery("the cursor %s is not the next of a page in this order", textfile.Quote(cursor))
	}
	return in, nil
}

// List returns one page of entries.
func (r *Registry) List(ctx context.Context, scope Scope, q api.Query) (page api.Page, err error) {
	page.Entries = []api.Entry{}
	page.Next, err = r.Search(ctx, scope, q, func(rec *Record) { page.Entries = append(page.Entries, rec.Describe()) })
	return page, err
}
