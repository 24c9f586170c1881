//go:build linux

package faults_test

import (
	"crypto/rand"
	"errors"
	"net/http"
	"reflect"
	"slices"
	"testing"

	"github.com/scittd/scittd/internal/access"
	"github.com/scittd/scittd/internal/audit"
	"github.com/scittd/scittd/internal/instance"
	"github.com/scittd/scittd/internal/storage"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/scitt"
)

func bothWays(methods ...string) (faults []fault) {
	for _, method := range methods {
		faults = append(faults, fault{method: method}, fault{method: method, applied: true})
	}
	return faults
}

func TestEveryStorageCallFails(t *testing.T) {
	each(t, func(t *testing.T, db testdb.DB) {
		store, l := new(faulty), newLoad(t)
		ailing := testlog.Start(t, db, testlog.Options{Instance: store.wrap})
		l.token = ailing.Token("register", "read")
		known, refused := ailing.Fill("known", 1)[0], testlog.Wrap(testlog.Key(), scitt.ErasureFeed, []byte("{}"))
		at, healthy := l.aim(ailing.URL, false), l.aim(ailing.Replica().URL, false)

		// A failure to read must never pass for an answer, such as "not found".
		request := func(path string, body []byte, want int) func() {
			return func() {
				if got := at.ask(path, body); got.status != want && got.status != http.StatusServiceUnavailable {
					t.Fatalf("%s was answered with %d: %s", path, got.status, got.body)
				}
			}
		}
		operate := func(err error) {
			if !errors.Is(err, errInjected) {
				t.Fatalf("the fault came out as: %v", err)
			}
		}
		head := testenv.Must(ailing.Log.Head(t.Context()))
		witness := func() error { return store.SetWitnessed(t.Context(), head.Size, head.Stored.Checkpoint) }
		testenv.OK(t, witness())
		testenv.Must(access.CreateToken(t.Context(), store, "spare", []string{"read"}, 0))
		// These reach the methods that the load may leave alone.
		provoke := map[string]func(){
			"Find":         request("/entries/"+known.ID().String(), nil, http.StatusOK),
			"Heads":        func() { at.register(known) },
			"Settle":       func() { at.checkpoint() },
			"Head":         func() { at.checkpoint() },
			"Scan":         request("/v1/entries?feed=known", nil, http.StatusOK),
			"Keys":         request("/v1/feeds", nil, http.StatusOK),
			"AddRefusal":   request("/entries", refused.Bytes(), http.StatusBadRequest),
			"Refusals":     request("/v1/refusals", nil, http.StatusOK),
			"Witnessed":    request("/v1/checkpoint/witnessed", nil, http.StatusOK),
			"SetWitnessed": func() { operate(witness()) },
			"RevokeToken":  func() { operate(access.RevokeToken(t.Context(), store, "spare")) },
			"AddToken": func() {
				_, err := access.CreateToken(t.Context(), store, rand.Text(), []string{"read"}, 0)
				operate(err)
			},
		}
		suffer := func(faults ...fault) {
			store.arm(slices.Clone(faults)...)
			await(t, "a call of "+faults[0].method, func() bool {
				for _, f := range faults {
					if call := provoke[f.method]; call != nil && !store.spent() {
						call()
					}
				}
				return store.spent()
			})
		}
		for method := range reflect.TypeFor[storage.Store]().Methods() {
			for _, f := range bothWays(method.Name) {
				if method.Name != "Close" {
					suffer(f)
					at.works()
				}
			}
		}
		writePath := bothWays("Extend", "Head", "Settle", "Heads", "Leaves")
		for range rounds(1) {
			for _, first := range writePath {
				for _, second := range writePath {
					suffer(first, second)
				}
				at.works()
			}
		}
		if healthy.works(); at.failed.Load() == 0 {
			t.Error("no registration failed")
		}
		l.audit(db)
	})
}

// Each storage call of creating a log and rotating its keys fails in turn, and
// then the same call of the second attempt.
func TestCreationAndRotationCanBeRepeated(t *testing.T) {
	t.Parallel()
	for name, newDB := range map[string]func(testing.TB) testdb.DB{"sqlite": testdb.SQLite, "postgres": testdb.Postgres} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db, stride := newDB(t), 1
			if db.URL != "" && rounds(1) == 1 {
				stride = 7 // the calls are the same as on SQLite, and a new schema is slow
			}
			for skip, reached := 0, true; reached; skip += stride {
				for _, applied := range []bool{false, true} {
					if db.DataDir = t.TempDir(); db.URL != "" {
						testenv.OK(t, db.Exec(`DROP SCHEMA public CASCADE; CREATE SCHEMA public`))
					}
					f := fault{applied: applied, skip: skip}
					reached = createAndRotate(t, db, f) != nil
					_ = createAndRotate(t, db, f) // it may take fewer calls, and succeed
					testenv.OK(t, createAndRotate(t, db))
				}
			}
		})
	}
}

func createAndRotate(t *testing.T, db testdb.DB, faults ...fault) error {
	store, config := &faulty{faults: faults}, instance.Config{DataDir: db.DataDir, DatabaseURL: db.URL}
	store.wrap(&config)
	in, err := instance.OpenOrCreate(t.Context(), config)
	if err == nil {
		defer in.Close()
		_, _, err = in.RotateKeys(t.Context())
	}
	if err == nil {
		_, err = audit.Store(t.Context(), store.Store, nil, audit.Options{})
	}
	if err != nil && !errors.Is(err, errInjected) {
		t.Fatalf("after the faults %+v: %v", faults, err)
	}
	return err
}
