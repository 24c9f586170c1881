// Package jsontree reads JSON strictly into a tree that keeps everything a
// signature can cover: unknown members, nulls and the source text of numbers.
package jsontree

import (
	"slices"
	"strconv"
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
