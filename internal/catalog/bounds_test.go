package catalog_test

import (
	"context"
	"fmt"
	"net/http"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/base/strictcbor"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/receipt/outcome"
	"github.com/scittd/scittd/pkg/scitt"
)

func TestAnswersAreBoundedInBytes(t *testing.T) {
	t.Parallel()
	l, agent := withConsole(t, nil), testlog.Key()
	const entries = 12
	for i := range entries {
		// Each of these takes six bytes in JSON.
		measured := strictcbor.Marshal(map[string]any{"ccs_score": 1, "ghost_lexicon_decay": 0, "fingerprint_ts": time.Now().Format(time.RFC3339), "session_id": fmt.Sprint(i, strings.Repeat("\x01", 600_000))})
		inherit(t, l, testenv.Must(scitt.Sign(agent, scitt.Header{Feed: "f", Fingerprint: measured}, outcomeOf(agent, outcome.Claims{InvocationID: "i"}, "in", fmt.Sprint(i)))))
	}
	for path, mark := range map[string]string{
		"/v1/entries": `"next"`, "/v1/evidence": `"next"`, "/v1/evidence?indexes=1,2,3,4": `"next"`, "/v1/invocations?invocation=i": `"partial"`, "/v1/bulk": "",
		"/console/search": `rel="next"`, "/console/entries/1": "",
	} {
		if status, body := fetch(t, l, path, ""); status != http.StatusOK || len(body) > 9<<20 || !strings.Contains(body, mark) {
			t.Errorf("%s: status %d, %d bytes, or no %s", path, status, len(body), mark)
		}
	}
	scores := testenv.Must(l.Catalog.Fingerprints(t.Context(), entry.Everything(), api.Filter{}))
	same(t, "a report stops", len(scores.Series) < entries && scores.Partial != "", true)
	listed := 0
	for q := (api.Query{Filter: api.Filter{Feed: "f"}}); listed == 0 || q.Cursor != ""; {
		page := testenv.Must(l.Catalog.List(t.Context(), entry.Everything(), q))
		listed, q.Cursor = listed+len(page.Entries), page.Next
	}
	same(t, "paging reaches all", listed, entries)
}

// It measures the whole process, so it does not run in parallel.
func TestWideEntriesAreDecodedWithinACap(t *testing.T) {
	l, agent := withConsole(t, nil), testlog.Key()
	wide := jsontree.Value{Kind: jsontree.Array, Items: make([]jsontree.Value, 200_000)}
	for i := range wide.Items {
		wide.Items[i] = jsontree.Int(0)
	}
	for range 3 {
		inherit(t, l, testlog.Wrap(agent, "f", resigned(after(nil, agent, claims{}), agent, func(doc jsontree.Value) jsontree.Value { return doc.With("wide", wide) })))
	}
	runtime.GC()
	var readers sync.WaitGroup
	for range 8 {
		readers.Go(func() { readsBack(t, l, "/v1/entries") })
	}
	reading, done := context.WithCancel(t.Context())
	go func() { readers.Wait(); done() }()
	var peak uint64
	for ; reading.Err() == nil; time.Sleep(10 * time.Millisecond) {
		var memory runtime.MemStats
		runtime.ReadMemStats(&memory)
		peak = max(peak, memory.HeapAlloc)
	}
	if peak > 400<<20 {
		t.Errorf("the heap reached %d MiB", peak>>20)
	}
}

func TestGateLetsOneWideStatementPass(t *testing.T) {
	gate, wide, pass := entry.NewGate(), []byte(strings.Repeat("0,", 400_000)), func() error { return nil }
	late, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	testenv.OK(t, gate.Pass(t.Context(), wide, func() error {
		testenv.WantError(t, gate.Pass(late, wide, pass), "deadline")
		return gate.Pass(late, testlog.Outcome(testlog.Key()), pass)
	}))
	testenv.OK(t, gate.Pass(t.Context(), wide, pass))
}
