// Package sqlite keeps a log in one SQLite file, with nothing to set up.
package sqlite

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/gofrs/flock"
	"github.com/pressly/goose/v3"
	_ "modernc.org/sqlite" // the driver

	"github.com/scittd/scittd/internal/storage/sqlstore"
)

// Store is a storage.Store.
type Store struct {
	sqlstore.DB
	path     string
	readOnly bool
	use      *flock.Flock // shared by all that may write, if it is the store's to release
}

// Open opens a database. Unless readOnly, it also creates or migrates it.
func Open(ctx context.Context, path string, readOnly bool) (s *Store, err error) {
	if readOnly {
		s, err = open(ctx, path, true)
	} else {
		s, err = openShared(ctx, path)
	}
	if err != nil {
		return nil, fmt.Errorf("SQLite at %s: %w", path, err)
	}
	return s, nil
}

func openShared(ctx context.Context, path string) (*Store, error) {
	use := useLock(path)
	if locked, err := use.TryRLock(); !locked {
		return nil, cmp.Or(err, errors.New("the log is being restored or moved; wait for that to end"))
	}
	s, err := open(ctx, path, false)
	if err != nil {
		return nil, errors.Join(err, use.Close())
	}
	s.use = use
	move, err := s.Moved(ctx)
	if err = cmp.Or(err, move.Err()); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func open(ctx context.Context, path string, readOnly bool) (*Store, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	schema := sqlstore.Schema{Dialect: goose.DialectSQLite3, Dir: "sqlite", Exists: `SELECT count(*) FROM sqlite_schema WHERE name = $1`, Create: !readOnly}
	if readOnly {
		if _, err := os.Stat(path); err != nil {
			return nil, errors.New("there is no log; check the data directory, or create one with: scittd init")
		}
	} else if err := create(path); err != nil {
		return nil, err
	}
	s := &Store{path: path, readOnly: readOnly, DB: sqlstore.DB{
		Reader: pool(path, 8, "_pragma=query_only(1)"),
		// secure_delete overwrites what erasure removes.
		Writer: pool(path, 1, "_txlock=immediate&_pragma=synchronous(full)&_pragma=fullfsync(1)&_pragma=secure_delete(1)&_pragma=cache_size(-65536)&_pragma=wal_autocheckpoint(8192)"),
		Dialect: sqlstore.Dialect{
			InList:   `idx IN (SELECT value FROM json_each($1))`,
			Brackets: "[]",
			Contains: `instr(terms, $%d) > 0`,
			KeyRange: `%[1]s = $3 AND idx >= $1 AND idx < $2`,
			KeyOrder: `idx %[2]s`,
		},
	}}
	if !readOnly {
		schema.Lock = func(ctx context.Context) (func(), error) { return s.lockSchema(ctx, path) }
	}
	if err := schema.Migrate(ctx, s.Writer); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// create makes the file private; SQLite gives its side files the same mode.
// It leaves an existing file unopened: closing it would drop SQLite's locks.
func create(path string) error {
	f, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o600)
	if errors.Is(err, os.ErrExist) {
		return nil
	} else if err != nil {
		return err
	}
	return f.Close()
}

func pool(path string, size int, settings string) *sql.DB {
	name := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(path), "/"), RawQuery: "_pragma=busy_timeout(10000)&" + settings}
	db, _ := sql.Open("sqlite", name.String()) // fails only for an unknown driver
	db.SetMaxOpenConns(size)
	db.SetMaxIdleConns(size)
	return db
}

func (s *Store) lockSchema(ctx context.Context, path string) (func(), error) {
	lock := flock.New(path + ".lock")
	if _, err := lock.TryLockContext(ctx, 20*time.Millisecond); err != nil {
		return nil, err
	}
	unlock := func() { _ = lock.Close() } // so does exiting
	// Both settings stay with the file, and neither can be made in a transaction.
	if _, err := s.Writer.ExecContext(ctx, `PRAGMA page_size = 8192; PRAGMA journal_mode = WAL`); err != nil {
		unlock()
		return nil, err
	}
	return unlock, nil
}

func (s *Store) Close() error {
	err := errors.Join(s.Reader.Close(), s.Writer.Close())
	if s.use != nil {
		err = errors.Join(err, s.use.Close())
	}
	return err
}
