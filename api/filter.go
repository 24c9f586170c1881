package api

import (
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/scittd/scittd/internal/base/typed"
)

// A Filter selects entries. An entry must match every member that is set. Feed,
// Issuer, Agent and Action may end in *, as in acme/*, to match all that start so.
type Filter struct {
	Feed, FeedPrefix     string
	Issuer, Agent        string
	Principal, Format    string
	Action, ActionPrefix string
	Risk, Status         string
	Session, Invocation  string
	Chain                string
	// Hash matches the receipt's own hashes, its inputs' and its outputs', and
	// the payload's.
	Hash               string
	Lifecycle, Subject string
	// Flagged is "true" or "false".
	Flagged string
	// Since (inclusive) and Until (exclusive) bound the registration time.
	// Each is a date, a time, or a span back from now like 24h or 7d. A date as
	// Until includes that whole day. Without an offset they are in UTC.
	Since, Until string
	// Repeats is "false" to list a repeated receipt only the first time it matches.
	Repeats string
	// ActedSince and ActedUntil bound the time that a receipt gives for its
	// action. They are written as Since and Until are.
	ActedSince, ActedUntil string
}

// A Param is one member of a Filter, under its name in a query string.
type Param struct {
	Name, Usage string
	Value       *string
}

// Params lists the members of f, for building queries, flags and forms.
func (f *Filter) Params() []Param {
	return []Param{
		{"feed", "this feed, or all that fit a pattern like acme/*", &f.Feed},
		{"feed_prefix", "feeds that start with this", &f.FeedPrefix},
		{"issuer", "statements signed by this issuer", &f.Issuer},
		{"agent", "receipts verified as this agent's", &f.Agent},
		{"principal", "actions on behalf of this user or caller", &f.Principal},
		{"format", "this receipt format, or opaque", &f.Format},
		{"action", "this action or tool", &f.Action},
		{"action_prefix", "actions that start with this", &f.ActionPrefix},
		{"risk", "low, medium, high or critical", &f.Risk},
		{"status", "success, failure, pending or refused", &f.Status},
		{"session", "this session, of the receipt or the fingerprint", &f.Session},
		{"invocation", "this invocation ID", &f.Invocation},
		{"chain", "this chain ID", &f.Chain},
		{"hash", "this hash of an input, an output, a receipt or a payload", &f.Hash},
		{"lifecycle", "this lifecycle class", &f.Lifecycle},
		{"subject", "this subject of a subject_chain", &f.Subject},
		{"flagged", "true for fingerprints that broke the policy's limits", &f.Flagged},
		{"since", "registered from this date or time on, or in the last span like 24h", &f.Since},
		{"until", "registered before this time, or by the end of this date", &f.Until},
		{"acted_since", "acted from this date or time on, by the receipt's own word", &f.ActedSince},
		{"acted_until", "acted before this time, or by the end of this date", &f.ActedUntil},
		{"repeats", "false to list a receipt once, however often it was logged", &f.Repeats},
	}
}

// Values returns f as a query string.
func (f Filter) Values() url.Values {
	values := url.Values{}
	for _, p := range f.Params() {
		if *p.Value != "" {
			values.Set(p.Name, *p.Value)
		}
	}
	return values
}

// ParseFilter reads a Filter from a query string. A parameter that is repeated,
// or is neither a filter nor one of others, is an error. So is an empty filter.
func ParseFilter(values url.Values, others ...string) (Filter, error) {
	var f Filter
	known := slices.Clone(others)
	for _, p := range f.Params() {
		if *p.Value = values.Get(p.Name); *p.Value == "" && values.Has(p.Name) {
			return f, fmt.Errorf("the filter %s is empty; give it a value, or leave it out", p.Name)
		}
		known = append(known, p.Name)
	}
	return f, CheckParams(values, known...)
}

// CheckParams refuses a parameter that is repeated or is not one of known.
func CheckParams(values url.Values, known ...string) error {
	for _, name := range slices.Sorted(maps.Keys(values)) {
		if !slices.Contains(known, name) {
			return fmt.Errorf("unknown parameter %.80q; this route takes: %s", name, strings.Join(known, ", "))
		}
		if len(values[name]) > 1 {
			return fmt.Errorf("the parameter %s is given more than once", name)
		}
	}
	return nil
}

// Period returns the bounds of registration time. An open end is zero. A period
// that ends before it has begun is an error.
func (f Filter) Period(now time.Time) (since, until time.Time, err error) {
	return period(f.Since, f.Until, now)
}

// ActedPeriod is Period for the time of the action.
func (f Filter) ActedPeriod(now time.Time) (since, until time.Time, err error) {
	return period(f.ActedSince, f.ActedUntil, now)
}

func period(start, end string, now time.Time) (since, until time.Time, err error) {
	if start != "" {
		since, err = typed.Since(start, now)
	}
	if end != "" && err == nil {
		// An end at the zero time would pass for none.
		if until, err = typed.Until(end, now); err == nil && !until.After(since) {
			err = fmt.Errorf("the period from %.80q until %.80q holds no time; it must start before it ends", start, end)
		}
	}
	return since, until, err
}

// Fixed returns f with a time in place of each span like 24h, so that its
// periods do not move from one page to the next.
func (f Filter) Fixed(now time.Time) Filter {
	for _, bound := range []*string{&f.Since, &f.Until, &f.ActedSince, &f.ActedUntil} {
		if _, notTime := typed.Time(*bound); notTime != nil {
			if at, err := typed.Since(*bound, now); err == nil {
				*bound = at.UTC().Format(time.RFC3339Nano)
			}
		}
	}
	return f
}

// ParseSpan reads a length of time that is not negative: 90s, 5m, 7d, 2w or 1d12h.
func ParseSpan(s string) (time.Duration, error) { return typed.Span(s) }

// A Query asks for one page of entries.
type Query struct {
	Filter
	// Newest lists the newest entries first.
	Newest bool
	// Limit is the most entries on the page: 100 if zero, MaxLimit at most.
	Limit int
	// Cursor is the Next of the page before.
	Cursor string
}

// MaxLimit is the most items that one page can hold.
const MaxLimit = 1000

// Values returns q as a query string.
func (q Query) Values() url.Values {
	values := q.Filter.Values()
	if q.Newest {
		values.Set("order", "newest")
	}
	if q.Limit != 0 {
		values.Set("limit", strconv.Itoa(q.Limit))
	}
	if q.Cursor != "" {
		values.Set("cursor", q.Cursor)
	}
	return values
}

// ParseQuery reads a Query from a query string, which may also hold others.
func ParseQuery(values url.Values, others ...string) (Query, error) {
	f, err := ParseFilter(values, append([]string{"order", "limit", "cursor"}, others...)...)
	if err != nil {
		return Query{}, err
	}
	order := values.Get("order")
	if order != "" && order != "oldest" && order != "newest" {
		return Query{}, fmt.Errorf("order is %.80q, but must be oldest or newest", order)
	}
	limit, err := ParseLimit(values.Get("limit"))
	return Query{Filter: f, Newest: order == "newest", Limit: limit, Cursor: values.Get("cursor")}, err
}

// ParseLimit reads a page size. It is 100 if s is empty, and MaxLimit at most.
func ParseLimit(s string) (int, error) {
	if s == "" {
		return 100, nil
	}
	limit, err := strconv.Atoi(s)
	if err != nil || limit < 1 {
		return 0, fmt.Errorf("limit is %.80q, but must be a number from 1 to %d", s, MaxLimit)
	}
	return min(limit, MaxLimit), nil
}
