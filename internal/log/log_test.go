package log_test

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/internal/storage"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/scitt"
)

func numbered(n int) *log.Submission {
	statement := fmt.Append(nil, n)
	return &log.Submission{ID: sha256.Sum256(statement), Content: row.Content{Statement: statement}}
}

func startLog(t *testing.T, store storage.Store, config log.Config) (*log.Log, *scitt.Trust) {
	key := func(kind identity.Kind) *identity.Signer { return testenv.Must(identity.Generate(kind)) }
	keys := &log.Keys{Generation: 1, Origin: "log.test", Receipt: key(identity.P256), Checkpoint: key(identity.Ed25519), Statement: key(identity.Ed25519)}
	config.Store, config.Keys = store, func() ([]*log.Keys, error) { return []*log.Keys{keys}, nil }
	testenv.OK(t, log.Create(t.Context(), config, keys, numbered(0).ID, numbered(0).Content))
	l := testenv.Must(log.Open(t.Context(), config))
	t.Cleanup(func() { testenv.OK(t, l.Close()) })
	return l, &scitt.Trust{Origin: keys.Origin, Keys: []scitt.LogKeys{keys.Public()}}
}

// TestEveryProofAtEverySize checks against the checksum database's tree code,
// which shares nothing with ours.
func TestEveryProofAtEverySize(t *testing.T) {
	const size = 260
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		t.Parallel()
		l, trust := startLog(t, db.Open(t), log.Config{})
		ids, random := make([]scitt.Hash, size), rand.New(rand.NewPCG(1, 1))
		ids[0] = numbered(0).ID
		for n := 1; n < size; {
			var batch sync.WaitGroup
			for end := min(n+1+random.IntN(20), size); n < end; n++ {
				s := numbered(n)
				batch.Go(func() {
					placed := testenv.Must(l.Append(t.Context(), s))
					again := testenv.Must(l.LogReceipt(t.Context(), placed.Index, s.ID))
					if in, err := trust.VerifyEntry(s.ID, placed.LogReceipt); err != nil || in.Index != placed.Index || !slices.Equal(again, placed.LogReceipt) {
						t.Errorf("entry %d: %+v, %v", placed.Index, in, err)
					}
					ids[placed.Index] = s.ID
				})
			}
			batch.Wait()
		}

		var stored []tlog.Hash
		reader := tlog.HashReaderFunc(func(indexes []int64) (hashes []tlog.Hash, _ error) {
			for _, i := range indexes {
				hashes = append(hashes, stored[i])
			}
			return hashes, nil
		})
		same := func(ours []scitt.Hash, theirs []tlog.Hash) bool {
			return slices.EqualFunc(ours, theirs, func(a scitt.Hash, b tlog.Hash) bool { return a == scitt.Hash(b) })
		}
		for n := int64(1); n <= size; n++ {
			stored = append(stored, testenv.Must(tlog.StoredHashes(n-1, ids[n-1][:], reader))...)
			for i := range n {
				if p := testenv.Must(l.Inclusion(t.Context(), uint64(i), uint64(n))); !same(p.Path, testenv.Must(tlog.ProveRecord(n, i, reader))) {
					t.Fatalf("the proof of entry %d of %d differs", i, n)
				}
				if p := testenv.Must(l.Consistency(t.Context(), uint64(i+1), uint64(n))); !same(p.Path, testenv.Must(tlog.ProveTree(n, i+1, reader))) {
					t.Fatalf("the proof from size %d to %d differs", i+1, n)
				}
			}
		}
		if l.Known().Root != scitt.Hash(testenv.Must(tlog.TreeHash(size, reader))) {
			t.Error("the roots differ")
		}
		_, errIndex := l.Inclusion(t.Context(), 5, 5)
		_, errSize := l.Inclusion(t.Context(), 5, size+1)
		_, errOrder := l.Consistency(t.Context(), 6, 5)
		for _, err := range []error{errIndex, errSize, errOrder} {
			if !errors.Is(err, log.ErrRange) {
				t.Errorf("out of range: %v", err)
			}
		}
	})
}

func TestOneBatch(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		l, trust := startLog(t, db.Open(t), log.Config{QueueSize: 5})
		// The first submission holds the writer until the others are queued in order.
		holding, release, refusal := make(chan struct{}), make(chan struct{}), errors.New("refused")
		submissions := []*log.Submission{numbered(1), numbered(2), numbered(2), numbered(3), numbered(4), numbered(5)}
		submissions[0].Admit = func(log.Slot) error { close(holding); <-release; return nil }
		submissions[3].Admit = func(log.Slot) error { return refusal }
		submissions[4].IsPolicy = true
		submissions[1].Content.Keys[row.ByReceipt], submissions[5].Content.Keys[row.ByReceipt] = row.Key{1}, row.Key{1}
		var last log.Slot
		submissions[5].Admit = func(s log.Slot) error { last = s; return nil }

		got := make([]string, len(submissions))
		var appending sync.WaitGroup
		for i, s := range submissions {
			appending.Go(func() {
				placed, err := l.Append(t.Context(), s)
				in, _ := trust.VerifyEntry(s.ID, placed.LogReceipt)
				got[i] = fmt.Sprint(in.Index, in.Size, placed.Existing, err)
			})
			for <-holding; l.Waiting() < i; {
				time.Sleep(time.Millisecond)
			}
		}
		if _, err := l.Append(t.Context(), numbered(6)); !errors.Is(err, log.ErrBusy) {
			t.Errorf("with the queue full: %v", err)
		}
		close(release)
		testenv.OK(t, l.Close()) // it answers all that are queued
		appending.Wait()

		want := []string{"1 2 false <nil>", "2 5 false <nil>", "2 5 true <nil>", "0 0 false refused", "3 5 false <nil>", "4 5 false <nil>"}
		if !slices.Equal(got, want) || last.Policy != 3 || last.RepeatOf != 2 || l.Known().Policy != 3 {
			t.Errorf("got %q, and the last slot was %+v", got, last)
		}
		if _, err := l.Append(t.Context(), numbered(6)); !errors.Is(err, log.ErrClosed) {
			t.Errorf("after Close: %v", err)
		}
	})
}
