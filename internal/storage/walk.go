package storage

import (
	"context"
	"iter"
)

// Walk yields every entry of a range, reading r.Limit at a time. It ends after
// the first error.
func Walk(ctx context.Context, s Store, r Range) iter.Seq2[Entry, error] {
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
