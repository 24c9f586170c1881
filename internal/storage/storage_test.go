package storage_test

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/storage"
	"github.com/scittd/scittd/internal/storage/postgres"
	"github.com/scittd/scittd/internal/storage/sqlite"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/pkg/scitt"
)

// entry makes entry i, which is in feed i%3 and has receipt i%5.
func entry(i uint64) row.Entry {
	e := row.Entry{
		Leaf:       row.Leaf{Index: i, ID: sha256.Sum256(fmt.Append(nil, i)), Nodes: bytes.Repeat([]byte{byte(i)}, 32)},
		Registered: time.Unix(1e9+int64(i), 0).UTC(),
		Content:    row.Content{Statement: []byte{0, 0xff, byte(i)}, Flags: 3, Terms: []byte{0, 't', byte(i % 2), 0xff}},
	}
	e.Keys[row.ByFeed], e.Keys[row.ByReceipt] = row.Key{1, byte(i % 3)}, row.Key{2, byte(i % 5)}
	return e
}

func batchFrom(size, n uint64) *storage.Batch {
	b := &storage.Batch{Heads: []row.Head{{Size: size + n, Signature: []byte("s"), Checkpoint: []byte("c")}}}
	for i := range n {
		b.Entries = append(b.Entries, entry(size+i))
	}
	return b
}

func commit(t *testing.T, s storage.Store, b *storage.Batch) error {
	return s.Extend(t.Context(), storage.Probe{}, func(storage.Tip) (*storage.Batch, error) { return b, nil })
}

func filled(t *testing.T, db testdb.DB) storage.Store {
	s := db.Open(t)
	testenv.OK(t, commit(t, s, batchFrom(0, 4)))
	testenv.OK(t, commit(t, s, batchFrom(4, 6)))
	return s
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func TestReads(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		ctx := t.Context()
		_, err := db.Open(t).Head(ctx)
		equal(t, "head of an empty log", err, row.ErrNotFound)
		s := filled(t, db)

		equal(t, "head", testenv.Must(s.Head(ctx)).Size, 10)
		equal(t, "head over entry 3", testenv.Must(s.Heads(ctx, 4, 1))[0].Size, 4)
		equal(t, "find", testenv.Must(s.Find(ctx, entry(7).ID)), entry(7))
		_, err = s.Find(ctx, scitt.Hash{})
		equal(t, "find nothing", err, row.ErrNotFound)
		equal(t, "scattered leaves", testenv.Must(s.Leaves(ctx, []uint64{9, 2, 2, 1 << 63})), []row.Leaf{entry(2).Leaf, entry(9).Leaf})
		equal(t, "adjacent leaves", testenv.Must(s.Leaves(ctx, []uint64{9, 10})), []row.Leaf{entry(9).Leaf})
		equal(t, "keys", testenv.Must(s.Keys(ctx, row.ByFeed, row.Key{1, 0}, 5)), []row.Key{{1, 1}, {1, 2}})
		equal(t, "one key", testenv.Must(s.Keys(ctx, row.ByFeed, row.Key{}, 1)), []row.Key{{1, 0}})

		for _, c := range []struct {
			r    row.Range
			want []uint64
		}{
			{row.Range{From: 7, To: 99}, []uint64{7, 8, 9}},
			{row.Range{From: 1, To: 4, Descending: true}, []uint64{3, 2, 1}},
			{row.Range{From: 1, To: 9, Key: row.Key{1, 0}}, []uint64{3, 6}},
			{row.Range{To: 10, Key: row.Key{1, 0}, Descending: true}, []uint64{9, 6, 3, 0}},
			{row.Range{To: 10, Key: row.Key{1, 0}, Terms: [][]byte{{'t', 1, 0xff}, {0}}}, []uint64{3, 9}},
			{row.Range{To: 10, Index: row.ByChain, Key: row.Key{1, 0}}, nil},
		} {
			var got []uint64
			c.r.Limit = 2
			for e, err := range row.Walk(ctx, s, c.r) {
				testenv.OK(t, err)
				got = append(got, e.Index)
			}
			equal(t, fmt.Sprintf("%+v", c.r), got, c.want)
		}

		probe := storage.Probe{IDs: []scitt.Hash{{1}, entry(6).ID}, Receipts: []row.Key{{2, 3}, {9}}}
		testenv.OK(t, s.Extend(ctx, probe, func(tip storage.Tip) (*storage.Batch, error) {
			equal(t, "tip", tip.Head, testenv.Must(s.Head(ctx)))
			equal(t, "probed IDs", tip.IDs, map[scitt.Hash]uint64{entry(6).ID: 6})
			equal(t, "probed receipts", tip.Receipts, map[row.Key]uint64{{2, 3}: 3})
			return nil, nil
		}))
	})
}

func TestAFailedBatchLeavesNothing(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		s := filled(t, db)
		sameID, sameHead := batchFrom(10, 3), batchFrom(10, 3)
		sameID.Entries[2].ID = entry(0).ID
		sameHead.Heads[0].Size = 10
		for _, b := range []*storage.Batch{batchFrom(9, 3), sameID, sameHead} {
			if commit(t, s, b) == nil {
				t.Error("a conflicting batch was committed")
			}
			_, err := row.Get(t.Context(), s, 10)
			equal(t, "entry 10", err, row.ErrNotFound)
		}
		testenv.OK(t, commit(t, s, batchFrom(10, 3)))
	})
}

func TestWritersOpenTogetherAndTakeTurns(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		var writers errgroup.Group
		for range 4 {
			writers.Go(func() error {
				s := db.Open(t)
				for range 10 {
					err := s.Extend(t.Context(), storage.Probe{}, func(tip storage.Tip) (*storage.Batch, error) { return batchFrom(tip.Head.Size, 2), nil })
					if err != nil {
						return err
					}
				}
				return nil
			})
		}
		testenv.OK(t, writers.Wait())
		equal(t, "size", testenv.Must(db.Open(t).Head(t.Context())).Size, 80)
	})
}

func TestOnlyErasureChangesRows(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		s := filled(t, db)
		b := batchFrom(10, 1)
		b.Erasures = map[uint64]uint64{2: 10}
		testenv.OK(t, commit(t, s, b))
		want := entry(2)
		want.Content, want.ErasedBy = row.Content{}, 10
		equal(t, "erased entry", testenv.Must(row.Get(t.Context(), s, 2)), want)

		statements := []string{
			`DELETE FROM entries WHERE idx = 9`, `DELETE FROM heads`, `UPDATE heads SET size = size + 100`,
			`UPDATE entries SET statement = NULL WHERE idx = 1`, `UPDATE entries SET nodes = id WHERE idx = 1`,
			`UPDATE entries SET statement = id, erased_by = 0 WHERE idx = 2`,
		}
		if db.URL != "" {
			statements = append(statements, `TRUNCATE entries`, `TRUNCATE heads`,
				`INSERT INTO heads SELECT * FROM heads ON CONFLICT (size) DO UPDATE SET checkpoint = ''`)
		} else {
			const replace = `INSERT OR REPLACE INTO entries (idx, id, registered, policy, repeat_of, flags, nodes) SELECT %s, 0, 0, 0, 0, nodes FROM entries WHERE idx = 1`
			statements = append(statements, `REPLACE INTO heads VALUES (4, x'00', x'00')`,
				fmt.Sprintf(replace, `idx, x'00'`), fmt.Sprintf(replace, `NULL, id`))
		}
		for _, statement := range statements {
			testenv.WantError(t, db.Exec(statement), "append-only")
		}
	})
}

func TestAnnex(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		s, ctx, now := db.Open(t), t.Context(), time.Unix(2e9, 0).UTC()
		token := storage.Token{Name: "ci", SecretHash: scitt.Hash{1}, Scopes: "read", Created: now}
		testenv.OK(t, s.AddToken(ctx, token))
		equal(t, "same name", s.AddToken(ctx, token), storage.ErrExists)
		equal(t, "revoke nothing", s.RevokeToken(ctx, "x", now), row.ErrNotFound)
		testenv.OK(t, s.RevokeToken(ctx, "ci", now))
		token.Revoked = now
		equal(t, "tokens", testenv.Must(s.Tokens(ctx)), []storage.Token{token})

		for i := range byte(5) {
			testenv.OK(t, s.AddRefusal(ctx, []byte{i}, 3))
		}
		equal(t, "refusals", slices.Concat(testenv.Must(s.Refusals(ctx))...), []byte{4, 3, 2})

		_, err := s.Witnessed(ctx)
		equal(t, "nothing witnessed", err, row.ErrNotFound)
		testenv.OK(t, errors.Join(s.SetWitnessed(ctx, 5, []byte("five")), s.SetWitnessed(ctx, 4, []byte("four"))))
		equal(t, "witnessed", string(testenv.Must(s.Witnessed(ctx))), "five")
	})
}

func TestANewerSchemaIsRefused(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		db.Open(t)
		testenv.OK(t, db.Exec(`INSERT INTO schema_versions (version_id, is_applied) VALUES (999, true)`))
		var err error
		if db.URL != "" {
			_, err = postgres.Open(t.Context(), db.URL, false)
		} else {
			_, err = sqlite.Open(t.Context(), db.DataDir+"/log.db", false)
		}
		testenv.WantError(t, err, "version 999", "upgrade scittd")
	})
}

func TestPostgresMustKeepCommitsAndSecrets(t *testing.T) {
	_, err := postgres.Open(t.Context(), testdb.Postgres(t).URL+"&synchronous_commit=off", false)
	testenv.WantError(t, err, "synchronous_commit")
	if _, err = postgres.Open(t.Context(), "postgres://u:se cret%zz@127.0.0.1/x", false); err == nil || bytes.Contains([]byte(err.Error()), []byte("cret")) {
		t.Errorf("a bad URL gave: %v", err)
	}
}

// A probe that reads a receipt's copies, or the whole log for a new receipt, takes
// a hundred million steps here, and one that does not takes ten thousand.
func TestRepeatsDoNotSlowTheProbe(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		const copies, probes = 20_000, 5_000
		s, batch, repeated := db.Open(t), batchFrom(0, copies), row.Key{2}
		for i := range batch.Entries {
			batch.Entries[i].Keys[row.ByReceipt] = repeated
		}
		batch.Entries[0].Keys[row.ByReceipt] = row.Key{}
		testenv.OK(t, commit(t, s, batch))
		if db.URL != "" {
			testenv.OK(t, db.Exec("ANALYZE entries"))
		}
		probe := storage.Probe{Receipts: slices.Repeat([]row.Key{repeated, {1}, {3}}, probes)}
		ctx, cancel := context.WithTimeout(t.Context(), 5*time.Second)
		defer cancel()
		testenv.OK(t, s.Extend(ctx, probe, func(tip storage.Tip) (*storage.Batch, error) {
			equal(t, "first entries", tip.Receipts, map[row.Key]uint64{repeated: 1})
			return nil, ctx.Err()
		}))
	})
}
