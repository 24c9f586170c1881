package entry

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/base/typed"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/verify"
)

// A Selector is a filter as it was meant. The log searches by it, and a client
// holds what the log found to it. The zero Selector selects every entry.
type Selector struct {
	// An entry must state each of Exact, and a fact that starts with each of Prefixes.
	Exact, Prefixes   []Fact
	Registered, Acted Period
	// Once leaves out the repeats of an entry that matches too. One entry cannot
	// tell that, so Matches pays no heed to it.
	Once bool
}

// A Period lasts from Since up to but excluding Until. An open end is zero.
type Period struct{ Since, Until time.Time }

// Holds reports whether t is in p. An unknown time is only in the period that has no ends.
func (p Period) Holds(t time.Time) bool {
	return p == Period{} || !t.IsZero() && (p.Since.IsZero() || !t.Before(p.Since)) && (p.Until.IsZero() || t.Before(p.Until))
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

// Select reads a filter as people type it. One that no entry could ever match is an error.
func Select(f api.Filter, now time.Time) (_ *Selector, err error) {
	for _, p := range f.Params() {
		if allowed := Choices(p.Name); allowed != nil && *p.Value != "" {
			text := *p.Value
			if *p.Value, err = typed.Choice(text, allowed...); err != nil {
				return nil, fmt.Errorf("%s is %s, but must be one of %s", p.Name, textfile.Quote(text), strings.Join(allowed, ", "))
			}
		}
	}
	if f.Hash != "" {
		if f.Hash, err = typed.Hash(f.Hash); err != nil {
			return nil, err
		}
	}
	s := &Selector{Once: f.Repeats == "false"}
	if s.Registered.Since, s.Registered.Until, err = f.Period(now); err != nil {
		return nil, err
	}
	if s.Acted.Since, s.Acted.Until, err = f.ActedPeriod(now); err != nil {
		return nil, err
	}
	for _, name := range []Fact{{Feed, f.Feed}, {Issuer, f.Issuer}, {Agent, f.Agent}, {Action, f.Action}} {
		if p, err := typed.ParsePattern(name.Value); err == nil && p.Open {
			s.Prefixes = append(s.Prefixes, Fact{name.Kind, p.Text})
		} else {
			s.Exact = append(s.Exact, name)
		}
	}
	s.Exact = slices.DeleteFunc(append(s.Exact, []Fact{
		{Principal, f.Principal}, {Format, f.Format}, {Risk, f.Risk}, {Status, f.Status}, {Session, f.Session}, {Invocation, f.Invocation},
		{Chain, f.Chain}, {Hash, f.Hash}, {Lifecycle, f.Lifecycle}, {Subject, f.Subject}, {Flagged, f.Flagged},
	}...), func(f Fact) bool { return f.Value == "" })

	if f.Format == api.Opaque && cmp.Or(f.Agent, f.Principal, f.Action, f.ActionPrefix, f.Risk, f.Status, f.Invocation, f.Chain, f.ActedSince, f.ActedUntil) != "" {
		return nil, errors.New("an opaque entry holds no receipt, so it has no agent, principal, action, risk, status, invocation, chain or time of action; leave out the format")
	}
	if err := cmp.Or(s.addPrefix("feed", Fact{Feed, f.FeedPrefix}), s.addPrefix("action", Fact{Action, f.ActionPrefix})); err != nil {
		return nil, err
	}
	return s, nil
}

func (s *Selector) addPrefix(filter string, prefix Fact) error {
	if prefix.Value == "" {
		return nil
	}
	prefix.Value = strings.TrimSuffix(prefix.Value, "*")
	if !s.MayStart(prefix) {
		return fmt.Errorf("the %s and the %[1]s prefix rule each other out; give only one", filter)
	}
	s.Prefixes = append(s.Prefixes, prefix)
	return nil
}

// MayStart reports whether s could select an entry whose feed or action has a prefix.
func (s *Selector) MayStart(prefix Fact) bool {
	return !slices.ContainsFunc(s.Exact, func(f Fact) bool { return f.Kind == prefix.Kind && !f.starts(prefix) }) &&
		!slices.ContainsFunc(s.Prefixes, func(f Fact) bool { return f.Kind == prefix.Kind && !f.starts(prefix) && !prefix.starts(f) })
}

func (f Fact) starts(prefix Fact) bool {
	return f.Kind == prefix.Kind && strings.HasPrefix(f.Value, prefix.Value)
}

// Matches reports whether s selects an entry.
func (s *Selector) Matches(rec *Record) bool {
	var acted time.Time
	if rec.Summary != nil {
		acted = rec.Summary.Time
	}
	if !s.Registered.Holds(rec.Registered) || !s.Acted.Holds(acted) {
		return false
	}
	facts := rec.Facts()
	for _, want := range s.Exact {
		if !slices.Contains(facts, want) {
			return false
		}
	}
	for _, want := range s.Prefixes {
		if !slices.ContainsFunc(facts, func(f Fact) bool { return f.starts(want) }) {
			return false
		}
	}
	return true
}

// Terms returns what the row of each entry that s selects must hold.
func (s *Selector) Terms() (terms [][]byte) {
	for _, f := range s.Exact {
		terms = append(terms, f.Term())
	}
	for _, f := range s.Prefixes {
		if f.Kind == Feed || f.Kind == Action { // the terms of the others are hashes
			terms = append(terms, f.Term())
		}
	}
	return terms
}
