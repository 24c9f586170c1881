//go:build linux

package faults_test

import (
	"math"
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/storage"
	"github.com/scittd/scittd/internal/storage/sqlite"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/scitt"
)

// contents is everything that a store holds.
type contents struct {
	entries   []row.Entry
	heads     []row.Head
	tokens    []storage.Token
	refusals  [][]byte
	witnessed []byte
}

func contentsOf(t *testing.T, s storage.Store) contents {
	ctx := t.Context()
	c := contents{nil, testenv.Must(s.Heads(ctx, 0, math.MaxInt32)), testenv.Must(s.Tokens(ctx)), testenv.Must(s.Refusals(ctx)), testenv.Must(s.Witnessed(ctx))}
	for e, err := range row.Walk(ctx, s, row.Range{To: math.MaxInt64, Limit: 1000}) {
		testenv.OK(t, err)
		c.entries = append(c.entries, e)
	}
	return c
}

// furnish gives a log one of everything, and returns a token.
func furnish(t *testing.T, db testdb.DB) (token string) {
	ctx, l := t.Context(), testlog.Start(t, db, testlog.Options{})
	defer l.Stop()
	erasure := `{"version": 1, "reason": "a test", "entry": "` + l.Fill("erased", 1)[0].ID().String() + `"}`
	l.Add(testenv.Must(scitt.Sign(l.Admin(), scitt.Header{Feed: scitt.ErasureFeed, ContentType: api.TypeJSON}, []byte(erasure))))
	for range 6 { // more than is copied at a time
		l.Add(testlog.Wrap(testlog.Key(), "large", make([]byte, 900<<10)))
	}
	for _, feed := range []string{scitt.ErasureFeed, scitt.PolicyFeed} {
		_, err := l.Registry.Register(ctx, testlog.Wrap(testlog.Key(), feed, []byte("{}")))
		testenv.WantError(t, err)
	}
	_, _, err := l.RotateKeys(ctx)
	testenv.OK(t, err)
	testenv.OK(t, l.Store.SetWitnessed(ctx, l.Log.Known().Size, l.Log.Known().Stored.Checkpoint))
	return l.Token("register", "read")
}

func TestMoveToPostgres(t *testing.T) {
	t.Parallel()
	from, to, other, l := testdb.SQLite(t), testdb.Postgres(t), testdb.Postgres(t), newLoad(t)
	to.DataDir, l.token = from.DataDir, furnish(t, from)
	network, backup := newProxy(t, to.URL), filepath.Join(t.TempDir(), "backup.db")
	r := l.serve(from)
	r.works()
	scittd(t, from, 2, "stop scittd first", "move", "--to", network.url)
	r.kill()
	scittd(t, other, 0, "Created", "init")
	scittd(t, from, 2, "holds a log already", "move", "--to", other.URL)

	interrupt := func(marker string) {
		trap, resume := network.stall(t, marker)
		defer resume()
		p := launch(t, from, "move", "--to", network.url)
		await(t, "the move", trap.sprung.Load)
		wontServe(t, from, "being restored or moved")
		p.Kill()
	}
	t.Log("a move that dies while it copies has changed nothing")
	interrupt("ANALYZE")
	wontServe(t, to, "no log in PostgreSQL")
	r.start()
	r.works()
	r.kill()
	scittd(t, from, 0, "Saved", "backup", backup)

	t.Log("one that dies as it commits can only be finished")
	interrupt("COMMIT")
	wontServe(t, from, "was interrupted")
	scittd(t, from, 2, "was interrupted", "move", "--to", other.URL)
	scittd(t, from, 0, "Moved", "move", "--to", network.url)

	source := testenv.Must(sqlite.Open(t.Context(), filepath.Join(from.DataDir, "log.db"), true))
	defer source.Close()
	if want := contentsOf(t, source); len(want.refusals) < 2 || !reflect.DeepEqual(contentsOf(t, to.Open(t)), want) {
		t.Errorf("the copy differs from the source, which has %d refusals", len(want.refusals))
	}

	t.Log("the source cannot fork the log, even with no mark")
	testenv.OK(t, os.Remove(filepath.Join(from.DataDir, "newest-head")))
	wontServe(t, from, "has moved to PostgreSQL")
	scittd(t, from, 2, "has moved to PostgreSQL", "restore", backup)
	scittd(t, from, 2, "has moved to PostgreSQL", "move", "--to", other.URL)

	r.db = to
	r.start()
	r.works()
	scittd(t, from, 0, "Moved", "move", "--to", network.url)
	l.audit(to)
	testenv.OK(t, to.Exec(`DROP SCHEMA public CASCADE; CREATE SCHEMA public`))
	scittd(t, from, 2, "may have grown there", "move", "--to", network.url)
}

func TestBadBackupsAreRefused(t *testing.T) {
	t.Parallel()
	db, other, dir := testdb.SQLite(t), testdb.SQLite(t), t.TempDir()
	backup := filepath.Join(dir, "log.db")
	furnish(t, db)
	scittd(t, other, 0, "Created", "init")
	scittd(t, db, 0, "Saved", "backup", backup)
	good := testenv.File(t, backup)

	scittd(t, other, 1, "another history", "restore", backup)
	scittd(t, testdb.SQLite(t), 2, "check --key-dir", "restore", backup, keyFlag(other))
	scittd(t, db, 2, "no such file", "restore", filepath.Join(dir, "absent"))
	scittd(t, testdb.SQLite(t), 2, "there is no log", "backup", filepath.Join(dir, "absent"))
	scittd(t, testdb.DB{DataDir: dir, URL: "postgres:///unused"}, 2, "use pg_dump", "backup", "unused")
	for _, contents := range [][]byte{{}, []byte("some text"), good[:len(good)/2]} {
		testenv.OK(t, os.WriteFile(backup, contents, 0o600))
		scittd(t, db, 2, "was not restored", "restore", backup)
	}
	for _, edit := range []string{`UPDATE entries SET statement = id WHERE idx = 4`, `UPDATE entries SET nodes = id WHERE idx = 4`, `DELETE FROM entries WHERE idx = 4`} {
		testenv.OK(t, os.WriteFile(backup, good, 0o600))
		testdb.DB{DataDir: dir}.Tamper(t, edit)
		scittd(t, db, 1, "integrity checks", "restore", backup)
	}
	if left := testenv.Must(filepath.Glob(filepath.Join(db.DataDir, "log.db.re*"))); len(left) > 0 {
		t.Errorf("refused restores left %q", left)
	}
}
