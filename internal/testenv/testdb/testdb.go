// Package testdb gives tests real, empty databases of both kinds.
//
// For PostgreSQL it uses the server at SCITTD_TEST_DATABASE_URL, which `make
// test` sets, and otherwise starts one for the test that asks.
package testdb

import (
	"crypto/rand"
	"database/sql"
	"errors"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/scittd/scittd/internal/storage"
	"github.com/scittd/scittd/internal/storage/postgres"
	"github.com/scittd/scittd/internal/storage/sqlite"
	"github.com/scittd/scittd/internal/testenv"
)

// A DB is where one test's log lives.
type DB struct {
	// DataDir is an empty data directory.
	DataDir string
	// URL is that of an empty PostgreSQL database, or "" for SQLite in DataDir.
	URL string
}

// Each runs a test once on each kind of database.
func Each(t *testing.T, test func(t *testing.T, db DB)) {
	t.Run("sqlite", func(t *testing.T) { test(t, SQLite(t)) })
	t.Run("postgres", func(t *testing.T) { test(t, Postgres(t)) })
}

// SQLite returns the place for a SQLite log.
func SQLite(t testing.TB) DB { return DB{DataDir: t.TempDir()} }

// Postgres returns a new database, which is dropped when the test ends.
func Postgres(t testing.TB) DB {
	t.Helper()
	server := os.Getenv("SCITTD_TEST_DATABASE_URL")
	if server == "" {
		return DB{DataDir: t.TempDir(), URL: OwnCluster(t).URL("postgres")}
	}
	name := "scittd_test_" + strings.ToLower(rand.Text())
	testenv.OK(t, Exec(server, "CREATE DATABASE "+name))
	t.Cleanup(func() { testenv.OK(t, Exec(server, "DROP DATABASE "+name+" WITH (FORCE)")) })
	u := testenv.Must(url.Parse(server))
	u.Path = "/" + name
	return DB{DataDir: t.TempDir(), URL: u.String()}
}

// OwnCluster starts a server for one test, which may do what it likes to it.
func OwnCluster(t testing.TB) *Cluster {
	t.Helper()
	c, err := StartCluster()
	if errors.Is(err, ErrNoPostgres) {
		testenv.Missing(t, err.Error())
	}
	testenv.OK(t, err)
	t.Cleanup(c.Remove)
	return c
}

// Open opens the database as a store, until the test ends.
func (db DB) Open(t testing.TB) storage.Store {
	t.Helper()
	var store storage.Store
	var err error
	if db.URL != "" {
		store, err = postgres.Open(t.Context(), db.URL, false)
	} else {
		store, err = sqlite.Open(t.Context(), db.sqlitePath(), false)
	}
	testenv.OK(t, err)
	t.Cleanup(func() { testenv.OK(t, store.Close()) })
	return store
}

func (db DB) sqlitePath() string { return filepath.Join(db.DataDir, "log.db") }

// Exec runs SQL as anyone with access to the database could.
func (db DB) Exec(statement string, args ...any) error {
	driver, name := "pgx", db.URL
	if db.URL == "" {
		driver, name = "sqlite", db.sqlitePath()+"?_pragma=busy_timeout(10000)"
	}
	conn := testenv.Must(sql.Open(driver, name))
	defer conn.Close()
	_, err := conn.Exec(statement, args...)
	return err
}

// Tamper runs SQL as the database's owner could, with the schema's guards removed.
func (db DB) Tamper(t testing.TB, statement string, args ...any) {
	t.Helper()
	unguard := `DROP FUNCTION IF EXISTS refuse_change CASCADE`
	if db.URL == "" {
		unguard = `DROP TRIGGER IF EXISTS heads_never_updated; DROP TRIGGER IF EXISTS heads_never_deleted;
			DROP TRIGGER IF EXISTS entries_never_deleted; DROP TRIGGER IF EXISTS entries_only_erased;
			DROP TRIGGER IF EXISTS heads_never_replaced; DROP TRIGGER IF EXISTS entries_never_replaced`
	}
	testenv.OK(t, db.Exec(unguard))
	testenv.OK(t, db.Exec(statement, args...))
}
