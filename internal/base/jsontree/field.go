package jsontree

import (
	"cmp"
	"fmt"
	"iter"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/scittd/scittd/internal/base/textfile"
)

// A Field is a value being checked against a schema. All the fields of one
// document share the first error, so a schema reads as straight-line code:
//
//	doc := jsontree.Read(v)
//	name := doc.Need("issuer").Need("name").Text()
//	if err := doc.Err(); err != nil { … }
//
// An absent field gives zero values, and so does everything inside it.
type Field struct {
	Value Value
	path  string
	item  int // if not 0, the field is this element of the array at path, from 1
	err   *error
}

// Read starts checking a document.
func Read(v Value) Field { return Field{Value: v, err: new(error)} }

// Err returns the first fault found in the document.
func (f Field) Err() error { return *f.err }

// Present reports whether the field exists.
func (f Field) Present() bool { return f.Value.Kind != Absent }

// Failf records a fault of this field. The message follows the field's path.
func (f Field) Failf(format string, args ...any) {
	if *f.err == nil {
		*f.err = fmt.Errorf("%s %s", cmp.Or(f.name(), "the document"), fmt.Sprintf(format, args...))
	}
}

// Is reports whether the field has this kind. Any other kind is a fault.
func (f Field) Is(kind Kind) bool {
	if f.Present() && f.Value.Kind != kind {
		f.Failf("is %v, but must be %v", f.Value.Kind, kind)
	}
	return f.Value.Kind == kind
}

// Maybe returns an optional member of an object.
func (f Field) Maybe(name string) Field {
	f.Is(Object)
	return Field{Value: f.Value.Get(name), path: f.PathOf(name), err: f.err}
}

// Need returns a required member of an object.
func (f Field) Need(name string) Field {
	member := f.Maybe(name)
	if f.Present() && !member.Present() {
		member.Failf("is missing")
	}
	return member
}

// OrAbsent reads null as absent.
func (f Field) OrAbsent() Field {
	if f.Value.Kind == Null {
		f.Value = Value{}
	}
	return f
}

func (f Field) name() string {
	if f.item == 0 {
		return f.path
	}
	return f.path + "[" + strconv.Itoa(f.item-1) + "]"
}

// PathOf returns how messages name a member of this object.
func (f Field) PathOf(name string) string {
	if path := f.name(); path != "" {
		return path + "." + name
	}
	return name
}

// Unknown returns the names of an object's members other than those known: no
// more than limit of them, and how many there are.
func (f Field) Unknown(limit int, known ...string) (names []string, count int) {
	for _, m := range f.Value.Members {
		if !slices.Contains(known, m.Name) {
			if count++; count <= limit {
				names = append(names, m.Name)
			}
		}
	}
	return names, count
}

// Closed makes any member other than those named a fault.
func (f Field) Closed(known ...string) {
	if names, count := f.Unknown(1, known...); count > 0 {
		f.Failf("has the unknown member %s", textfile.Quote(f.PathOf(names[0])))
	}
}

// Each yields the elements of an array.
func (f Field) Each() iter.Seq[Field] {
	f.Is(Array)
	return func(yield func(Field) bool) {
		path := f.name()
		for i, v := range f.Value.Items {
			if !yield(Field{Value: v, path: path, item: i + 1, err: f.err}) {
				return
			}
		}
	}
}

// Items returns the elements of an array. [Field.Each] takes no memory.
func (f Field) Items() []Field {
	return slices.AppendSeq(make([]Field, 0, len(f.Value.Items)), f.Each())
}

// Text returns a string.
func (f Field) Text() string {
	if !f.Is(String) {
		return ""
	}
	return f.Value.Text
}

// AllText makes anything but an array of strings a fault.
func (f Field) AllText() {
	for item := range f.Each() {
		item.Is(String)
	}
}

// Matching returns a string that ok accepts; want describes such strings.
func (f Field) Matching(ok func(string) bool, want string) string {
	if f.Is(String) && !ok(f.Value.Text) {
		f.Failf("is %s, but must be %s", textfile.Quote(f.Value.Text), want)
	}
	return f.Text()
}

// NonEmpty returns a string of at least one character.
func (f Field) NonEmpty() string {
	if f.Is(String) && f.Value.Text == "" {
		f.Failf("is empty")
	}
	return f.Text()
}

// OneOf returns a string that is one of those allowed.
func (f Field) OneOf(allowed ...string) string {
	if f.Is(String) && !slices.Contains(allowed, f.Value.Text) {
		f.Failf("is %s, but must be %s", textfile.Quote(f.Value.Text), strings.Join(allowed, " or "))
	}
	return f.Text()
}

// Digest returns a SHA-256 digest written as prefix and 64 lowercase hex digits.
func (f Field) Digest(prefix string) string {
	if digits, ok := strings.CutPrefix(f.Value.Text, prefix); f.Is(String) && (!ok || !IsHex(digits, 64)) {
		f.Failf("is %s, but must be %s64 lowercase hex digits", textfile.Quote(f.Value.Text), prefix)
	}
	return f.Text()
}

// IsHex reports whether s is exactly n lowercase hex digits.
func IsHex(s string, n int) bool {
	return len(s) == n && strings.Trim(s, "0123456789abcdef") == ""
}

// Time returns an RFC 3339 time that is [Writable].
func (f Field) Time() time.Time {
	if !f.Is(String) {
		return time.Time{}
	}
	t, err := time.Parse(time.RFC3339, strings.ToUpper(f.Value.Text))
	if err != nil {
		f.Failf("is %s, but must be a time like 2026-01-31T12:00:00Z", textfile.Quote(f.Value.Text))
	}
	return Writable(t)
}

// Writable returns a parsed time in a form that can be written as JSON. Go reads
// offsets of up to 25 hours, but writes none from 24 on. Such a time is given in
// UTC, and if that takes it beyond the years 0 to 9999, as the nearest within them.
func Writable(t time.Time) time.Time {
	const day = 24 * 60 * 60
	if _, offset := t.Zone(); -day < offset && offset < day {
		return t
	}
	switch t = t.UTC(); {
	case t.Year() < 0:
		return time.Date(0, 1, 1, 0, 0, 0, 0, time.UTC)
	case t.Year() > 9999:
		return time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC)
	}
	return t
}

// Bool returns a boolean.
func (f Field) Bool() bool { return f.Is(Bool) && f.Value.Text == "true" }

// MaxInt is the largest integer that every JSON implementation holds exactly.
const MaxInt = 1<<53 - 1

// Int returns a whole number from least to MaxInt.
func (f Field) Int(least int64) int64 {
	if !f.Is(Number) {
		return 0
	}
	n, err := strconv.ParseFloat(f.Value.Text, 64)
	if err != nil || n != math.Trunc(n) || n < float64(least) || n > MaxInt {
		f.Failf("is %s, but must be a whole number from %d to %d", textfile.Quote(f.Value.Text), least, int64(MaxInt))
		return 0
	}
	return int64(n)
}
