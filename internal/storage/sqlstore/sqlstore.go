// Package sqlstore is all that the two back ends have in common: everything
// but opening the database and extending the log.
package sqlstore

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/pkg/scitt"
)

// A Dialect holds the SQL on which the databases differ.
type Dialect struct {
	// InList tests idx against $1, a list of numbers between Brackets.
	InList, Brackets string
	// Contains tests whether terms contains the parameter numbered %d.
	Contains string
	// KeyRange selects key $3 in column %[1]s with idx from $1 up to $2, so
	// that the column's index is sure to be used. KeyOrder, which also takes
	// the direction as %[2]s, is the order of that index.
	KeyRange, KeyOrder string
}

// DB implements the reading half of storage.Store, and storage.Annex.
type DB struct {
	// Reader and Writer may be the same pool.
	Reader, Writer *sql.DB
	Dialect        Dialect
}

// Columns lists an entry's columns in the order of [Values].
const Columns = `idx, registered, policy, repeat_of, erased_by, flags, id, nodes,
	feed_key, agent_key, invocation_key, chain_key, receipt_key, terms, resolved, statement`

// Values returns the integer and then the binary columns of an entry.
func Values(e *row.Entry) ([6]int64, [10][]byte) {
	blobs := [10][]byte{0: e.ID[:], 1: e.Nodes, 7: e.Terms, 8: e.Resolved, 9: e.Statement}
	for i := range e.Keys {
		if e.Keys[i] != (row.Key{}) {
			blobs[2+i] = e.Keys[i][:]
		}
	}
	return [6]int64{int64(e.Index), e.Registered.Unix(), int64(e.Policy), int64(e.RepeatOf), int64(e.ErasedBy), int64(e.Flags)}, blobs
}

// Statements that both back ends run while extending the log.
const (
	NewestHead = `SELECT size, signature, checkpoint FROM heads ORDER BY size DESC LIMIT 1`
	InsertHead = `INSERT INTO heads (size, signature, checkpoint) VALUES ($1, $2, $3)`
	Erase      = `UPDATE entries SET erased_by = $2, repeat_of = 0, flags = 0, feed_key = NULL, agent_key = NULL, invocation_key = NULL,
		chain_key = NULL, receipt_key = NULL, terms = NULL, resolved = NULL, statement = NULL WHERE idx = $1 AND erased_by = 0`
)

var keyColumns = [row.Indexes]string{"feed_key", "agent_key", "invocation_key", "chain_key", "receipt_key"}

// scanBytes is the size of rows at which a scan stops short.
const scanBytes = 4 << 20

// each calls read for each row of a query, until it returns false.
func (d *DB) each(ctx context.Context, read func(*sql.Rows) (bool, error), query string, args ...any) error {
	rows, err := d.Reader.QueryContext(ctx, query, args...)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		if more, err := read(rows); err != nil || !more {
			return err
		}
	}
	return rows.Err()
}

// collect returns all the rows of a query.
func collect[T any](ctx context.Context, d *DB, read func(*sql.Rows) (T, error), query string, args ...any) ([]T, error) {
	var all []T
	err := d.each(ctx, func(rows *sql.Rows) (bool, error) {
		v, err := read(rows)
		all = append(all, v)
		return true, err
	}, query, args...)
	return all, err
}

func first[T any](all []T, err error) (v T, _ error) {
	if err != nil {
		return v, err
	}
	if len(all) == 0 {
		return v, row.ErrNotFound
	}
	return all[0], nil
}

// signed fits an index to SQL's integers. No log comes near the difference.
func signed(n uint64) int64 { return int64(min(n, math.MaxInt64)) }

// fixed scans a column into an array. NULL leaves it zero.
type fixed []byte

func (f fixed) Scan(value any) error {
	if b, ok := value.([]byte); value != nil && (!ok || len(b) != len(f)) {
		return fmt.Errorf("the column does not hold %d bytes", len(f))
	} else if ok {
		copy(f, b)
	}
	return nil
}

func readHead(rows *sql.Rows) (h row.Head, err error) {
	err = rows.Scan(&h.Size, &h.Signature, &h.Checkpoint)
	return h, err
}

func readEntry(rows *sql.Rows) (e row.Entry, err error) {
	var registered int64
	err = rows.Scan(&e.Index, &registered, &e.Policy, &e.RepeatOf, &e.ErasedBy, &e.Flags, fixed(e.ID[:]), &e.Nodes,
		fixed(e.Keys[0][:]), fixed(e.Keys[1][:]), fixed(e.Keys[2][:]), fixed(e.Keys[3][:]), fixed(e.Keys[4][:]),
		&e.Terms, &e.Resolved, &e.Statement)
	e.Registered = time.Unix(registered, 0).UTC()
	return e, err
}

func (d *DB) Head(ctx context.Context) (row.Head, error) {
	return first(collect(ctx, d, readHead, NewestHead))
}

func (d *DB) Heads(ctx context.Context, size uint64, limit int) ([]row.Head, error) {
	return collect(ctx, d, readHead, `SELECT size, signature, checkpoint FROM heads WHERE size >= $1 ORDER BY size LIMIT $2`, signed(size), limit)
}

func (d *DB) Leaves(ctx context.Context, indexes []uint64) ([]row.Leaf, error) {
	indexes = slices.Compact(slices.Sorted(slices.Values(indexes)))
	if len(indexes) == 0 {
		return nil, nil
	}
	read := func(rows *sql.Rows) (l row.Leaf, err error) {
		err = rows.Scan(&l.Index, fixed(l.ID[:]), &l.Nodes)
		return l, err
	}
	const query = `SELECT idx, id, nodes FROM entries WHERE %s ORDER BY idx`
	if low, high := indexes[0], indexes[len(indexes)-1]; high-low == uint64(len(indexes)-1) {
		return collect(ctx, d, read, fmt.Sprintf(query, "idx BETWEEN $1 AND $2"), signed(low), signed(high))
	}
	numbers := make([]string, len(indexes))
	for i, index := range indexes {
		numbers[i] = strconv.FormatInt(signed(index), 10)
	}
	return collect(ctx, d, read, fmt.Sprintf(query, d.Dialect.InList), d.Dialect.Brackets[:1]+strings.Join(numbers, ",")+d.Dialect.Brackets[1:])
}

func (d *DB) Find(ctx context.Context, id scitt.Hash) (row.Entry, error) {
	return first(collect(ctx, d, readEntry, `SELECT `+Columns+` FROM entries WHERE id = $1`, id[:]))
}

func (d *DB) Scan(ctx context.Context, r row.Range) (entries []row.Entry, more bool, err error) {
	if r.Limit < 1 {
		return nil, false, errors.New("a scan needs a limit")
	}
	direction := "ASC"
	if r.Descending {
		direction = "DESC"
	}
	where, order := "idx >= $1 AND idx < $2", "idx "+direction
	args := []any{signed(r.From), signed(r.To)}
	if r.Key != (row.Key{}) {
		where = fmt.Sprintf(d.Dialect.KeyRange, keyColumns[r.Index])
		order = fmt.Sprintf(d.Dialect.KeyOrder, keyColumns[r.Index], direction)
		args = append(args, r.Key[:])
	}
	for _, term := range r.Terms {
		args = append(args, term)
		where += " AND " + fmt.Sprintf(d.Dialect.Contains, len(args))
	}
	args = append(args, r.Limit)
	size := 0
	err = d.each(ctx, func(rows *sql.Rows) (bool, error) {
		e, err := readEntry(rows)
		entries, size = append(entries, e), size+len(e.Statement)+len(e.Resolved)+len(e.Terms)
		return size < scanBytes, err
	}, fmt.Sprintf(`SELECT %s FROM entries WHERE %s ORDER BY %s LIMIT $%d`, Columns, where, order, len(args)), args...)
	return entries, len(entries) == r.Limit || size >= scanBytes, err
}

// Keys hops from key to key through the index, so its time does not grow with
// the number of entries.
func (d *DB) Keys(ctx context.Context, index row.Index, after row.Key, limit int) ([]row.Key, error) {
	return collect(ctx, d, func(rows *sql.Rows) (k row.Key, err error) {
		err = rows.Scan(fixed(k[:]))
		return k, err
	}, fmt.Sprintf(`WITH RECURSIVE hops (k) AS (
			SELECT (SELECT %[1]s FROM entries WHERE %[1]s > $1 ORDER BY %[1]s LIMIT 1)
			UNION ALL
			SELECT (SELECT %[1]s FROM entries WHERE %[1]s > k ORDER BY %[1]s LIMIT 1) FROM hops WHERE k IS NOT NULL)
		SELECT k FROM hops WHERE k IS NOT NULL LIMIT $2`, keyColumns[index]), after[:], limit)
}
