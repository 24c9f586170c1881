package jsontree

import (
	"fmt"
	"iter"
	"math"
	"strconv"
	"strings"

	"github.com/scittd/scittd/internal/base/textfile"
)

// Numbers yields the source text of every number in v.
func (v Value) Numbers() iter.Seq[string] {
	return func(yield func(string) bool) { v.eachNumber(yield) }
}

func (v Value) eachNumber(yield func(string) bool) bool {
	for i := range v.Items {
		if !v.Items[i].eachNumber(yield) {
			return false
		}
	}
	for i := range v.Members {
		if !v.Members[i].Value.eachNumber(yield) {
			return false
		}
	}
	return v.Kind != Number || yield(v.Text)
}

// Exact returns an error if RFC 8785 would change the value of a number in v.
// Documents that pass have one canonical form only if they say the same.
func (v Value) Exact() error { return v.refuse(Rounds) }

// Hashable is [Value.Exact], but lets pass a fraction of up to 17 digits, such as
// 0.10000000000000001: that is how C writes a double, which loses nothing.
func (v Value) Hashable() error {
	return v.refuse(func(number string) bool {
		if !Rounds(number) {
			return false
		}
		f, _ := strconv.ParseFloat(number, 64)
		return f == math.Trunc(f) || len(significant(number)) > 17
	})
}

func (v Value) refuse(bad func(number string) bool) error {
	for number := range v.Numbers() {
		if bad(number) {
			return fmt.Errorf("RFC 8785 rounds the number %s to %s, which other numbers share; write it as a string",
				textfile.Quote(number), CanonicalNumber(number))
		}
	}
	return nil
}

// ParseHashable is [Parse] for JSON that is to be hashed in its canonical form.
func ParseHashable(data []byte) (Value, error) {
	v, err := Parse(data)
	if err != nil {
		return Value{}, err
	}
	return v, v.Hashable()
}

// CanonicalNumber returns a number that Parse accepted as RFC 8785 writes it.
func CanonicalNumber(number string) string {
	text := Value{Kind: Number, Text: number}.appendTo(nil)
	return string(canonicalize(text))
}

// Rounds reports whether RFC 8785 changes the value of a number that Parse
// accepted, as it does with most 64-bit IDs. It does not change 2.50 or 1e3.
func Rounds(number string) bool {
	// A double holds any fifteen digits.
	if len(number) <= 15 && !strings.ContainsAny(number, "eE") {
		return false
	}
	// The double is too near for the same digits to stand for another power of ten.
	f, _ := strconv.ParseFloat(number, 64)
	return significant(number) != significant(strconv.FormatFloat(f, 'e', -1, 64))
}

func significant(number string) string {
	if i := strings.IndexAny(number, "eE"); i >= 0 {
		number = number[:i]
	}
	return strings.Trim(strings.Replace(number, ".", "", 1), "-0")
}
