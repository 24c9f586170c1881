package store

import (
	"bufio"
	"database/sql"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/scittd/scittd/internal/testenv"
)

// TestMain also serves as an emitter, since SQLite's locks are between processes.
// It runs each line of its input, and answers with any error.
func TestMain(m *testing.M) {
	path := os.Getenv("STORE_TEST_EMITTER")
	if path == "" {
		os.Exit(m.Run())
	}
	db := testenv.Must(sql.Open("sqlite", path))
	db.SetMaxOpenConns(1)
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		_, err := db.Exec(lines.Text())
		fmt.Println(err)
	}
	_ = db.Close()
}

type emitter struct {
	t    *testing.T
	path string
	cmd  *exec.Cmd
	in   io.WriteCloser
	out  *bufio.Scanner
}

func startEmitter(t *testing.T, statements ...string) *emitter {
	e := &emitter{t: t, path: filepath.Join(t.TempDir(), "my #receipts%.db"), cmd: exec.Command(os.Args[0])}
	e.cmd.Env = append(os.Environ(), "STORE_TEST_EMITTER="+e.path)
	e.in, e.out = testenv.Must(e.cmd.StdinPipe()), bufio.NewScanner(testenv.Must(e.cmd.StdoutPipe()))
	testenv.OK(t, e.cmd.Start())
	t.Cleanup(e.stop)
	e.run(statements...)
	return e
}

func (e *emitter) run(statements ...string) {
	e.t.Helper()
	for _, statement := range statements {
		if fmt.Fprintln(e.in, statement); !e.out.Scan() || e.out.Text() != "<nil>" {
			e.t.Fatalf("%s: %s", statement, e.out.Text())
		}
	}
}

func (e *emitter) stop() { _, _ = e.in.Close(), e.cmd.Wait() }

func (e *emitter) crash() { _, _ = e.cmd.Process.Kill(), e.cmd.Wait() }

func (e *emitter) files() map[string]string {
	files := map[string]string{}
	for _, f := range testenv.Must(os.ReadDir(filepath.Dir(e.path))) {
		files[f.Name()] = string(testenv.File(e.t, filepath.Join(filepath.Dir(e.path), f.Name())))
	}
	return files
}

const (
	rows   = 2*pageRows + 7
	wal    = "PRAGMA journal_mode=wal"
	create = "CREATE TABLE receipts (id TEXT PRIMARY KEY, receipt_json TEXT)"
)

var fill = fmt.Sprintf("WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i+1 FROM n WHERE i < %d) INSERT INTO receipts SELECT printf('%%05d', i), i FROM n", rows)

func wantRows(t *testing.T, path string, meanwhile func(row int)) {
	t.Helper()
	s, n := testenv.Must(Open(t.Context(), path)), 0
	testenv.OK(t, s.Each(t.Context(), func(text []byte) bool {
		if n++; string(text) != strconv.Itoa(n) {
			t.Fatalf("row %d is %q", n, text)
		}
		meanwhile(n)
		return true
	}))
	if testenv.OK(t, s.Close()); n != rows {
		t.Errorf("read %d rows, want %d", n, rows)
	}
}

func TestReadingLeavesNoTrace(t *testing.T) {
	for name, c := range map[string]struct {
		statements []string
		then       func(*emitter)
	}{
		"rollback journal": {[]string{create, fill}, (*emitter).stop},
		"without row IDs":  {[]string{create + " WITHOUT ROWID", fill}, (*emitter).stop},
		"closed":           {[]string{wal, create, fill}, (*emitter).stop},
		"open":             {[]string{wal, create, fill}, func(*emitter) {}},
		"crashed":          {[]string{wal, create, fill}, (*emitter).crash},
		"copied":           {[]string{wal, create, fill}, func(e *emitter) { e.crash(); testenv.OK(e.t, os.Remove(e.path+"-shm")) }},
	} {
		t.Run(name, func(t *testing.T) {
			e := startEmitter(t, c.statements...)
			c.then(e)
			before := e.files()
			if wantRows(t, e.path, func(int) {}); !maps.Equal(before, e.files()) {
				t.Error("the files changed")
			}
			for name := range before {
				if path := filepath.Join(filepath.Dir(e.path), name); IsSideFile(path) == (path == e.path) {
					t.Errorf("%s is taken for what it is not", name)
				}
			}
		})
	}
}

// The emitter does not wait for locks, so it would fail if the reader held one.
func TestReadingWhileTheEmitterWrites(t *testing.T) {
	for _, mode := range []string{wal, "PRAGMA journal_mode=delete"} {
		e := startEmitter(t, mode, create, fill)
		wantRows(t, e.path, func(row int) {
			if row%200 == 1 {
				e.run(fmt.Sprintf("INSERT INTO receipts VALUES ('late %d', 'late')", row), "PRAGMA wal_checkpoint(truncate)")
			}
		})
	}
}

func TestAnUnlockedStoreMustNotChange(t *testing.T) {
	e := startEmitter(t, wal, create, fill)
	e.stop()
	s := testenv.Must(Open(t.Context(), e.path))
	defer s.Close()
	testenv.WantError(t, s.Each(t.Context(), func([]byte) bool { return os.Truncate(e.path, 4096) == nil }), "changed while it was read")
}

func TestOtherDatabases(t *testing.T) {
	for statement, want := range map[string]string{
		"CREATE TABLE orders (receipt_json)":                         ErrNotStore.Error(),
		"CREATE TABLE receipts (total)":                              "no column receipt_json",
		"CREATE TABLE receipts (a, receipt_json AS (zeroblob(1e9)))": "no column receipt_json",
		"CREATE VIEW receipts AS WITH RECURSIVE n(receipt_json) AS (SELECT 1 UNION ALL SELECT 1 FROM n) SELECT * FROM n": "no column receipt_json",
	} {
		_, err := Open(t.Context(), startEmitter(t, statement).path)
		testenv.WantError(t, err, want)
	}
	path := filepath.Join(t.TempDir(), "cut.db")
	testenv.OK(t, os.WriteFile(path, []byte("SQLite format 3\x00"+strings.Repeat("x", 200)), 0o600))
	_, err := Open(t.Context(), path)
	testenv.WantError(t, err, "cannot read it", "hint")
}
