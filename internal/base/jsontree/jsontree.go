// Package jsontree reads JSON strictly into a tree that keeps everything a
// signature can cover: unknown members, nulls and the source text of numbers.
package jsontree

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/scittd/scittd/internal/base/textfile"
)

// MaxDepth is the deepest nesting of arrays and objects that Parse accepts.
const MaxDepth = 64

// Kind is the type of a Value.
type Kind byte

// The zero Kind, Absent, is what looking up a missing member gives.
const (
	Absent Kind = iota
	Null
	Bool
	Number
	String
	Array
	Object
)

func (k Kind) String() string {
	return [...]string{"missing", "null", "a boolean", "a number", "a string", "an array", "an object"}[k]
}

// A Value is a JSON value. Methods never modify their receiver.
type Value struct {
	Kind    Kind
	Text    string   // a string's content, or the source text of another scalar
	Items   []Value  // of an array
	Members []Member // of an object, in source order
}

// A Member is one name and value of an object.
type Member struct {
	Name  string
	Value Value
}

// Text returns s as a JSON string.
func Text(s string) Value { return Value{Kind: String, Text: s} }

// Int returns n as a JSON number.
func Int(n int64) Value { return Value{Kind: Number, Text: strconv.FormatInt(n, 10)} }

// Get returns the value at the end of a path of member names.
func (v Value) Get(path ...string) Value {
	for _, name := range path {
		i := slices.IndexFunc(v.Members, func(m Member) bool { return m.Name == name })
		if i < 0 {
			return Value{}
		}
		v = v.Members[i].Value
	}
	return v
}

// Without returns the object v less the named members.
func (v Value) Without(names ...string) Value {
	v.Members = slices.DeleteFunc(slices.Clone(v.Members), func(m Member) bool { return slices.Contains(names, m.Name) })
	return v
}

// With returns the object v with a member replaced, or added at the end.
func (v Value) With(name string, value Value) Value {
	members := slices.Clone(v.Members)
	if i := slices.IndexFunc(members, func(m Member) bool { return m.Name == name }); i >= 0 {
		members[i].Value = value
	} else {
		members = append(members, Member{name, value})
	}
	return Value{Kind: Object, Members: members}
}

// Parse reads one JSON value, in any encoding that textfile knows. It refuses
// duplicate names, invalid Unicode, numbers beyond a double and deep nesting.
func Parse(data []byte) (Value, error) {
	data = textfile.Decode(data)
	dec := jsontext.NewDecoder(bytes.NewBuffer(data))
	v, err := parseValue(dec)
	if err != nil {
		return Value{}, explain(err, data)
	}
	if _, err := dec.ReadToken(); !errors.Is(err, io.EOF) {
		return Value{}, errors.New("invalid JSON: more text follows the first value")
	}
	return v, nil
}

func parseValue(dec *jsontext.Decoder) (Value, error) {
	token, err := dec.ReadToken()
	if err != nil {
		return Value{}, err
	}
	if dec.StackDepth() > MaxDepth {
		return Value{}, fmt.Errorf("nested more than %d levels deep", MaxDepth)
	}
	switch token.Kind() {
	case '{':
		return parseMembers(dec)
	case '[':
		return parseItems(dec)
	case '"':
		return Text(token.String()), nil
	case '0':
		text := token.String()
		if _, err := strconv.ParseFloat(text, 64); err != nil {
			return Value{}, fmt.Errorf("the number %s is out of range", textfile.Quote(text))
		}
		return Value{Kind: Number, Text: text}, nil
	case 'n':
		return Value{Kind: Null, Text: "null"}, nil
	}
	return Value{Kind: Bool, Text: token.String()}, nil
}

func parseMembers(dec *jsontext.Decoder) (Value, error) {
	v := Value{Kind: Object}
	if dec.StackDepth() == 1 {
		v.Members = make([]Member, 0, 12) // enough for any receipt's top level
	}
	for {
		token, err := dec.ReadToken()
		if err != nil || token.Kind() == '}' {
			return v, err
		}
		m := Member{Name: token.String()}
		if m.Value, err = parseValue(dec); err != nil {
			return v, err
		}
		v.Members = append(v.Members, m)
	}
}

func parseItems(dec *jsontext.Decoder) (Value, error) {
	v := Value{Kind: Array}
	for dec.PeekKind() != ']' {
		item, err := parseValue(dec)
		if err != nil {
			return v, err
		}
		v.Items = append(v.Items, item)
	}
	_, err := dec.ReadToken()
	return v, err
}

// explain words a decoding error for the person who has to mend the file.
func explain(err error, data []byte) error {
	syntax, ok := errors.AsType[*jsontext.SyntacticError](err)
	switch {
	case errors.Is(err, io.EOF):
		return errors.New("invalid JSON: it is empty")
	case errors.Is(err, io.ErrUnexpectedEOF):
		return errors.New("invalid JSON: it is cut short")
	case !ok:
		return fmt.Errorf("invalid JSON: %w", err)
	case errors.Is(err, jsontext.ErrDuplicateName):
		return fmt.Errorf("invalid JSON: duplicate key %s", textfile.Quote(syntax.JSONPointer.LastToken()))
	case !utf8.Valid(data):
		return errors.New("invalid JSON: it is not valid UTF-8; save the file as UTF-8")
	}
	return fmt.Errorf("invalid JSON at byte %d: %w", syntax.ByteOffset, syntax.Err)
}

// Deeper reports whether data nests arrays and objects more than limit levels
// deep before it ends or stops being JSON.
func Deeper(data []byte, limit int) bool {
	if bytes.Count(data, []byte("{"))+bytes.Count(data, []byte("[")) <= limit {
		return false
	}
	dec := NewLenientDecoder(data)
	for dec.StackDepth() <= limit {
		if _, err := dec.ReadToken(); err != nil {
			return false
		}
	}
	return true
}

// Wider reports whether data holds more than limit values, at any depth, before
// it ends or stops being JSON. It builds no tree.
func Wider(data []byte, limit int) bool {
	if len(data) <= limit {
		return false
	}
	dec := NewLenientDecoder(data)
	for values := 0; values <= limit; {
		inside, before := dec.StackIndex(dec.StackDepth())
		token, err := dec.ReadToken()
		if err != nil {
			return false
		}
		if isName := inside == '{' && before%2 == 0; !isName && token.Kind() != ']' {
			values++
		}
	}
	return true
}

// NewLenientDecoder returns a decoder that passes over what Parse refuses, for
// finding out what a broken document was meant to be.
func NewLenientDecoder(data []byte) *jsontext.Decoder {
	return jsontext.NewDecoder(bytes.NewBuffer(textfile.Decode(data)),
		jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
}
