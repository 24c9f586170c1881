// Package store reads the SQLite files in which emitters keep their receipts: the
// column receipt_json of the table receipts. It reads nothing else, since other
// tables may hold private keys. It changes no file and makes none beside the
// store, and does not hold up an emitter that is writing.
package store

import (
	"bytes"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"math"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	_ "modernc.org/sqlite" // the driver

	"github.com/scittd/scittd/internal/base/input"
)

// IsSQLite reports whether a file starts like a SQLite database.
func IsSQLite(head []byte) bool { return bytes.HasPrefix(head, []byte("SQLite format 3\x00")) }

// IsSideFile reports whether a file is one that SQLite keeps beside a database.
func IsSideFile(path string) bool {
	for _, suffix := range []string{"-wal", "-shm", "-journal"} {
		if database, ok := strings.CutSuffix(path, suffix); ok {
			return IsSQLite(header(database))
		}
	}
	return false
}

func header(path string) []byte {
	head := make([]byte, 100)
	if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() {
		if f, err := os.Open(path); err == nil {
			defer f.Close()
			_, _ = io.ReadFull(f, head) // zeros are no header
		}
	}
	return head
}

// ErrNotStore reports a database that has no table of receipts.
var ErrNotStore = errors.New("this SQLite database has no table named receipts")

// A Store is an open database that has the table and its column.
type Store struct {
	db *sql.DB
	// paged says that the table has row IDs, and so can be read in short transactions.
	paged bool
	// unchanged fails if the file was read with no lock, and has been written to.
	unchanged func() error
	scratch   string
}

// Open opens a store for reading.
func Open(ctx context.Context, path string) (*Store, error) {
	s := &Store{unchanged: func() error { return nil }}
	name, err := s.locate(path)
	if err == nil {
		s.db, err = sql.Open("sqlite", name)
	}
	if err == nil {
		s.db.SetMaxOpenConns(1)
		err = s.checkSchema(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// locate returns how to open a database. Asked only not to write, SQLite would
// still make and leave the two side files of one that has a write-ahead log.
func (s *Store) locate(path string) (name string, err error) {
	if path, err = filepath.EvalSymlinks(path); err == nil {
		path, err = filepath.Abs(path)
	}
	before, statErr := os.Stat(path)
	if err != nil || statErr != nil {
		return "", errors.Join(err, statErr)
	}
	const versionOffset, writeAhead = 18, 2
	mode := "mode=ro"
	switch {
	case header(path)[versionOffset] != writeAhead:
	case !exists(path + "-wal"): // nobody has it open
		mode += "&immutable=1"
		s.unchanged = func() error {
			if now, err := os.Stat(path); err != nil || now.Size() != before.Size() || !now.ModTime().Equal(before.ModTime()) {
				return errors.New("the store changed while it was read\nhint: run the command again")
			}
			return nil
		}
	case exists(path + "-shm"):
		mode += "&readonly_shm=1"
	default: // a copy, whose log must be indexed somewhere
		if s.scratch, err = os.MkdirTemp("", "scitt-store-"); err != nil {
			return "", err
		}
		copied := filepath.Join(s.scratch, "store")
		err, path = errors.Join(copyFile(copied, path), copyFile(copied+"-wal", path+"-wal")), copied
	}
	uri := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(path), "/"), RawQuery: mode + "&_pragma=busy_timeout(10000)&_pragma=trusted_schema(0)"}
	return uri.String(), err
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

func copyFile(to, from string) error {
	r, err := os.Open(from)
	if err != nil {
		return err
	}
	defer r.Close()
	w, err := os.Create(to)
	if err != nil {
		return err
	}
	_, err = io.Copy(w, r)
	return errors.Join(err, w.Close())
}

// checkSchema wants stored text. A view or a computed column is a program, which
// might never end.
func (s *Store) checkSchema(ctx context.Context) error {
	var stored bool
	err := s.db.QueryRowContext(ctx, `
		SELECT NOT wr, type = 'table' AND EXISTS (SELECT 1 FROM pragma_table_xinfo('receipts') WHERE lower(name) = 'receipt_json' AND hidden = 0)
		FROM pragma_table_list('receipts')`).Scan(&s.paged, &stored)
	switch {
	case errors.Is(err, sql.ErrNoRows):
		return ErrNotStore
	case err != nil:
		return unreadable(err)
	case !stored:
		return errors.New("its table receipts has no column receipt_json, so it is of no known emitter\nhint: have the emitter list its receipts as JSON")
	}
	return nil
}

func unreadable(err error) error {
	return fmt.Errorf("SQLite cannot read it: %w\nhint: copy a store together with its -wal file, or with sqlite3's .backup", err)
}

// A page ends after this many rows or bytes.
const pageRows, pageBytes = 512, 4 << 20

// Each calls yield with the text of each row, oldest first, until that returns
// false. Rows that are added meanwhile are left out. No lock is held during a call.
func (s *Store) Each(ctx context.Context, yield func(text []byte) bool) error {
	var last sql.NullInt64
	if s.paged {
		if err := s.db.QueryRowContext(ctx, `SELECT max(_rowid_) FROM receipts`).Scan(&last); err != nil {
			return unreadable(err)
		}
	}
	for from := int64(math.MinInt64); ; from++ {
		page, end, err := s.page(ctx, from, last.Int64)
		if changed := s.unchanged(); changed != nil {
			return changed
		} else if err != nil {
			return unreadable(err)
		}
		for _, text := range page {
			if !yield(text) {
				return nil
			}
		}
		if from = end; len(page) == 0 || !s.paged || end >= last.Int64 {
			return nil
		}
	}
}

// page returns some rows from one row ID on, and the ID of the last.
func (s *Store) page(ctx context.Context, from, last int64) (page [][]byte, end int64, _ error) {
	query, args := `SELECT 0, receipt_json FROM receipts`, []any(nil)
	if s.paged {
		query, args = `SELECT _rowid_, receipt_json FROM receipts WHERE _rowid_ BETWEEN ? AND ? ORDER BY _rowid_`, []any{from, last}
	}
	rows, err := s.db.QueryContext(ctx, query, args...)
	if err != nil {
		return nil, 0, err
	}
	defer rows.Close()
	for size := 0; (!s.paged || len(page) < pageRows && size < pageBytes) && rows.Next(); {
		var text []byte
		if err := rows.Scan(&end, &text); err != nil {
			return nil, 0, err
		} else if len(text) > input.MaxBytes {
			return nil, 0, fmt.Errorf("a row is larger than %d MiB", input.MaxBytes>>20)
		}
		page, size = append(page, text), size+len(text)
	}
	return page, end, rows.Err()
}

// Close closes the store.
func (s *Store) Close() (err error) {
	if s.db != nil {
		err = s.db.Close()
	}
	return errors.Join(err, os.RemoveAll(s.scratch))
}
