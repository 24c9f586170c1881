// Package strictcbor fixes the CBOR rules of the whole project: no duplicate
// keys, no indefinite lengths, bounded nesting, and deterministic output.
package strictcbor

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"strconv"

	"github.com/fxamacker/cbor/v2"
)

// MaxDepth is the deepest nesting that is read.
const MaxDepth = 64

var (
	decoder = must(options(MaxDepth).DecMode())
	encoder = must(cbor.EncOptions{Sort: cbor.SortCoreDeterministic, NilContainers: cbor.NilContainerAsEmpty}.EncMode())
)

func options(depth int) cbor.DecOptions {
	return cbor.DecOptions{
		DupMapKey:         cbor.DupMapKeyEnforcedAPF,
		IndefLength:       cbor.IndefLengthForbidden,
		IntDec:            cbor.IntDecConvertSignedOrBigInt,
		FieldNameMatching: cbor.FieldNameMatchingCaseSensitive,
		MaxNestedLevels:   depth,
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic("strictcbor: " + err.Error())
	}
	return v
}

// Marshal encodes a value built by the program, which cannot fail.
func Marshal[T any](v T) cbor.RawMessage { return must(encoder.Marshal(v)) }

// Embed returns a caller's bytes as an item that [Marshal] can take.
func Embed(item []byte) (cbor.RawMessage, error) { return encoder.Marshal(cbor.RawMessage(item)) }

// Type is a major type.
type Type byte

const (
	Uint Type = iota
	NegativeInt
	Bytes
	Text
	Array
	Map
	Tag
	Simple
)

func (t Type) String() string {
	return [...]string{"an integer", "a negative integer", "a byte string", "text", "an array", "a map", "a tag", "a float, null or undefined"}[t]
}

// AppendHead appends the shortest head of an item: its type, and its value or length.
func AppendHead(b []byte, t Type, n uint64) []byte {
	switch major := byte(t) << 5; {
	case n < 24:
		return append(b, major|byte(n))
	case n < 1<<8:
		return append(b, major|24, byte(n))
	case n < 1<<16:
		return binary.BigEndian.AppendUint16(append(b, major|25), uint16(n))
	case n < 1<<32:
		return binary.BigEndian.AppendUint32(append(b, major|26), uint32(n))
	default:
		return binary.BigEndian.AppendUint64(append(b, major|27), n)
	}
}

// AppendBytes appends a byte string. It is Marshal without the reflection, for
// what is encoded with every request.
func AppendBytes(b, s []byte) []byte { return append(AppendHead(b, Bytes, uint64(len(s))), s...) }

// TypeOf returns the major type of an encoded item.
func TypeOf(item []byte) Type {
	if len(item) == 0 {
		return Simple
	}
	return Type(item[0] >> 5)
}

// Decode decodes an item that must have one of the given major types. The
// library alone would take null for any type and skip unknown tags.
func Decode[T any](item []byte, types ...Type) (v T, err error) {
	if len(item) == 0 {
		return v, errors.New("it is missing")
	}
	for _, t := range types {
		if TypeOf(item) == t {
			return v, explain(decoder.Unmarshal(item, &v))
		}
	}
	return v, fmt.Errorf("it is %v, but must be %v", TypeOf(item), types[0])
}

// Number decodes an integer, or a float of any width.
func Number(item []byte) (float64, error) {
	const half, single, double = 0xf9, 0xfa, 0xfb
	if len(item) == 0 || item[0] < half || item[0] > double {
		n, err := Decode[int64](item, Uint, NegativeInt)
		if err != nil && len(item) > 0 {
			err = errors.New("it must be a number")
		}
		return float64(n), err
	}
	f, err := Decode[float64](item, Simple)
	if err == nil && item[0] == single {
		// Whoever wrote the float32 nearest to 0.1 meant 0.1, not 0.10000000149.
		return strconv.ParseFloat(strconv.FormatFloat(f, 'g', -1, 32), 64)
	}
	return f, err
}

// Deeper reports whether item nests more than limit levels deep. The limit is
// from 4 to MaxDepth.
func Deeper(item []byte, limit int) bool {
	_, deeper := errors.AsType[*cbor.MaxNestedLevelError](must(options(limit).DecMode()).Wellformed(item))
	return deeper
}

func explain(err error) error {
	if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) {
		return errors.New("the CBOR is truncated")
	}
	return err
}
