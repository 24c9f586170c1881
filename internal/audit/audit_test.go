package audit_test

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/audit"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

func outside(t testing.TB, l *testlog.Log, opts audit.Options) (audit.Report, error) {
	return audit.Remote(t.Context(), testenv.Must(client.New(client.Config{URL: l.URL, Trust: l.Trust, Attempts: 1})), opts)
}

func inside(t testing.TB, l *testlog.Log, opts audit.Options) (audit.Report, error) {
	return audit.Store(t.Context(), l.Store, l.Trust, opts)
}

// wantSound audits a log from both sides.
func wantSound(t *testing.T, l *testlog.Log) audit.Report {
	t.Helper()
	remote, err := outside(t, l, audit.Options{})
	testenv.OK(t, err)
	local, err := inside(t, l, audit.Options{})
	testenv.OK(t, err)
	if head := l.Log.Known().Checkpoint; remote.Checkpoint != head || local.Checkpoint != head || remote.Counts != local.Counts || remote.TreeOnly {
		t.Fatalf("the audits report %+v and %+v of a log at %+v", remote, local, head)
	}
	return remote
}

func wantFault(t *testing.T, err error, index uint64, part audit.Part, detail string) {
	t.Helper()
	if f, ok := errors.AsType[*audit.Fault](err); !ok || f.Index != index || f.Part != part || !strings.Contains(f.Detail, detail) {
		t.Errorf("got %v; want entry %d: %s: %s", err, index, part, detail)
	}
}

// wantBoth wants the same fault from both sides.
func wantBoth(t *testing.T, l *testlog.Log, index uint64, part audit.Part, detail string) {
	t.Helper()
	_, err := outside(t, l, audit.Options{})
	wantFault(t, err, index, part, detail)
	_, err = inside(t, l, audit.Options{})
	wantFault(t, err, index, part, detail)
}

// crowd adds n small statements from many clients at once, so that batches vary.
func crowd(t testing.TB, l *testlog.Log, n int, statement func(i int) *scitt.Statement) {
	const clients = 64
	var all sync.WaitGroup
	for c := range clients {
		all.Go(func() {
			for i := c; i < n; i += clients {
				if _, err := l.Registry.Register(t.Context(), statement(i)); err != nil {
					t.Error(err)
				}
			}
		})
	}
	all.Wait()
}

// notes makes opaque statements in a few feeds, of which "rare" gets every 500th.
func notes() func(int) *scitt.Statement {
	key := testlog.Key()
	return func(i int) *scitt.Statement {
		feed := fmt.Sprint("notes/", i%3)
		if i%500 == 0 {
			feed = "rare"
		}
		return testlog.Wrap(key, feed, fmt.Append(nil, "note ", i))
	}
}

func erasure(l *testlog.Log, id scitt.Hash, place *api.ChainPlace) *scitt.Statement {
	return testlog.Wrap(l.Admin(), scitt.ErasureFeed, testenv.Must(json.Marshal(api.Erasure{Version: 1, Entry: id.String(), Reason: "asked", Place: place})))
}

func erase(t *testing.T, l *testlog.Log, s *scitt.Statement) {
	rec := testenv.Must(l.Catalog.Record(t.Context(), entry.Everything(), s.ID()))
	l.Add(erasure(l, s.ID(), verify.PlaceOf(rec.Summary)))
}

func rowAt(t *testing.T, l *testlog.Log, index uint64) row.Entry {
	return testenv.Must(row.Get(t.Context(), l.Store, index))
}

func TestHonestLog(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		l := testlog.Start(t, db, testlog.Options{})
		agent := testlog.Key()
		receipt := testlog.Outcome(agent)
		first := testlog.Wrap(agent, "a", receipt)
		l.Add(first)
		l.Add(testlog.Wrap(agent, "b", receipt)) // repeats an entry that will be erased
		l.Add(l.PolicyUpdate(policy.Starter + "# second\n"))
		crowd(t, l, 300, notes())
		_, _, err := l.RotateKeys(t.Context())
		testenv.OK(t, err)
		erase(t, l, first)
		l.Add(testlog.Wrap(agent, "c", receipt))
		erase(t, l, l.Fill("d", 3)[1])

		got := wantSound(t, l).Counts
		if want := (audit.Counts{Heads: got.Heads, Policies: 2, Rotations: 1, Erased: 2, Repeats: 2}); got != want {
			t.Errorf("counted %+v, want %+v", got, want)
		}
		later := *testenv.Must(l.Client.UpdateTrust(t.Context()))
		later.Keys = later.Keys[1:]
		if _, err := auditURL(t, l.URL, &later); err != nil {
			t.Errorf("with a trust file that starts at the second keys: %v", err)
		}
	})
}

func auditURL(t *testing.T, url string, trust *scitt.Trust) (audit.Report, error) {
	return audit.Remote(t.Context(), testenv.Must(client.New(client.Config{URL: url, Trust: trust})), audit.Options{})
}
