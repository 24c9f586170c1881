package witness_test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/scittd/scittd/internal/storage"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/mockwitness"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/internal/witness"
)

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("never saw " + what)
		}
	}
}

// A collection is a running collector, with all that it has published.
type collection struct {
	storage.Annex
	t       *testing.T
	log     *testlog.Log
	keys    []string
	metrics *prometheus.Registry
	stop    func()
	fewest  atomic.Int64 // cosignatures on any checkpoint
}

func collect(t *testing.T, l *testlog.Log, config witness.Config, witnesses ...*mockwitness.Witness) *collection {
	c := &collection{Annex: l.Store, t: t, log: l, metrics: prometheus.NewRegistry()}
	c.fewest.Store(int64(len(witnesses)))
	for _, w := range witnesses {
		config.Witnesses, c.keys = append(config.Witnesses, testenv.Must(witness.Parse(w.Flag))), append(c.keys, w.Key)
	}
	config.Log, config.Store, config.Metrics = l.Log, c, c.metrics
	collector := testenv.Must(witness.New(config))
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { collector.Run(ctx) })
	c.stop = func() { cancel(); running.Wait() }
	t.Cleanup(c.stop)
	return c
}

func (c *collection) cosigners(checkpoint []byte) int {
	trust := *c.log.Trust
	trust.Witnesses = c.keys
	return len(testenv.Must(trust.VerifyQuorum(checkpoint)))
}

func (c *collection) SetWitnessed(ctx context.Context, size uint64, checkpoint []byte) error {
	c.fewest.Store(min(c.fewest.Load(), int64(c.cosigners(checkpoint))))
	return c.Annex.SetWitnessed(ctx, size, checkpoint)
}

// await waits for the newest head to be served with n cosignatures.
func (c *collection) await(n int) {
	c.t.Helper()
	head := testenv.Must(c.log.Log.Head(c.t.Context()))
	eventually(c.t, fmt.Sprint(n, " cosignatures at size ", head.Size), func() bool {
		got, err := c.log.Client.WitnessedCheckpoint(c.t.Context())
		return err == nil && got.Checkpoint == head.Checkpoint && c.cosigners(got.Note) == n
	})
}

func (c *collection) requests(outcome string) (n float64) {
	for _, family := range testenv.Must(c.metrics.Gather()) {
		for _, m := range family.Metric {
			if m.Counter != nil && m.Label[0].GetValue() == outcome {
				n += m.Counter.GetValue()
			}
		}
	}
	return n
}

func TestFastWitnessDoesNotRunAhead(t *testing.T) {
	t.Parallel()
	l := testlog.Start(t, testdb.SQLite(t), testlog.Options{})
	permits := make(chan bool)
	fast := mockwitness.Start(t, "fast", nil)
	slow := mockwitness.Start(t, "slow", func(_ http.ResponseWriter, r *http.Request) bool {
		select {
		case <-permits:
			return true
		case <-r.Context().Done():
			return false
		}
	})
	c := collect(t, l, witness.Config{Patience: 15 * time.Second}, fast, slow)
	eventually(t, "the fast cosignature", func() bool { return fast.Size() == 1 })
	l.Fill("a", 5) // and none of these waits for the slow witness
	if _, err := l.Client.WitnessedCheckpoint(t.Context()); err == nil || fast.Size() != 1 {
		t.Errorf("the round went on without the slow witness, to size %d", fast.Size())
	}
	close(permits)
	c.await(2)
	if c.fewest.Load() != 2 {
		t.Error("a checkpoint was published without both cosignatures")
	}
}

func TestHangingWitness(t *testing.T) {
	t.Parallel()
	for _, quorum := range []int{1, 2} {
		l := testlog.Start(t, testdb.SQLite(t), testlog.Options{})
		var hanging atomic.Bool
		var asked atomic.Int64
		sound := mockwitness.Start(t, "sound", nil)
		flaky := mockwitness.Start(t, "flaky", func(_ http.ResponseWriter, r *http.Request) bool {
			if !hanging.Load() {
				return true
			}
			asked.Add(1)
			<-r.Context().Done()
			return false
		})
		c := collect(t, l, witness.Config{Quorum: quorum, Patience: 500 * time.Millisecond}, sound, flaky)
		c.await(2)
		hanging.Store(true)
		for range 3 {
			l.Fill("a", 2)
			eventually(t, "the sound witness keep up", func() bool { return sound.Size() == l.Log.Known().Size })
		}
		if quorum == 1 {
			c.await(1)
		} else if got := testenv.Must(l.Client.WitnessedCheckpoint(t.Context())); got.Size != 1 {
			t.Errorf("size %d was published without its quorum", got.Size)
		}
		if asked, ended := float64(asked.Load()), c.requests("unavailable"); asked > ended+1 {
			t.Errorf("%v requests were sent, and only %v had ended", asked, ended)
		}
		hanging.Store(false)
		c.await(2) // with no new entry
	}
}

func TestReplicasAndRotation(t *testing.T) {
	t.Parallel()
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		a := testlog.Start(t, db, testlog.Options{})
		b := a.Replica()
		witnesses := []*mockwitness.Witness{mockwitness.Start(t, "one", nil), mockwitness.Start(t, "two", nil)}
		config := witness.Config{Quorum: 2, Patience: 500 * time.Millisecond}
		first, second := collect(t, a, config, witnesses...), collect(t, b, config, witnesses...)
		for range 10 {
			a.Fill("a", 2)
			b.Fill("b", 2)
		}
		_, _, err := b.RotateKeys(t.Context())
		testenv.OK(t, err)
		first.await(2)
		second.stop()
		b.Fill("b", 1)
		first.await(2)
		if n := first.requests("conflict") + second.requests("conflict"); n > 0 {
			t.Errorf("replicas of one log raised %v alarms", n)
		}
	})
}

func TestBadAnswers(t *testing.T) {
	t.Parallel()
	l := testlog.Start(t, testdb.SQLite(t), testlog.Options{})
	checkpoint := l.Log.Known().Stored.Checkpoint
	for _, test := range []struct {
		status            int
		kind, body, wants string
	}{
		{200, "text/plain", mockwitness.NewSigner("w").Line(checkpoint), "refused"},
		{200, "text/plain", strings.Repeat("— ", 1<<16), "refused"},
		{403, "text/plain", "", "refused"},
		{404, "text/plain", "", "refused"},
		{409, "text/x.tlog.size", "99\n", "conflict"},
		{409, "text/plain", "", "conflict"},
		{422, "text/plain", "", "conflict"},
		{409, "text/x.tlog.size", "1\n", "unavailable"}, // for ever
		{409, "text/x.tlog.size", "-1\n", "unavailable"},
		{503, "text/plain", "", "unavailable"},
	} {
		c := collect(t, l, witness.Config{Patience: 200 * time.Millisecond}, mockwitness.Start(t, "w", func(w http.ResponseWriter, _ *http.Request) bool {
			w.Header().Set("Content-Type", test.kind)
			w.WriteHeader(test.status)
			fmt.Fprint(w, test.body)
			return false
		}))
		eventually(t, fmt.Sprint(test.status, " as ", test.wants), func() bool { return c.requests(test.wants) > 1 })
		c.stop()
		if _, err := l.Client.WitnessedCheckpoint(t.Context()); err == nil || c.requests("cosigned") > 0 {
			t.Fatalf("%d %.40q passed for a cosignature", test.status, test.body)
		}
	}
}

func TestBadConfiguration(t *testing.T) {
	l := testlog.Start(t, testdb.SQLite(t), testlog.Options{})
	key := mockwitness.NewSigner("a@b").Key
	w := testenv.Must(witness.Parse(key + "@http://user@127.0.0.1:1/x/"))
	if w.Key != key || w.URL != "http://user@127.0.0.1:1/x" {
		t.Errorf("parsed %+v", w)
	}
	for _, text := range []string{key, key + "@ftp://x", key + "@http:///x", "w+00000000+AAAA@http://127.0.0.1:1"} {
		_, err := witness.Parse(text)
		testenv.WantError(t, err, "verifier key")
	}
	_, err := witness.New(witness.Config{Log: l.Log, Witnesses: []witness.Witness{w, w}})
	testenv.WantError(t, err, "listed twice")
	_, err = witness.New(witness.Config{Log: l.Log, Witnesses: []witness.Witness{w}, Quorum: 2})
	testenv.WantError(t, err, "the quorum is 2")
}

func FuzzParse(f *testing.F) {
	f.Add(mockwitness.NewSigner("w").Key + "@https://w.example/x")
	f.Fuzz(func(t *testing.T, text string) {
		if w, err := witness.Parse(text); err == nil && !strings.HasPrefix(text, w.Key+"@"+w.URL) {
			t.Fatalf("%q gave %+v", text, w)
		}
	})
}
