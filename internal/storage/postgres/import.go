package postgres

import (
	"context"
	"errors"
	"math"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/storage"
	"github.com/scittd/scittd/internal/storage/sqlstore"
	"github.com/scittd/scittd/pkg/scitt"
)

// importRows is how many rows of a table are read at a time.
const importRows = 2048

// Import copies all of a store that nobody is writing to into an empty one, in
// one transaction: a part of a log could be served, and so fork it. It tells
// copied of its progress, and commits only if ready returns nil.
func (s *Store) Import(ctx context.Context, from storage.Store, copied func(entries uint64), ready func() error) error {
	conn, err := s.writer.Acquire(ctx)
	if err != nil {
		return err
	}
	defer conn.Release() // which rolls back what is not committed
	if _, err := conn.Exec(ctx, `BEGIN; SELECT `+hearWarnings); err != nil {
		return err
	}
	for next := uint64(0); ; {
		entries, _, err := from.Scan(ctx, row.Range{From: next, To: math.MaxUint64, Limit: importRows})
		if err != nil {
			return err
		}
		if len(entries) == 0 {
			break
		}
		heads, err := from.Heads(ctx, next+1, len(entries))
		if err != nil {
			return err
		}
		next = entries[len(entries)-1].Index + 1
		heads = slices.DeleteFunc(heads, func(h row.Head) bool { return h.Size > next })
		if err := conn.SendBatch(ctx, writes(&storage.Batch{Entries: entries, Heads: heads})).Close(); err != nil {
			return err
		}
		copied(next)
	}
	b, err := annexWrites(ctx, from)
	if err != nil {
		return err
	}
	b.Queue(`ANALYZE entries, heads`)
	if err := conn.SendBatch(ctx, b).Close(); err != nil {
		return err
	}
	if err := ready(); err != nil {
		return err
	}
	b = new(pgx.Batch)
	b.Queue(`COMMIT`)
	return commit(ctx, conn, b)
}

func annexWrites(ctx context.Context, from storage.Annex) (*pgx.Batch, error) {
	b := new(pgx.Batch)
	tokens, tokensErr := from.Tokens(ctx)
	for _, t := range tokens {
		b.Queue(sqlstore.InsertToken, sqlstore.TokenValues(t)...)
	}
	refusals, refusalsErr := from.Refusals(ctx)
	for _, record := range slices.Backward(refusals) {
		b.Queue(sqlstore.InsertRefusal, record)
	}
	witnessed, err := from.Witnessed(ctx)
	if err == nil {
		var c scitt.Checkpoint
		c, err = scitt.ParseCheckpoint(witnessed)
		b.Queue(sqlstore.InsertWitnessed, c.Size, witnessed)
	} else if errors.Is(err, row.ErrNotFound) {
		err = nil
	}
	return b, errors.Join(tokensErr, refusalsErr, err)
}
