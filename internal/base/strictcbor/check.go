package strictcbor

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"unicode/utf8"
)

// Check refuses an item that has duplicate keys or invalid text anywhere. It
// gives no meaning to tags, and builds no value: decoded, a megabyte of empty
// maps would take fifty.
func Check(item []byte) error {
	if err := decoder.Wellformed(item); err != nil {
		return explain(err)
	}
	w := walker{rest: item}
	w.item()
	return w.err
}

// A token is the head of an item, with the content if it is a string.
type token struct {
	major   Type
	n       uint64
	content []byte
}

func (a token) compare(b token) int {
	return cmp.Or(cmp.Compare(a.major, b.major), cmp.Compare(a.n, b.n), bytes.Compare(a.content, b.content))
}

// A walker goes through CBOR that is known to be well formed.
type walker struct {
	rest []byte
	keys []token // of the maps that are open
	err  error
}

func (w *walker) take(n uint64) (taken []byte) {
	taken, w.rest = w.rest[:n], w.rest[n:]
	return taken
}

func (w *walker) head() token {
	first := w.take(1)[0]
	t := token{major: Type(first >> 5), n: uint64(first & 31)}
	if t.n >= 24 {
		argument := w.take(1 << (t.n - 24))
		t.n = 0
		for _, b := range argument {
			t.n = t.n<<8 | uint64(b)
		}
	}
	return t
}

func (w *walker) item() token {
	t := w.head()
	switch t.major {
	case Bytes, Text:
		if t.content = w.take(t.n); t.major == Text && !utf8.Valid(t.content) {
			w.err = errors.New("it has text that is invalid UTF-8")
		}
	case Tag:
		w.item()
	case Array:
		for range t.n {
			w.item()
		}
	case Map:
		w.pairs(t.n)
	}
	return t
}

// pairs compares the keys that are integers or strings, which are all that COSE uses.
func (w *walker) pairs(n uint64) {
	start := len(w.keys)
	for range n {
		if key := w.item(); key.major <= Text {
			w.keys = append(w.keys, key)
		}
		w.item()
	}
	keys := w.keys[start:]
	slices.SortFunc(keys, token.compare)
	if len(slices.CompactFunc(keys, func(a, b token) bool { return a.compare(b) == 0 })) < len(keys) {
		w.err = errors.New("it has a duplicate map key")
	}
	w.keys = w.keys[:start]
}
