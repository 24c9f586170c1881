package typed

import (
	"cmp"
	"fmt"
	"math"
	"regexp"
	"strings"
	"time"
)

// unit returns a unit of time as a multiple of one that time.ParseDuration knows,
// or zero. Months have no length, and M is a month to some and a minute to others.
func unit(name string) (times time.Duration, of string) {
	if name == "M" {
		return 0, ""
	}
	switch name = strings.ToLower(name); name {
	case "ns", "us", "µs", "μs", "ms":
		return 1, name
	case "s", "sec", "secs", "second", "seconds":
		return 1, "s"
	case "m", "min", "mins", "minute", "minutes":
		return 1, "m"
	case "h", "hr", "hrs", "hour", "hours":
		return 1, "h"
	case "d", "day", "days":
		return 24, "h"
	case "w", "wk", "week", "weeks":
		return 7 * 24, "h"
	case "y", "yr", "year", "years":
		return 365 * 24, "h"
	}
	return 0, ""
}

var spanPart = regexp.MustCompile(`^(\d+\.?\d*|\.\d+) *(\pL+)[ ,]*`)

// Span reads a length of time that is not negative: 90s, 1.5h, 1d12h, 2 weeks.
// A day is 24 hours and a year is 365 days.
func Span(s string) (total time.Duration, _ error) {
	rest := strings.TrimPrefix(strings.TrimSpace(s), "+")
	if rest == "0" {
		return 0, nil
	}
	for part := spanPart.FindStringSubmatch(rest); part != nil; part = spanPart.FindStringSubmatch(rest) {
		times, of := unit(part[2])
		if times == 0 {
			break
		}
		length, err := time.ParseDuration(part[1] + of)
		if err != nil || length > (math.MaxInt64-total)/times {
			return 0, fmt.Errorf("%.80q is too long a time; the most is 292y", s)
		}
		if total, rest = total+length*times, rest[len(part[0]):]; rest == "" {
			return total, nil
		}
	}
	return 0, fmt.Errorf("%.80q is not a length of time like 90s, 5m, 24h, 7d, 2w or 1d12h", s)
}

// A SpanValue is a flag that takes what Span takes.
type SpanValue time.Duration

// SpanFlag sets *p to a default, and returns it as a value for a flag set's Var.
func SpanFlag(p *time.Duration, value time.Duration) *SpanValue {
	*p = value
	return (*SpanValue)(p)
}

func (v *SpanValue) Set(s string) error {
	span, err := Span(s)
	if err == nil {
		*v = SpanValue(span)
	}
	return err
}

func (v *SpanValue) String() string { return time.Duration(*v).String() }

func (v *SpanValue) Type() string { return "duration" }

// In a query string that was not escaped, the + of an offset arrives as a space.
var timeText = regexp.MustCompile(`^(\d{4}-\d\d-\d\d)(?:(?:T| +)(\d\d?:\d\d)(:\d\d(?:[.,]\d+)?)?(?: *(?:Z|UTC|GMT)| *([+ -])([01]\d|2[0-3])(?::?([0-5]\d))?(?: UTC)?)?)?$`)

// Time reads a date, or a time like 2026-01-31 12:00 or 2026-01-31T12:00:00+01:00.
// A date stands for its first moment. Without an offset both are in UTC, so that
// a client, a log and an auditor agree wherever they are.
func Time(s string) (time.Time, error) {
	t, _, err := moment(s)
	return t, err
}

// End is Time for the end of a period, which a date includes: it gives the
// first moment of the next day.
func End(s string) (time.Time, error) {
	t, dateOnly, err := moment(s)
	if dateOnly {
		t = t.AddDate(0, 0, 1)
	}
	return t, err
}

func moment(s string) (_ time.Time, dateOnly bool, _ error) {
	if m := timeText.FindStringSubmatch(strings.ToUpper(strings.TrimSpace(s))); m != nil {
		zone := "Z"
		if m[5] != "" {
			zone = cmp.Or(strings.TrimSpace(m[4]), "+") + m[5] + ":" + cmp.Or(m[6], "00")
		}
		if t, err := time.Parse(time.RFC3339, m[1]+"T"+cmp.Or(m[2], "00:00")+cmp.Or(m[3], ":00")+zone); err == nil {
			return t, m[2] == "", nil
		}
	}
	return time.Time{}, false, fmt.Errorf("%.80q is not a date (2026-01-31) or a time (2026-01-31 12:00, 2026-01-31T12:00:00+01:00)", s)
}

// Since reads what Time reads, or a span back from now.
func Since(s string, now time.Time) (time.Time, error) { return orSpan(Time, s, now, -1) }

// Until reads what End reads, or a span back from now.
func Until(s string, now time.Time) (time.Time, error) { return orSpan(End, s, now, -1) }

// Expiry reads what End reads, or a span on from now.
func Expiry(s string, now time.Time) (time.Time, error) { return orSpan(End, s, now, +1) }

func orSpan(read func(string) (time.Time, error), s string, now time.Time, sign time.Duration) (time.Time, error) {
	if t, err := read(s); err == nil {
		return t, nil
	}
	text := strings.TrimSpace(s)
	if sign < 0 {
		text = strings.TrimSuffix(text, " ago")
	}
	span, err := Span(text)
	if err != nil {
		return time.Time{}, fmt.Errorf("%.80q is not a date (2026-01-31), a time (2026-01-31T12:00:00Z) or a span (24h, 7d)", s)
	}
	return now.Add(sign * span), nil
}
