package postgres

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/storage"
	"github.com/scittd/scittd/internal/storage/sqlstore"
	"github.com/scittd/scittd/pkg/scitt"
)

const (
	// The planner settings keep a plan made for an empty table from outliving it.
	lock = `SELECT ` + isDurable + `, ` + hearWarnings + `, ` + waitBriefly + `,
		set_config('idle_in_transaction_session_timeout', ` + patience + `, true),
		set_config('enable_seqscan', 'off', true),
		set_config('plan_cache_mode', 'force_generic_plan', true),
		pg_advisory_xact_lock(` + writeLock + `)`

	// Asked for receipt_key = k, a planner that has seen many repeats expects
	// to meet k soon, and walks the whole primary key for each new receipt.
	probe = `SELECT id, idx FROM entries WHERE id = ANY ($1)
		UNION ALL
		SELECT k, idx FROM unnest($2::bytea[]) k, LATERAL (
			SELECT receipt_key, idx FROM entries WHERE receipt_key >= k ORDER BY receipt_key, idx LIMIT 1) e
		WHERE e.receipt_key = k`

	insert = `INSERT INTO entries (` + sqlstore.Columns + `) SELECT * FROM unnest(
		$1::bigint[], $2::bigint[], $3::bigint[], $4::bigint[], $5::bigint[], $6::bigint[], $7::bytea[], $8::bytea[],
		$9::bytea[], $10::bytea[], $11::bytea[], $12::bytea[], $13::bytea[], $14::bytea[], $15::bytea[], $16::bytea[])`
)

// Extend takes two round trips: one to lock and read, one to write and commit.
// The lock makes replicas take turns; the primary keys would stop a fork without it.
func (s *Store) Extend(ctx context.Context, p storage.Probe, build func(storage.Tip) (*storage.Batch, error)) error {
	conn, tip, err := s.begin(ctx, p)
	for lockTimedOut(err) {
		if err = s.evictStalled(ctx, writeLock); err == nil {
			conn, tip, err = s.begin(ctx, p)
		}
	}
	if err != nil {
		// After a failover, readers must not stay with the former primary.
		s.readers.Reset()
		return err
	}
	// The pool closes a connection left in a transaction, which rolls it back.
	defer conn.Release()

	batch, err := build(tip)
	if err != nil || batch == nil {
		_, rollbackErr := conn.Exec(ctx, `ROLLBACK`)
		return errors.Join(err, rollbackErr)
	}
	b := writes(batch)
	b.Queue(`COMMIT`)
	return commit(ctx, conn, b)
}

// begin returns a connection that holds the lock.
func (s *Store) begin(ctx context.Context, p storage.Probe) (*pgxpool.Conn, storage.Tip, error) {
	tip := storage.Tip{IDs: map[scitt.Hash]uint64{}, Receipts: map[row.Key]uint64{}}
	conn, err := s.writer.Acquire(ctx)
	if err != nil {
		return nil, tip, err
	}
	if err := conn.SendBatch(ctx, reads(p, &tip)).Close(); err != nil {
		conn.Release()
		return nil, tip, err
	}
	return conn, tip, nil
}

func readHead(b *pgx.Batch, h *row.Head) {
	b.Queue(sqlstore.NewestHead).QueryRow(func(row pgx.Row) error {
		if err := row.Scan(&h.Size, &h.Signature, &h.Checkpoint); !errors.Is(err, pgx.ErrNoRows) {
			return err
		}
		return nil
	})
}

func reads(p storage.Probe, tip *storage.Tip) *pgx.Batch {
	b := new(pgx.Batch)
	// Each statement after the lock must see what the last holder committed.
	b.Queue(`BEGIN ISOLATION LEVEL READ COMMITTED`)
	b.Queue(lock).QueryRow(func(row pgx.Row) error {
		var durable bool
		if err := row.Scan(&durable, nil, nil, nil, nil, nil, nil); err != nil || durable {
			return err
		}
		return errNotDurable
	})
	readHead(b, &tip.Head)
	ids, receipts := make([][]byte, len(p.IDs)), make([][]byte, len(p.Receipts))
	for i := range ids {
		ids[i] = p.IDs[i][:]
	}
	for i := range receipts {
		receipts[i] = p.Receipts[i][:]
	}
	b.Queue(probe, ids, receipts).Query(func(rows pgx.Rows) error {
		var value []byte
		var index uint64
		_, err := pgx.ForEachRow(rows, []any{&value, &index}, func() error {
			if len(value) == len(scitt.Hash{}) {
				tip.IDs[scitt.Hash(value)] = index
			} else if len(value) == len(row.Key{}) {
				tip.Receipts[row.Key(value)] = index
			}
			return nil
		})
		return err
	})
	return b
}

func writes(batch *storage.Batch) *pgx.Batch {
	n := len(batch.Entries)
	var numbers [6][]int64
	var blobs [10][][]byte
	var columns []any
	for c := range numbers {
		numbers[c] = make([]int64, n)
		columns = append(columns, numbers[c])
	}
	for c := range blobs {
		blobs[c] = make([][]byte, n)
		columns = append(columns, blobs[c])
	}
	for i := range batch.Entries {
		rowNumbers, rowBlobs := sqlstore.Values(&batch.Entries[i])
		for c, v := range rowNumbers {
			numbers[c][i] = v
		}
		for c, v := range rowBlobs {
			blobs[c][i] = v
		}
	}
	b := new(pgx.Batch)
	b.Queue(insert, columns...)
	for index, by := range batch.Erasures {
		b.Queue(sqlstore.Erase, index, by)
	}
	for _, h := range batch.Heads {
		b.Queue(sqlstore.InsertHead, h.Size, h.Signature, h.Checkpoint)
	}
	return b
}
