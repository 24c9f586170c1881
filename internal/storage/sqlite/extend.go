package sqlite

import (
	"context"
	"database/sql"
	"errors"
	"os"

	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/storage"
	"github.com/scittd/scittd/internal/storage/sqlstore"
	"github.com/scittd/scittd/pkg/scitt"
)

// Extend holds SQLite's own write lock, which the transaction takes as it begins.
func (s *Store) Extend(ctx context.Context, p storage.Probe, build func(storage.Tip) (*storage.Batch, error)) error {
	tx, err := s.Writer.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }() // does nothing after a commit

	var tip storage.Tip
	err = tx.QueryRow(sqlstore.NewestHead).Scan(&tip.Head.Size, &tip.Head.Signature, &tip.Head.Checkpoint)
	if err != nil && !errors.Is(err, sql.ErrNoRows) {
		return err
	}
	if tip.IDs, err = probe(tx, "id", p.IDs, func(id scitt.Hash) []byte { return id[:] }); err != nil {
		return err
	}
	if tip.Receipts, err = probe(tx, "receipt_key", p.Receipts, func(k row.Key) []byte { return k[:] }); err != nil {
		return err
	}
	batch, err := build(tip)
	if err != nil || batch == nil {
		return err
	}
	if err := write(tx, batch); err != nil {
		return err
	}
	return tx.Commit()
}

// Settle syncs the write-ahead log, where a process that was killed between
// writing and syncing leaves a commit that the next one finds.
func (s *Store) Settle(ctx context.Context) (row.Head, error) {
	head, err := s.Head(ctx)
	if err != nil || s.readOnly {
		return head, err
	}
	// SQLite has no lock on this file that closing it could drop.
	wal, err := os.OpenFile(s.path+"-wal", os.O_RDWR, 0)
	if errors.Is(err, os.ErrNotExist) {
		return head, nil
	} else if err != nil {
		return head, err
	}
	return head, errors.Join(wal.Sync(), wal.Close())
}

// probe looks up all values in one query, passing them end to end in one blob.
// Each takes one step into its index, however many entries have it.
func probe[T comparable](tx *sql.Tx, column string, values []T, bytesOf func(T) []byte) (map[T]uint64, error) {
	found := map[T]uint64{}
	if len(values) == 0 {
		return found, nil
	}
	var joined []byte
	for _, v := range values {
		joined = append(joined, bytesOf(v)...)
	}
	rows, err := tx.Query(`WITH RECURSIVE n (i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n WHERE i + 1 < $2)
		SELECT i, (SELECT idx FROM entries WHERE `+column+` = substr($1, i * $3 + 1, $3) ORDER BY idx LIMIT 1) FROM n`,
		joined, len(values), len(joined)/len(values))
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	for rows.Next() {
		var i int
		var index sql.Null[uint64]
		if err := rows.Scan(&i, &index); err != nil {
			return nil, err
		}
		if index.Valid {
			found[values[i]] = index.V
		}
	}
	return found, rows.Err()
}

func write(tx *sql.Tx, batch *storage.Batch) error {
	// OR FAIL spares SQLite a journal for undoing each row: the whole batch is undone.
	insert, err := tx.Prepare(`INSERT OR FAIL INTO entries (` + sqlstore.Columns + `) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`)
	if err != nil {
		return err
	}
	defer insert.Close()
	var row []any
	for i := range batch.Entries {
		numbers, blobs := sqlstore.Values(&batch.Entries[i])
		row = row[:0]
		for _, v := range numbers {
			row = append(row, v)
		}
		for _, v := range blobs {
			row = append(row, v)
		}
		if _, err := insert.Exec(row...); err != nil {
			return err
		}
	}
	for index, by := range batch.Erasures {
		if _, err := tx.Exec(sqlstore.Erase, index, by); err != nil {
			return err
		}
	}
	for _, h := range batch.Heads {
		if _, err := tx.Exec(sqlstore.InsertHead, h.Size, h.Signature, h.Checkpoint); err != nil {
			return err
		}
	}
	return nil
}
