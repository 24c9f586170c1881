package scitt

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/scittd/scittd/internal/base/strictcbor"
	"github.com/scittd/scittd/internal/base/textfile"
)

// A labelMap is a COSE map with its values still encoded. Keys are int64 or string.
type labelMap map[any]cbor.RawMessage

func decodeLabelMap(item []byte) (labelMap, error) {
	m, err := strictcbor.Decode[labelMap](item, strictcbor.Map)
	for label := range m {
		switch label.(type) {
		case int64, string:
		default:
			return nil, errors.New("a label is neither text nor a 64-bit integer")
		}
	}
	return m, err
}

// A fields reads typed values from a labelMap, and keeps the first error
// among those that weigh most: a fault outweighs what is only [Undecided].
// A value that is absent reads as zero.
type fields struct {
	m   labelMap
	err *error
}

func (f fields) has(label int64) bool { return f.m[label] != nil }

func (f fields) fail(err error) {
	if *f.err == nil || Undecided(*f.err) && !Undecided(err) {
		*f.err = err
	}
}

func (f fields) check(label int64, name string, err error) {
	if err != nil {
		f.fail(fmt.Errorf("%s (label %d): %w", name, label, err))
	}
}

func field[T any](f fields, label int64, name string, types ...strictcbor.Type) (v T) {
	if item := f.m[label]; item != nil {
		var err error
		v, err = strictcbor.Decode[T](item, types...)
		f.check(label, name, err)
	}
	return v
}

func (f fields) text(label int64, name string) string {
	return field[string](f, label, name, strictcbor.Text)
}

func (f fields) bytes(label int64, name string) []byte {
	return field[[]byte](f, label, name, strictcbor.Bytes)
}

func (f fields) int(label int64, name string) int64 {
	return field[int64](f, label, name, strictcbor.Uint, strictcbor.NegativeInt)
}

func (f fields) nested(label int64, name string) fields {
	inner := fields{err: f.err}
	if f.has(label) {
		var err error
		inner.m, err = decodeLabelMap(f.m[label])
		f.check(label, name, err)
	}
	return inner
}

// byteStrings reads an array of byte strings.
func (f fields) byteStrings(label int64, name string) [][]byte {
	var all [][]byte
	for _, item := range field[[]cbor.RawMessage](f, label, name, strictcbor.Array) {
		b, err := strictcbor.Decode[[]byte](item, strictcbor.Bytes)
		if err != nil {
			f.check(label, "an item of "+name, err)
			return nil
		}
		all = append(all, b)
	}
	return all
}

// mediaType reads a media type, or a CoAP content format as its number.
func (f fields) mediaType(label int64, name string) string {
	if strictcbor.TypeOf(f.m[label]) == strictcbor.Uint {
		return fmt.Sprint(f.int(label, name))
	}
	return f.text(label, name)
}

// time reads seconds since 1970. Real signers sometimes wrap them in tag 1.
func (f fields) time(label int64, name string) time.Time {
	const epochTag, year10000 = 0xc1, 253402300800
	item := f.m[label]
	if item == nil {
		return time.Time{}
	}
	if item[0] == epochTag {
		item = item[1:]
	}
	seconds, err := strictcbor.Number(item)
	if err == nil && !(seconds >= 0 && seconds < year10000) {
		err = errors.New("it is not a time in seconds since 1970")
	}
	f.check(label, name, err)
	return time.Unix(int64(seconds), 0).UTC()
}

// critical refuses a crit header that lists anything but understood labels
// that are present.
func (f fields) critical(understood ...int64) {
	labels := field[[]cbor.RawMessage](f, labelCritical, "crit", strictcbor.Array)
	if f.has(labelCritical) && len(labels) == 0 {
		f.check(labelCritical, "crit", errors.New("it is empty"))
	}
	for _, item := range labels {
		label, err := strictcbor.Decode[int64](item, strictcbor.Uint, strictcbor.NegativeInt)
		if err != nil || !slices.Contains(understood, label) {
			name, _ := cbor.Diagnose(item[:min(len(item), 200)])
			f.fail(fmt.Errorf("the label %s is marked critical (crit), but is not understood here", textfile.Printable(name)))
			return
		} else if !f.has(label) {
			f.fail(fmt.Errorf("the label %d is marked critical (crit), but is not in the protected header", label))
			return
		}
	}
}

// ours reports whether a label of the private range means what it does here.
// Another profile may use it for a value of another type, which is then opaque
// unless it is marked critical.
func (f fields) ours(label int64, t strictcbor.Type) bool {
	return f.has(label) && strictcbor.TypeOf(f.m[label]) == t || f.isCritical(label)
}

func (f fields) isCritical(label int64) bool {
	if !f.has(label) || !f.has(labelCritical) {
		return false
	}
	labels, _ := strictcbor.Decode[[]int64](f.m[int64(labelCritical)], strictcbor.Array) // critical reports a bad one
	return slices.Contains(labels, label)
}

// strict applies to values that nothing here reads the rules that the rest obey.
func (f fields) strict(read ...int64) {
	for label, item := range f.m {
		if n, ok := label.(int64); ok && slices.Contains(read, n) {
			continue
		}
		if err := strictcbor.Check(item); err != nil {
			f.fail(fmt.Errorf("label %s: %w", textfile.Quote(fmt.Sprint(label)), err))
			return
		}
	}
}
