package row

import (
	"context"
	"iter"

	"github.com/scittd/scittd/pkg/scitt"
)

// A Reader reads the committed rows of one log.
type Reader interface {
	// Head returns the newest head, or ErrNotFound if the log is empty.
	Head(ctx context.Context) (Head, error)
	// Heads returns up to limit heads of at least this size, oldest first.
	Heads(ctx context.Context, size uint64, limit int) ([]Head, error)
	// Find returns the entry with this ID, or ErrNotFound.
	Find(ctx context.Context, id scitt.Hash) (Entry, error)
	// Scan returns the first entries of a range, and whether it stopped short
	// because of the range's limit or of their size.
	Scan(ctx context.Context, r Range) (entries []Entry, more bool, err error)
}

// A Range selects entries with indexes from From up to but excluding To.
type Range struct {
	From, To uint64
	// Key, unless it is zero, selects the entries that have it in Index.
	Index Index
	Key   Key
	// Terms must each occur somewhere in an entry's Terms.
	Terms      [][]byte
	Descending bool
	Limit      int
}

// Get returns the entry at an index, or ErrNotFound.
func Get(ctx context.Context, s Reader, index uint64) (Entry, error) {
	entries, _, err := s.Scan(ctx, Range{From: index, To: index + 1, Limit: 1})
	if err != nil {
		return Entry{}, err
	}
	if len(entries) == 0 {
		return Entry{}, ErrNotFound
	}
	return entries[0], nil
}

// Walk yields every entry of a range, reading r.Limit at a time. It ends after
// the first error.
func Walk(ctx context.Context, s Reader, r Range) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		for r := r; ; {
			entries, more, err := s.Scan(ctx, r)
			if err != nil {
				yield(Entry{}, err)
				return
			}
			for _, e := range entries {
				if !yield(e, nil) {
					return
				}
				r = r.After(e.Index)
			}
			if !more {
				return
			}
		}
	}
}

// After returns what is left of r after the entry at index.
func (r Range) After(index uint64) Range {
	if r.Descending {
		r.To = index
	} else {
		r.From = index + 1
	}
	return r
}
