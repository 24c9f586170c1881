package sqlite

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"

	"github.com/scittd/scittd/internal/base/durable"
)

func useLock(path string) *flock.Flock { return flock.New(path + ".use") }

// A Claim is the sole right to write to a database file, which need not exist.
type Claim struct {
	path string
	lock *flock.Flock
}

// NewClaim fails if any process has the database open for writing.
func NewClaim(path string) (*Claim, error) {
	lock := useLock(path)
	if locked, err := lock.TryLock(); !locked {
		return nil, cmp.Or(err, fmt.Errorf("%s is in use; stop scittd first", path))
	}
	return &Claim{path, lock}, nil
}

func (c *Claim) Release() { _ = c.lock.Close() } // so does exiting

// Open opens the database for writing, even if its log has moved.
func (c *Claim) Open(ctx context.Context) (*Store, error) { return open(ctx, c.path, false) }

// Stage copies a backup to the side of the database and brings the copy up to
// date, to be examined and then installed.
func (c *Claim) Stage(ctx context.Context, backup string) (*Store, error) {
	c.Unstage()
	if err := Snapshot(ctx, backup, c.staged()); err != nil {
		return nil, err
	}
	s, err := open(ctx, c.staged(), false)
	if err != nil {
		return nil, err
	}
	if _, err := s.Writer.ExecContext(ctx, `PRAGMA journal_mode = WAL`); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (c *Claim) staged() string { return c.path + ".restoring" }

// Unstage removes a copy that was not installed.
func (c *Claim) Unstage() {
	for _, suffix := range []string{"", "-wal", "-shm", ".lock"} {
		_ = os.Remove(c.staged() + suffix) // most of them do not exist
	}
}

// Install puts the staged copy, once closed, in the place of the database. If
// there was one, it returns the name that it is kept under.
func (c *Claim) Install() (kept string, _ error) {
	aside := c.path + time.Now().UTC().Format(".replaced-20060102T150405.000")
	// The database goes first, so that it is never seen without its newest commits.
	for _, suffix := range []string{"", "-wal", "-shm"} {
		if err := os.Rename(c.path+suffix, aside+suffix); err == nil {
			kept = aside
		} else if !errors.Is(err, os.ErrNotExist) {
			return kept, err
		}
	}
	if err := os.Rename(c.staged(), c.path); err != nil {
		return kept, err
	}
	return kept, durable.SyncDir(filepath.Dir(c.path))
}

// Snapshot copies a database as it is at one moment, without holding up its
// writers. The copy appears whole or not at all, and replaces no file.
func Snapshot(ctx context.Context, from, to string) error {
	from, err := filepath.Abs(from)
	if err != nil {
		return err
	}
	if _, err := os.Stat(from); err != nil {
		return err
	}
	// A link would check this atomically, but backups often go where there are none.
	if _, err := os.Lstat(to); err == nil {
		return fmt.Errorf("%s exists already; choose another name", to)
	}
	dir, err := filepath.Abs(filepath.Dir(to))
	if err != nil {
		return err
	}
	f, err := os.CreateTemp(dir, ".tmp-*")
	if err != nil {
		return fmt.Errorf("writing %s: %w", to, errors.Unwrap(err))
	}
	defer os.Remove(f.Name())
	db := pool(from, 1, "mode=ro")
	_, err = db.ExecContext(ctx, `VACUUM INTO $1`, f.Name())
	if err := errors.Join(err, db.Close(), f.Sync(), f.Close()); err != nil {
		return fmt.Errorf("copying %s: %w", from, err)
	}
	if err := checkPages(ctx, f.Name()); err != nil {
		return fmt.Errorf("%s is damaged: %w", from, err)
	}
	if err := os.Rename(f.Name(), to); err != nil {
		return err
	}
	return durable.SyncDir(dir)
}

func checkPages(ctx context.Context, path string) error {
	db := pool(path, 1, "mode=ro")
	defer db.Close()
	var verdict string
	if err := db.QueryRowContext(ctx, `PRAGMA integrity_check(1)`).Scan(&verdict); err != nil || verdict == "ok" {
		return err
	}
	return errors.New(verdict)
}

// A Move records that a log has left this database. The zero value is none.
type Move struct {
	Destination string
	// Arrived is false while the destination's commit is uncertain.
	Arrived bool
}

// Err returns why nothing more may be written here, or nil if there was no move.
func (m Move) Err() error {
	switch {
	case m.Destination == "":
		return nil
	case m.Arrived:
		return fmt.Errorf("the log has moved to %s, and writing here would fork it; give that database as --database-url", m.Destination)
	}
	return fmt.Errorf("a move of the log to %s was interrupted; finish it by running the same scittd move again", m.Destination)
}

func (s *Store) Moved(ctx context.Context) (m Move, err error) {
	err = s.Reader.QueryRowContext(ctx, `SELECT destination, arrived FROM moved`).Scan(&m.Destination, &m.Arrived)
	if errors.Is(err, sql.ErrNoRows) {
		err = nil
	}
	return m, err
}

// SetMoved makes Open refuse to write from now on.
func (s *Store) SetMoved(ctx context.Context, m Move) error {
	_, err := s.Writer.ExecContext(ctx, `REPLACE INTO moved (singleton, destination, arrived) VALUES (1, $1, $2)`, m.Destination, m.Arrived)
	return err
}
