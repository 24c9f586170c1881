package server_test

import (
	"io"
	"net/http"
	"testing"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/scitt"
)

func TestLongPoll(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		l := testlog.Start(t, db, testlog.Options{})
		for _, writer := range []*testlog.Log{l, l.Replica()} {
			size, answered := l.Log.Known().Size, make(chan uint64)
			go func() {
				next, _ := l.Client.NextCheckpoint(t.Context(), size)
				answered <- next.Size
			}()
			// Meanwhile, a poll that runs out gets the head that there is.
			response, err := l.HTTP.Get(l.URL + "/v1/checkpoint/next?after=9&wait=1")
			testenv.OK(t, err)
			got := testenv.Must(l.Trust.OpenCheckpoint(testenv.Must(io.ReadAll(response.Body))))
			if response.Body.Close(); got.Size != size || response.Header.Get("Cache-Control") != "no-store" {
				t.Errorf("a poll that ran out gave size %d and %v", got.Size, response.Header)
			}
			writer.Fill("a", 1)
			if got := <-answered; got != size+1 {
				t.Errorf("the poll after size %d gave %d", size, got)
			}
		}
		if got := testenv.Must(l.Client.NextCheckpoint(t.Context(), 1)); got.Size != 3 {
			t.Errorf("a poll from behind gave size %d", got.Size)
		}
	})
}

func TestConsistencyReceipts(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		l := testlog.Start(t, db, testlog.Options{})
		var heads []scitt.Checkpoint
		for range 9 {
			l.Fill("a", 1)
			heads = append(heads, l.Log.Known().Checkpoint)
		}
		strangers := testlog.Start(t, testdb.SQLite(t), testlog.Options{}).Trust
		for n, newer := range heads {
			for _, older := range heads[:n] {
				receipt, err := l.Client.ConsistencyReceipt(t.Context(), older, newer)
				testenv.OK(t, err)
				testenv.WantError(t, strangers.VerifyConsistency(receipt, older, newer), "not signed by a key")
				older.Root[0] ^= 1
				testenv.WantError(t, l.Trust.VerifyConsistency(receipt, older, newer), "does not show")
			}
		}
		for _, query := range []string{"from=0&to=3", "from=3&to=3", "from=4&to=3", "from=3&to=11", "to=3", "from=-1"} {
			response, err := l.HTTP.Get(l.URL + "/v1/proofs/consistency-receipt?" + query)
			testenv.OK(t, err)
			if response.Body.Close(); response.StatusCode != http.StatusBadRequest {
				t.Errorf("%s: status %d", query, response.StatusCode)
			}
		}
	})
}
