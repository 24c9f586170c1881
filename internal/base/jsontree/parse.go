package jsontree

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strconv"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/scittd/scittd/internal/base/textfile"
)

// Parse reads one JSON value, in any encoding that textfile knows. It refuses
// duplicate names, invalid Unicode, numbers beyond a double and deep nesting.
// The tree takes 72 bytes for each value, and a copy of its text.
func Parse(data []byte) (Value, error) {
	data = textfile.Decode(data)
	p := parser{Decoder: jsontext.NewDecoder(bytes.NewBuffer(data))}
	if len(data) > measureAbove {
		p.lengths = measure(data)
	}
	v, err := p.value()
	if err != nil {
		return Value{}, explain(err, data)
	}
	if _, err := p.ReadToken(); !errors.Is(err, io.EOF) {
		return Value{}, errors.New("invalid JSON: more text follows the first value")
	}
	return v, nil
}

type parser struct {
	*jsontext.Decoder
	lengths []int // of the arrays and objects to come, if they were measured
}

// A long slice that grows by appending allocates five times its size, so large
// documents are worth reading twice.
const measureAbove = 8 << 10

// measure returns the length of each array and object, in the order in which
// they open, up to any fault.
func measure(data []byte) (lengths []int) {
	var open [MaxDepth + 1]int // by depth, as an index into lengths
	dec := NewLenientDecoder(data)
	for {
		token, err := dec.ReadToken()
		depth := dec.StackDepth()
		if err != nil || depth == 0 || depth > MaxDepth {
			return lengths
		}
		if token.Kind() == '[' || token.Kind() == '{' {
			open[depth], lengths = len(lengths), append(lengths, 0)
		}
		inside, n := dec.StackIndex(depth)
		if inside == '{' {
			n /= 2 // names count too
		}
		lengths[open[depth]] = int(n)
	}
}

// nextLength returns the length of the array or object that has just opened, or a guess.
func (p *parser) nextLength(guess int) int {
	if len(p.lengths) > 0 {
		guess, p.lengths = p.lengths[0], p.lengths[1:]
	}
	return guess
}

func (p *parser) value() (Value, error) {
	token, err := p.ReadToken()
	if err != nil {
		return Value{}, err
	}
	if p.StackDepth() > MaxDepth {
		return Value{}, fmt.Errorf("nested more than %d levels deep", MaxDepth)
	}
	switch token.Kind() {
	case '{':
		return p.members()
	case '[':
		return p.items()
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

func (p *parser) members() (Value, error) {
	guess := 0
	if p.StackDepth() == 1 {
		guess = 12 // enough for any receipt's top level
	}
	v := Value{Kind: Object, Members: make([]Member, 0, p.nextLength(guess))}
	for {
		token, err := p.ReadToken()
		if err != nil || token.Kind() == '}' {
			return v, err
		}
		m := Member{Name: token.String()}
		if m.Value, err = p.value(); err != nil {
			return v, err
		}
		v.Members = append(v.Members, m)
	}
}

func (p *parser) items() (Value, error) {
	v := Value{Kind: Array, Items: make([]Value, 0, p.nextLength(0))}
	for p.PeekKind() != ']' {
		item, err := p.value()
		if err != nil {
			return v, err
		}
		v.Items = append(v.Items, item)
	}
	_, err := p.ReadToken()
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
// it ends or stops being JSON. An extreme number counts as [ExtremeWeight] values.
// It builds no tree.
func Wider(data []byte, limit int) bool {
	if len(data)*ExtremeWeight/len("1e100") <= limit {
		return false
	}
	dec := NewLenientDecoder(data)
	for values := 0; values <= limit; {
		if dec.PeekKind() == '0' {
			number, err := dec.ReadValue()
			if err != nil {
				return false
			}
			if values++; isExtreme(number) {
				values += ExtremeWeight - 1
			}
			continue
		}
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

// ExtremeWeight is roughly how much dearer than other values an extreme number
// can be: strconv may have to work it out in hundreds of decimal digits.
const ExtremeWeight = 50

// isExtreme reports whether a number is very long, or has three digits in its exponent.
func isExtreme(number []byte) bool {
	e := bytes.IndexAny(number, "eE")
	return len(number) > 32 || e >= 0 && len(bytes.TrimLeft(number[e+1:], "+-")) > 2
}

// NewLenientDecoder returns a decoder that passes over what Parse refuses, for
// finding out what a broken document was meant to be.
func NewLenientDecoder(data []byte) *jsontext.Decoder {
	return jsontext.NewDecoder(bytes.NewBuffer(textfile.Decode(data)),
		jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
}
