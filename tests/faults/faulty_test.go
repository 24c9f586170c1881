//go:build linux

package faults_test

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/instance"
	"github.com/scittd/scittd/internal/storage"
	"github.com/scittd/scittd/pkg/scitt"
)

var errInjected = errors.New("an injected fault")

// A fault fails one call of a store's method, or of any if it names none.
type fault struct {
	method string
	// applied lets the call take effect before it is reported as failed.
	applied bool
	// skip is how many matching calls succeed first.
	skip int
}

// A faulty store suffers its faults one after the other.
type faulty struct {
	storage.Store
	mu     sync.Mutex
	faults []fault
}

func (f *faulty) wrap(c *instance.Config) {
	c.WrapStore = func(s storage.Store) storage.Store { f.Store = s; return f }
}

func (f *faulty) arm(faults ...fault) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.faults = faults
}

func (f *faulty) spent() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return len(f.faults) == 0
}

func (f *faulty) next(method string) (_ fault, due bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.faults) == 0 || f.faults[0].method != "" && f.faults[0].method != method {
		return fault{}, false
	}
	next := f.faults[0]
	if f.faults[0].skip--; next.skip == 0 {
		f.faults = f.faults[1:]
	}
	return next, next.skip == 0
}

func (f *faulty) do(method string, call func() error) error {
	fault, due := f.next(method)
	if !due {
		return call()
	}
	if fault.applied {
		_ = call() // its outcome is what gets lost
	}
	return errInjected
}

func get[T any](f *faulty, method string, call func() (T, error)) (v T, err error) {
	err = f.do(method, func() (err error) { v, err = call(); return err })
	return v, err
}

// Extend that is not applied fails after its head is signed, the worst moment.
func (f *faulty) Extend(ctx context.Context, p storage.Probe, build func(storage.Tip) (*storage.Batch, error)) error {
	fault, due := f.next("Extend")
	err := f.Store.Extend(ctx, p, func(tip storage.Tip) (*storage.Batch, error) {
		batch, err := build(tip)
		if due && !fault.applied {
			return nil, err
		}
		return batch, err
	})
	if due {
		return errInjected
	}
	return err
}

func (f *faulty) Head(ctx context.Context) (row.Head, error) {
	return get(f, "Head", func() (row.Head, error) { return f.Store.Head(ctx) })
}

func (f *faulty) Settle(ctx context.Context) (row.Head, error) {
	return get(f, "Settle", func() (row.Head, error) { return f.Store.Settle(ctx) })
}

func (f *faulty) Heads(ctx context.Context, size uint64, limit int) ([]row.Head, error) {
	return get(f, "Heads", func() ([]row.Head, error) { return f.Store.Heads(ctx, size, limit) })
}

func (f *faulty) Leaves(ctx context.Context, indexes []uint64) ([]row.Leaf, error) {
	return get(f, "Leaves", func() ([]row.Leaf, error) { return f.Store.Leaves(ctx, indexes) })
}

func (f *faulty) Find(ctx context.Context, id scitt.Hash) (row.Entry, error) {
	return get(f, "Find", func() (row.Entry, error) { return f.Store.Find(ctx, id) })
}

func (f *faulty) Scan(ctx context.Context, r row.Range) (entries []row.Entry, more bool, err error) {
	err = f.do("Scan", func() (err error) { entries, more, err = f.Store.Scan(ctx, r); return err })
	return entries, more, err
}

func (f *faulty) Keys(ctx context.Context, index row.Index, after row.Key, limit int) ([]row.Key, error) {
	return get(f, "Keys", func() ([]row.Key, error) { return f.Store.Keys(ctx, index, after, limit) })
}

func (f *faulty) AddToken(ctx context.Context, t storage.Token) error {
	return f.do("AddToken", func() error { return f.Store.AddToken(ctx, t) })
}

func (f *faulty) RevokeToken(ctx context.Context, name string, at time.Time) error {
	return f.do("RevokeToken", func() error { return f.Store.RevokeToken(ctx, name, at) })
}

func (f *faulty) Tokens(ctx context.Context) ([]storage.Token, error) {
	return get(f, "Tokens", func() ([]storage.Token, error) { return f.Store.Tokens(ctx) })
}

func (f *faulty) AddRefusal(ctx context.Context, record []byte, keep int) error {
	return f.do("AddRefusal", func() error { return f.Store.AddRefusal(ctx, record, keep) })
}

func (f *faulty) Refusals(ctx context.Context) ([][]byte, error) {
	return get(f, "Refusals", func() ([][]byte, error) { return f.Store.Refusals(ctx) })
}

func (f *faulty) SetWitnessed(ctx context.Context, size uint64, checkpoint []byte) error {
	return f.do("SetWitnessed", func() error { return f.Store.SetWitnessed(ctx, size, checkpoint) })
}

func (f *faulty) Witnessed(ctx context.Context) ([]byte, error) {
	return get(f, "Witnessed", func() ([]byte, error) { return f.Store.Witnessed(ctx) })
}
