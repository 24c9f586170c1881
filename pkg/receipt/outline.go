package receipt

import (
	"bytes"
	"math"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/base/textfile"
)

// An Outline is the top level of a JSON object, read leniently: enough to tell
// which format a document claims to be even if it is cut short or invalid.
type Outline struct {
	data    []byte
	names   []byte // unquoted, one after another
	members []outlineMember
	broken  bool
}

// An outlineMember is offsets, since a document may have a member in every five bytes.
type outlineMember struct{ nameEnd, valueStart, valueEnd int32 }

// ReadOutline reads as much of a JSON object as it can. Anything else has an
// empty outline.
func ReadOutline(data []byte) Outline {
	data = textfile.Decode(data)
	data = data[:min(len(data), math.MaxInt32/3)] // unquoting can make one byte three
	dec := jsontree.NewLenientDecoder(data)
	if token, err := dec.ReadToken(); err != nil || token.Kind() != '{' {
		return Outline{}
	}
	o := Outline{data: data, names: make([]byte, 0, 128), members: make([]outlineMember, 0, 12)}
	for !o.broken && dec.PeekKind() != '}' {
		name, err := dec.ReadValue()
		if o.broken = err != nil; o.broken {
			break
		}
		o.names, _ = jsontext.AppendUnquote(o.names, name) // fails only on invalid UTF-8, which it replaces
		m, start := outlineMember{nameEnd: int32(len(o.names))}, dec.InputOffset()
		if o.broken = dec.SkipValue() != nil; !o.broken {
			m.valueStart, m.valueEnd = int32(start), int32(dec.InputOffset())
		}
		o.members = append(o.members, m)
	}
	return o
}

// Fewer reports whether the object is sure to have fewer than n of the named
// members. One that is cut short, or stops being JSON, may have more than it shows.
func (o Outline) Fewer(n int, names ...string) bool { return !o.broken && o.Count(names...) < n }

// Count returns how many of the named members the object has.
func (o Outline) Count(names ...string) int {
	n := 0
	for _, name := range names {
		if o.Mentions(name, "") {
			n++
		}
	}
	return n
}

// Mentions reports whether the object has a member of this name whose source
// text contains text.
func (o Outline) Mentions(name, text string) bool {
	_, found := o.find(name, text)
	return found
}

// Inside returns the outline of the first member of this name.
func (o Outline) Inside(name string) Outline {
	value, _ := o.find(name, "")
	inside := ReadOutline(bytes.TrimLeft(value, ": \t\r\n"))
	inside.broken = o.broken
	return inside
}

func (o Outline) find(name, text string) (value []byte, found bool) {
	var nameStart int32
	for _, m := range o.members {
		if string(o.names[nameStart:m.nameEnd]) == name {
			if value = o.data[m.valueStart:m.valueEnd]; bytes.Contains(value, []byte(text)) {
				return value, true
			}
		}
		nameStart = m.nameEnd
	}
	return nil, false
}
