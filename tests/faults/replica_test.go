//go:build linux

package faults_test

import (
	"database/sql"
	"net/url"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testbin"
	"github.com/scittd/scittd/internal/testenv/testdb"
)

const origin = "log.test/agents"

// A replica is a real scittd under load, which can be stopped and started again.
type replica struct {
	*target
	process *testbin.Process
	db      testdb.DB
	args    []string
}

// serve starts a replica and aims clients at it.
func (l *load) serve(db testdb.DB, args ...string) *replica {
	l.t.Helper()
	r := &replica{db: db, args: append([]string{"--origin", origin}, args...)}
	r.process = testbin.Serve(l.t, db, r.args...)
	r.target = l.aim(r.process.URL, slices.Contains(args, "--read-only"))
	l.t.Cleanup(func() {
		l.stop()
		if output := r.process.Output(); l.t.Failed() {
			l.t.Logf("a replica's last words:\n%s", output[max(0, len(output)-2000):])
		}
	})
	return r
}

func keyFlag(db testdb.DB) string { return "--key-dir=" + filepath.Join(db.DataDir, "keys") }

// peer starts another replica of r's log, which reaches the database at url.
func (r *replica) peer(url string) *replica {
	r.load.t.Helper()
	return r.load.serve(testdb.DB{DataDir: r.load.t.TempDir(), URL: url}, keyFlag(r.db))
}

func (r *replica) kill() {
	r.url.Store("")
	r.process.Kill()
}

func (r *replica) start() {
	r.load.t.Helper()
	r.process = testbin.Serve(r.load.t, r.db, r.args...)
	r.url.Store(r.process.URL)
}

// launch starts scittd on a database, without waiting for anything.
func launch(t *testing.T, db testdb.DB, args ...string) *testbin.Process {
	t.Helper()
	return testbin.Start(t, exec.Command(filepath.Join(testbin.Dir(), "scittd"), append(args, testbin.Flags(db)...)...))
}

func launchServe(t *testing.T, db testdb.DB, args ...string) *testbin.Process {
	t.Helper()
	return launch(t, db, append([]string{"serve", "--listen", "127.0.0.1:0"}, args...)...)
}

const serving = `is serving at (\S+)\n`

// wontServe checks that scittd serve ends with an error that mentions why.
func wontServe(t *testing.T, db testdb.DB, why string, args ...string) {
	t.Helper()
	p := launchServe(t, db, args...)
	p.Await(t, `(?m)^scittd: .*`+why)
	if p.Exit() == 0 {
		t.Errorf("serve ended well after saying %s", p.Output())
	}
}

// scittd runs a command on a database, and wants an exit status and some output.
func scittd(t *testing.T, db testdb.DB, code int, says string, args ...string) {
	t.Helper()
	if r := testbin.Want(t, code, t.TempDir(), "scittd", append(args, testbin.Flags(db)...)...); !strings.Contains(r.String(), says) {
		t.Fatalf("scittd %q: want it to say %q, got %v", args, says, r)
	}
}

// connect opens a database as its administrator would.
func connect(t *testing.T, db testdb.DB) *sql.DB {
	driver, name := "pgx", db.URL
	if db.URL == "" {
		driver, name = "sqlite", filepath.Join(db.DataDir, "log.db")+"?_pragma=busy_timeout(60000)"
	}
	conn := testenv.Must(sql.Open(driver, name))
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func value[T any](t *testing.T, conn *sql.DB, query string, args ...any) (v T) {
	t.Helper()
	testenv.OK(t, conn.QueryRowContext(t.Context(), query, args...).Scan(&v))
	return v
}

// via returns a connection string with other hosts in it.
func via(databaseURL string, hosts ...string) string {
	return strings.Replace(databaseURL, host(databaseURL), strings.Join(hosts, ","), 1)
}

func host(databaseURL string) string { return testenv.Must(url.Parse(databaseURL)).Host }

// with returns a connection string with one more setting.
func with(databaseURL, name, setting string) string {
	u := testenv.Must(url.Parse(databaseURL))
	query := u.Query()
	query.Set(name, setting)
	u.RawQuery = query.Encode()
	return u.String()
}

// each runs a test on both databases, in parallel with all others.
func each(t *testing.T, test func(t *testing.T, db testdb.DB)) {
	t.Parallel()
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		t.Parallel()
		test(t, db)
	})
}
