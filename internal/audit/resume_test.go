package audit_test

import (
	"context"
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/scittd/scittd/internal/audit"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testbin"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/scitt"
)

// observed returns a client that tells of each request before it is sent.
func observed(l *testlog.Log, observe func(*http.Request)) *client.Client {
	return testenv.Must(client.New(client.Config{URL: l.URL, Trust: l.Trust, Attempts: 1, HTTP: &http.Client{Transport: transport(func(r *http.Request) (*http.Response, error) {
		observe(r)
		return http.DefaultTransport.RoundTrip(r)
	})}}))
}

func TestManyPagesAndResuming(t *testing.T) {
	t.Parallel()
	db := testdb.SQLite(t)
	l := testlog.Start(t, db, testlog.Options{})
	crowd(t, l, 4500, notes())
	var asked atomic.Int64
	whole, err := audit.Remote(t.Context(), observed(l, func(r *http.Request) {
		if r.URL.Path == "/v1/entries" {
			asked.Add(testenv.Must(strconv.ParseInt(r.URL.Query().Get("limit"), 10, 64)))
		}
	}), audit.Options{})
	if err != nil || asked.Load() != int64(whole.Size) {
		t.Errorf("listings were asked for %d of %d entries: %v", asked.Load(), whole.Size, err)
	}

	state := filepath.Join(t.TempDir(), "state")
	for _, stop := range []uint64{1, 1234, 2500} {
		ctx, cancel := context.WithCancel(t.Context())
		_, err := audit.Remote(ctx, observed(l, func(*http.Request) {}), audit.Options{StatePath: state, Progress: func(done, _ uint64) {
			if done == stop {
				cancel()
			}
		}})
		if cancel(); !errors.Is(err, context.Canceled) {
			t.Fatalf("stopping at %d: %v", stop, err)
		}
	}
	// An entry that was replayed, but not yet looked for in its listing, still is.
	key := rowAt(t, l, 2400).Keys[0]
	set(t, db, 2400, "feed_key", []byte(nil))
	_, err = outside(t, l, audit.Options{StatePath: state})
	wantFault(t, err, 2400, audit.Index, "omits it")
	set(t, db, 2400, "feed_key", key[:])
	if got, err := outside(t, l, audit.Options{StatePath: state}); err != nil || got.Resumed != 2500 || got.Counts != whole.Counts || got.Checkpoint != whole.Checkpoint {
		t.Errorf("resumed to %+v, %v; want %+v", got, err, whole)
	}
}

func TestStateAcrossChanges(t *testing.T) {
	t.Parallel()
	db := testdb.SQLite(t)
	l := testlog.Start(t, db, testlog.Options{})
	opts := audit.Options{StatePath: filepath.Join(t.TempDir(), "state")}
	agent := testlog.Key()
	rotation, after := handOver(agent, testlog.Key(), "chain")
	first := testlog.Wrap(agent, "open/a", testlog.Outcome(agent))
	for i, step := range []func(){
		func() { l.Add(first); l.Add(rotation) },
		func() { l.Add(testlog.Wrap(agent, "open/b", first.Payload)); l.Add(after) },
		func() { erase(t, l, first); l.Add(testlog.Wrap(agent, "open/c", first.Payload)) },
		func() { _, _, _ = l.RotateKeys(t.Context()); l.Add(l.PolicyUpdate(strict)) },
		func() { erase(t, l, rotation) },
		func() {},
	} {
		before := l.Log.Known().Size
		step()
		if got, err := outside(t, l, opts); err != nil || i > 0 && got.Resumed != before || got.Counts != wantSound(t, l).Counts {
			t.Fatalf("step %d: %+v, %v", i, got, err)
		}
	}
	index := sneak(t, l, testlog.Wrap(agent, "closed", []byte("x")), nil)
	_, err := outside(t, l, opts)
	wantFault(t, err, index, audit.Admission, "refuses")

	_, err = outside(t, testlog.Start(t, testdb.SQLite(t), testlog.Options{}), opts)
	testenv.WantError(t, err, "state of another log", "hint")
	saved := testenv.File(t, opts.StatePath)
	for want, data := range map[string][]byte{"damaged": flip(saved, len(saved)/2), "by this release": flip(saved, 19)} {
		testenv.OK(t, os.WriteFile(opts.StatePath, data, 0o600))
		_, err = outside(t, l, opts)
		testenv.WantError(t, err, want)
	}
}

func TestErasureDuringAudit(t *testing.T) {
	t.Parallel()
	for _, moment := range []string{"/v1/bulk?from=0&limit=6", "/v1/entries?feed=a"} {
		l := testlog.Start(t, testdb.SQLite(t), testlog.Options{})
		doomed := l.Fill("a", 5)[2]
		land := sync.OnceFunc(func() { erase(t, l, doomed) })
		got, err := audit.Remote(t.Context(), observed(l, func(r *http.Request) {
			if strings.HasPrefix(r.URL.RequestURI(), moment) {
				land()
			}
		}), audit.Options{})
		if err != nil || got.Erased != 1 || got.Size != 7 {
			t.Errorf("with an erasure before %s: %+v, %v", moment, got, err)
		}
	}
}

func TestContentRemovedByAFutureErasure(t *testing.T) {
	t.Parallel()
	db := testdb.SQLite(t)
	l := testlog.Start(t, db, testlog.Options{})
	l.Fill("a", 5)
	db.Tamper(t, `UPDATE entries SET erased_by = 99, flags = 0, statement = NULL, terms = NULL,
		feed_key = NULL, agent_key = NULL, invocation_key = NULL, receipt_key = NULL WHERE idx = 2`)
	wantBoth(t, l, 2, audit.Erasure, "no erasure of it at entry 99")
}

func TestCommands(t *testing.T) {
	t.Parallel()
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		l, dir := testlog.Start(t, db, testlog.Options{}), t.TempDir()
		l.Fill("a", 9)
		testenv.OK(t, os.WriteFile(filepath.Join(dir, "trust"), testenv.Must(l.Trust.Bytes()), 0o600))
		want := func(code int, text, program string, args ...string) {
			t.Helper()
			if got := testbin.Want(t, code, dir, program, args...); !strings.Contains(got.String(), text) {
				t.Errorf("%q: want %q, got %v", args, text, got)
			}
		}
		check := append([]string{"check", "--key-dir", "none", "--trust", "trust"}, testbin.Flags(db)...)
		public := []string{"audit", "--url", l.URL, "--trust", "trust"}
		reader := []string{"audit", "--url", l.URL, "--trust", "trust", "--token", l.Token("read")}
		want(0, "OK: every entry", "scittd", check...)
		want(0, "OK: every entry", "scitt-cli", reader...)
		want(0, "TREE ONLY", "scitt-cli", public...)
		want(2, `"tree_only":true,"denied":true`, "scitt-cli", append(public, "--json", "--token", l.Token("read:a"))...)
		want(2, "COULD NOT CHECK", "scitt-cli", append(public, "--state", "state")...)
		want(2, "token", "scitt-cli", append(public, "--token", "mistyped")...)

		set(t, db, 6, "statement", flip(rowAt(t, l, 6).Statement, 300))
		want(1, "FAULT at entry 6: statement", "scittd", check...)
		want(1, `{"ok":false,"fault":{"index":6,"part":"statement"`, "scitt-cli", append(reader, "--json")...)
		set(t, db, 4, "nodes", flip(rowAt(t, l, 4).Nodes, 0))
		want(1, "FAULT at entry 4: tree: its leaf hash", "scitt-cli", public...)
		// Tiles that agree with each other, but not with the signed head.
		leaf := scitt.LeafHash(make([]byte, 32))
		db.Tamper(t, "UPDATE entries SET id = $1, nodes = $2 WHERE idx = 4", make([]byte, 32), leaf[:])
		want(1, "forked", "scitt-cli", public...)

		db.Tamper(t, "DELETE FROM heads WHERE size > 3; DELETE FROM entries WHERE idx > 2")
		want(1, "rolled back", "scittd", check...)
	})
}

func BenchmarkAudit(b *testing.B) {
	l, agent := testlog.Start(b, testdb.SQLite(b), testlog.Options{}), testlog.Key()
	const entries = 20_000
	crowd(b, l, entries, func(i int) *scitt.Statement {
		return testlog.Wrap(agent, "feed/"+strconv.Itoa(i%10), testlog.Outcome(agent))
	})
	for name, run := range map[string]func(testing.TB, *testlog.Log, audit.Options) (audit.Report, error){"outside": outside, "inside": inside} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				testenv.Must(run(b, l, audit.Options{}))
			}
			b.ReportMetric(float64(entries*b.N)/b.Elapsed().Seconds(), "entries/s")
		})
	}
}
