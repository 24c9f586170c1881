package receipt

import (
	"bytes"

	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/base/textfile"
)

// An Outline is the top level of a JSON object, read leniently: enough to tell
// which format a document claims to be even if it is cut short or invalid.
type Outline struct {
	members []outlineMember
}

type outlineMember struct {
	name  string
	value []byte
}

// ReadOutline reads as much of a JSON object as it can. Anything else has an
// empty outline.
func ReadOutline(data []byte) Outline {
	data = textfile.Decode(data)
	dec := jsontree.NewLenientDecoder(data)
	if token, err := dec.ReadToken(); err != nil || token.Kind() != '{' {
		return Outline{}
	}
	o := Outline{members: make([]outlineMember, 0, 12)}
	for {
		token, err := dec.ReadToken()
		if err != nil || token.Kind() != '"' {
			return o
		}
		m := outlineMember{name: token.String()}
		start := dec.InputOffset()
		if dec.SkipValue() != nil {
			o.members = append(o.members, m)
			return o
		}
		m.value = data[start:dec.InputOffset()]
		o.members = append(o.members, m)
	}
}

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
	for _, m := range o.members {
		if m.name == name && bytes.Contains(m.value, []byte(text)) {
			return true
		}
	}
	return false
}
