package jsontree

import (
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/scittd/scittd/internal/base/textfile"
)

// From returns the tree of a Go value, as its json struct tags describe it.
func From[T any](value T) (Value, error) {
	data, err := json.Marshal(value, json.Deterministic(true))
	if err != nil {
		return Value{}, err
	}
	return Parse(data)
}

// Minify returns a document that Parse accepts in UTF-8 and with no white space
// between its tokens. All else stays as its author wrote it.
func Minify(data []byte) ([]byte, error) {
	if _, err := Parse(data); err != nil {
		return nil, err
	}
	text := jsontext.Value(textfile.Decode(data)).Clone()
	err := text.Compact()
	return text, err
}

// Compact returns v on one line, with members in order and numbers as written.
func (v Value) Compact() []byte { return v.appendTo(make([]byte, 0, 1024)) }

// Canonical returns v in the form of RFC 8785.
func (v Value) Canonical() []byte { return canonicalize(v.Compact()) }

func canonicalize(text jsontext.Value) []byte {
	// There are no duplicates, and looking for them would cost more than sorting.
	if err := text.Canonicalize(jsontext.AllowDuplicateNames(true)); err != nil {
		panic("jsontree: a Value does not hold JSON: " + err.Error())
	}
	return text
}

func (v Value) appendTo(b []byte) []byte {
	switch v.Kind {
	case Absent:
		return append(b, "null"...)
	case String:
		return appendQuoted(b, v.Text)
	case Array:
		b = append(b, '[')
		for i, item := range v.Items {
			if i > 0 {
				b = append(b, ',')
			}
			b = item.appendTo(b)
		}
		return append(b, ']')
	case Object:
		b = append(b, '{')
		for i, m := range v.Members {
			if i > 0 {
				b = append(b, ',')
			}
			b = m.Value.appendTo(append(appendQuoted(b, m.Name), ':'))
		}
		return append(b, '}')
	}
	return append(b, v.Text...)
}

func appendQuoted(b []byte, s string) []byte {
	b, _ = jsontext.AppendQuote(b, s) // fails only on invalid UTF-8, which Parse and From refuse
	return b
}
