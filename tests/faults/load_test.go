//go:build linux

// Package faults_test breaks a log in many ways while clients write to it. Each
// test ends by holding the log to everything that those clients were told.
//
// SCITTD_TEST_SEED varies the faults, and SCITTD_TEST_SOAK=1 multiplies them.
package faults_test

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"os"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/audit"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/storage"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/scitt"
)

// rounds returns how often to repeat a fault.
func rounds(quick int) int {
	if os.Getenv("SCITTD_TEST_SOAK") == "1" {
		return 25 * quick
	}
	return quick
}

func seeded(t *testing.T) *rand.Rand {
	seed, err := strconv.ParseUint(cmp.Or(os.Getenv("SCITTD_TEST_SEED"), "1"), 10, 64)
	testenv.OK(t, err)
	return rand.New(rand.NewPCG(seed, 0))
}

// await waits for a condition, for longer than any busy machine needs.
func await(t *testing.T, what string, happened func() bool) {
	t.Helper()
	for deadline := time.Now().Add(90 * time.Second); !happened(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// lanes is how many statements are under way at once. The statement in a lane is
// sent to every target, again and again, until one of them acknowledges it.
const lanes = 4

// A load is the clients of one log, and all that they have been told.
type load struct {
	t     *testing.T
	http  *http.Client
	token string

	ctx     context.Context
	stop    func()
	clients sync.WaitGroup
	gate    sync.RWMutex // held to pause the clients
	lanes   [lanes]atomic.Pointer[scitt.Statement]

	mu          sync.Mutex
	trust       *scitt.Trust
	logReceipts map[string]scitt.Hash
	checkpoints map[string]bool
}

func newLoad(t *testing.T) *load {
	l := &load{t: t, http: &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 64}}, logReceipts: map[string]scitt.Hash{}, checkpoints: map[string]bool{}}
	ctx, cancel := context.WithCancel(t.Context())
	l.ctx, l.stop = ctx, func() { cancel(); l.clients.Wait(); l.http.CloseIdleConnections() }
	t.Cleanup(l.stop)
	for i := range l.lanes {
		l.lanes[i].Store(newStatement(i))
	}
	return l
}

func newStatement(lane int) *scitt.Statement {
	agent := testlog.Key()
	return testlog.Wrap(agent, fmt.Sprint("lane/", lane), testlog.Outcome(agent))
}

// A target is a replica as its clients see it.
type target struct {
	load *load
	url  atomic.Value // "" while it is down, lest its port be someone else's by now
	// acknowledged and failed count registrations.
	acknowledged, failed atomic.Int64
}

// aim starts clients that register statements at a replica, unless it is
// read-only, and one that watches its checkpoint.
func (l *load) aim(url string, readOnly bool) *target {
	if l.trust == nil {
		l.trust = testenv.Must(l.client(url).Trust(l.ctx))
	}
	at := &target{load: l}
	at.url.Store(url)
	repeat := func(pause time.Duration, request func()) {
		l.clients.Go(func() {
			for ; l.ctx.Err() == nil; time.Sleep(pause) {
				l.gate.RLock()
				request()
				l.gate.RUnlock()
			}
		})
	}
	repeat(15*time.Millisecond, func() { at.checkpoint() })
	for lane := 0; lane < lanes && !readOnly; lane++ {
		repeat(time.Duration(3+lane)*time.Millisecond, func() {
			if s := l.lanes[lane].Load(); at.register(s).status == http.StatusCreated {
				l.lanes[lane].CompareAndSwap(s, newStatement(lane))
			}
		})
	}
	return at
}

func (l *load) client(url string) *client.Client {
	return testenv.Must(client.New(client.Config{URL: url, HTTP: l.http, Trust: l.trust, Token: l.token}))
}

// paused runs f while no request is under way.
func (l *load) paused(f func()) {
	l.gate.Lock()
	defer l.gate.Unlock()
	f()
}

// An answer has the status 0 if none came.
type answer struct {
	status int
	body   []byte
	api.Problem
}

// ask makes a request. Whatever is broken, the only 5xx is 503 with Retry-After.
func (at *target) ask(path string, body []byte) (a answer) {
	url, method := at.url.Load().(string), http.MethodGet
	if url == "" {
		return a
	}
	if body != nil {
		method = http.MethodPost
	}
	request := testenv.Must(http.NewRequestWithContext(at.load.ctx, method, url+path, bytes.NewReader(body)))
	request.Header.Set("Accept", api.TypeProblemJSON)
	if at.load.token != "" {
		request.Header.Set("Authorization", "Bearer "+at.load.token)
	}
	response, err := at.load.http.Do(request)
	if err != nil {
		return a
	}
	defer response.Body.Close()
	if a.body, err = io.ReadAll(response.Body); err != nil {
		return answer{}
	}
	if a.status = response.StatusCode; a.status >= 400 {
		_ = json.Unmarshal(a.body, &a.Problem) // callers check what they need of it
	}
	if a.status >= 500 && (a.status != http.StatusServiceUnavailable || response.Header.Get("Retry-After") == "") {
		at.load.t.Errorf("%s answered %d with Retry-After %q: %s", path, a.status, response.Header.Get("Retry-After"), a.body)
	}
	return a
}

func (at *target) register(s *scitt.Statement) answer {
	a := at.ask("/entries", s.Bytes())
	switch a.status {
	case http.StatusCreated:
		at.load.mu.Lock()
		at.load.logReceipts[string(a.body)] = s.ID()
		at.load.mu.Unlock()
		at.acknowledged.Add(1)
	case http.StatusServiceUnavailable:
		at.failed.Add(1)
	case 0:
	default:
		at.load.t.Errorf("a good statement was answered with %d: %s", a.status, a.body)
	}
	return a
}

func (at *target) checkpoint() answer {
	a := at.ask("/checkpoint", nil)
	if a.status == http.StatusOK {
		at.load.mu.Lock()
		defer at.load.mu.Unlock()
		at.load.checkpoints[string(a.body)] = true
	}
	return a
}

// works waits until more has been acknowledged than could have been under way.
func (at *target) works() {
	at.load.t.Helper()
	enough := at.acknowledged.Load() + 3*lanes
	await(at.load.t, "registrations to be acknowledged", func() bool { return at.acknowledged.Load() >= enough })
}

// refuses waits for a 503, and then sees more of them and no acknowledgement.
func (at *target) refuses() {
	t := at.load.t
	t.Helper()
	more := func(n int64) {
		enough := at.failed.Load() + n
		await(t, "registrations to fail", func() bool { return at.failed.Load() >= enough })
	}
	more(2 * lanes)
	if a := at.register(newStatement(0)); a.status != http.StatusServiceUnavailable {
		t.Fatalf("a new statement was answered with %d, want 503", a.status)
	}
}

// unready waits until /readyz fails for a reason.
func (at *target) unready(reason string) answer {
	at.load.t.Helper()
	var a answer
	await(at.load.t, "/readyz to say "+reason, func() bool { a = at.ask("/readyz", nil); return a.Reason == reason })
	return a
}

// audit stops the clients and audits the database in full.
func (l *load) audit(db testdb.DB) {
	l.t.Helper()
	l.stop()
	testenv.OK(l.t, l.verify(db.Open(l.t)))
}

// verify checks that the log is sound, that every log receipt verifies and names
// its entry's place, and that every head that anyone saw is of this one history.
func (l *load) verify(store storage.Store) error {
	ctx, heads := l.t.Context(), map[scitt.Checkpoint]bool{}
	for logReceipt, id := range l.logReceipts {
		in, err := l.trust.VerifyEntry(id, []byte(logReceipt))
		if err != nil {
			return fmt.Errorf("the log receipt of %s: %w", id, err)
		}
		if e, err := store.Find(ctx, id); err != nil || e.Index != in.Index || !e.Registered.Equal(in.Time) {
			return fmt.Errorf("%s was acknowledged as entry %d, but is lost or elsewhere: %w", id, in.Index, cmp.Or(err, row.ErrNotFound))
		}
		heads[in.Checkpoint] = true
	}
	for note := range l.checkpoints {
		c, err := l.trust.OpenCheckpoint([]byte(note))
		if err != nil {
			return fmt.Errorf("a checkpoint that was served: %w", err)
		}
		heads[c] = true
	}
	report, err := audit.Store(ctx, store, l.trust, audit.Options{Known: slices.Collect(maps.Keys(heads))})
	if err == nil && len(l.logReceipts) == 0 {
		err = fmt.Errorf("none of the %d entries was acknowledged", report.Size)
	}
	l.t.Logf("audited %d entries against %d log receipts and %d heads", report.Size, len(l.logReceipts), len(heads))
	return err
}
