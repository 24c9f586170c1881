package monitor_test

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/scittd/scittd/internal/monitor"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/mockwitness"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/fingerprint"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// twins returns two copies of one log of this size, keys and all.
func twins(t *testing.T, size int) (a, b *testlog.Log) {
	first, second := testdb.SQLite(t), testdb.SQLite(t)
	a = testlog.Start(t, first, testlog.Options{})
	a.Fill("shared", size-1)
	a.Stop()
	testenv.OK(t, os.CopyFS(second.DataDir, os.DirFS(first.DataDir)))
	testenv.OK(t, filepath.WalkDir(second.DataDir, func(path string, _ os.DirEntry, _ error) error { return os.Chmod(path, 0o700) }))
	return testlog.Start(t, first, testlog.Options{}), testlog.Start(t, second, testlog.Options{})
}

// A front is one URL, behind which a test puts a log and changes its answers.
type front struct {
	URL  string
	view atomic.Pointer[view]
}

type view struct {
	log *testlog.Log
	// edits apply to the answers of paths that start with their keys. A nil
	// result is a 503.
	edits edits
}

type edits map[string]func([]byte) []byte

func always(answer []byte) func([]byte) []byte { return func([]byte) []byte { return answer } }

func newFront(t *testing.T, l *testlog.Log) *front {
	f := new(front)
	f.show(l, nil)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		v := f.view.Load()
		response, err := http.DefaultClient.Do(testenv.Must(http.NewRequestWithContext(r.Context(), r.Method, v.log.URL+r.RequestURI, nil)))
		if err != nil {
			w.WriteHeader(http.StatusBadGateway)
			return
		}
		defer response.Body.Close()
		body, _ := io.ReadAll(response.Body)
		for prefix, edit := range v.edits {
			if strings.HasPrefix(r.URL.Path, prefix) {
				if body = edit(body); body == nil {
					response.StatusCode = http.StatusServiceUnavailable
				}
			}
		}
		w.WriteHeader(response.StatusCode)
		_, _ = w.Write(body)
	}))
	t.Cleanup(server.Close)
	f.URL = server.URL
	return f
}

func (f *front) show(l *testlog.Log, e edits) { f.view.Store(&view{l, e}) }

func configFor(t *testing.T, trust *scitt.Trust, urls ...string) monitor.Config {
	config := monitor.Config{Trust: trust, StateDir: t.TempDir()}
	for _, url := range urls {
		config.Logs = append(config.Logs, testenv.Must(client.New(client.Config{URL: url, Trust: trust, Attempts: 1})))
	}
	return config
}

// check runs a new monitor once, and wants these alerts besides those of heads.
func check(t *testing.T, config monitor.Config, want ...monitor.Kind) (alerts []monitor.Alert) {
	t.Helper()
	var got []monitor.Kind
	config.Print = func(a monitor.Alert) error {
		if a.Kind != monitor.NewHead {
			alerts, got = append(alerts, a), append(got, a.Kind)
		}
		return nil
	}
	m, err := monitor.Open(config)
	testenv.OK(t, err)
	defer m.Close()
	if _, err := m.Check(t.Context()); err != nil || !slices.Equal(got, want) {
		t.Fatalf("want %v, got %v: %+v", want, err, alerts)
	}
	return alerts
}

func wantEvidence(t *testing.T, trust *scitt.Trust, a monitor.Alert) {
	t.Helper()
	_, _, err := testenv.Must(verify.ParseFork(testenv.File(t, a.Evidence))).Verify(trust)
	testenv.OK(t, err)
}

func TestForkAtEverySize(t *testing.T) {
	t.Parallel()
	a, b := twins(t, 1)
	f := newFront(t, a)
	var configs []monitor.Config
	for range 8 {
		a.Fill("a", 1)
		configs = append(configs, configFor(t, a.Trust, f.URL))
		check(t, configs[len(configs)-1])
	}
	f.show(b, nil)
	for size := range configs {
		b.Fill("b", 1)
		for _, config := range configs[:size+1] {
			wantEvidence(t, a.Trust, check(t, config, monitor.Fork)[0])
		}
	}
	b.Fill("b", 300)
	f.show(b, edits{"/v1/proofs": always(nil)}) // withholding the proof hides nothing
	wantEvidence(t, a.Trust, check(t, configs[2], monitor.Fork)[0])
	f.show(a, nil) // and the trusted head has not moved
	check(t, configs[2])
}

func TestTellsTroublesApart(t *testing.T) {
	t.Parallel()
	l, backup := twins(t, 3)
	old := l.Log.Known().Stored.Checkpoint
	l.Fill("a", 2)
	f := newFront(t, l)
	config := configFor(t, l.Trust, f.URL)
	check(t, config)
	l.Fill("a", 2)
	lastBit := func(data []byte) []byte { data[len(data)-1] ^= 1; return data }
	wrongProof := always([]byte(`{"from": 5, "to": 7, "path": []}`))
	stranger := testenv.Must(l.Log.Known().Checkpoint.Sign(testlog.Key()))
	for _, test := range []struct {
		log   *testlog.Log
		edits edits
		want  monitor.Kind
	}{
		{l, edits{"/checkpoint": always(old)}, monitor.Stale},
		{backup, nil, monitor.Rollback},
		{l, edits{"/v1/proofs": wrongProof}, monitor.BadProof},
		{l, edits{"/v1/proofs": always(nil), "/tile": lastBit}, monitor.BadProof},
		{l, edits{"/checkpoint": always(stranger)}, monitor.BadProof},
		{l, edits{"/": always(nil)}, monitor.Outage},
		{l, edits{"/v1/proofs": always(nil), "/tile": always(nil)}, monitor.Outage},
		{l, edits{"/checkpoint": always(old), "/v1/proofs": always(nil), "/tile": always(nil)}, monitor.Outage},
		{l, edits{"/": always([]byte("<html>Back soon</html>"))}, monitor.Outage},
		{l, edits{"/v1/bulk": func(data []byte) []byte { return bytes.Replace(data, []byte("summarise"), []byte("summarize"), 1) }}, monitor.BadProof},
	} {
		f.show(test.log, test.edits)
		check(t, config, test.want)
	}
	f.show(l, nil)
	check(t, config)
}

func TestSeveralURLs(t *testing.T) {
	t.Parallel()
	l, standby := twins(t, 3)
	l.Fill("a", 3)
	primary, second := newFront(t, l), newFront(t, standby)
	config := configFor(t, l.Trust, primary.URL, second.URL)
	check(t, config, monitor.Stale)
	primary.show(l, edits{"/": always(nil)})
	check(t, config, monitor.Outage, monitor.Stale)
	primary.show(l, nil)
	second.show(l, nil)
	check(t, config)
	second.show(standby, nil)
	check(t, config, monitor.Rollback)
	standby.Fill("b", 1)
	wantEvidence(t, l.Trust, check(t, config, monitor.Fork)[0])
}

func TestKeyRotation(t *testing.T) {
	t.Parallel()
	l, twin := twins(t, 2)
	f := newFront(t, l)
	config := configFor(t, l.Trust, f.URL)
	check(t, config)
	retired := l.Log.Known().Keys()
	_, _, err := l.RotateKeys(t.Context())
	testenv.OK(t, err)
	check(t, config, monitor.KeyRotation)
	l.Fill("a", 1)
	check(t, config)

	l.Fill("a", 1)
	f.show(l, edits{"/checkpoint": always(testenv.Must(l.Log.Known().Checkpoint.Sign(retired.Checkpoint)))})
	check(t, config, monitor.BadProof)
	twin.Fill("b", 4)
	f.show(twin, nil)
	wantEvidence(t, l.Trust, check(t, config, monitor.Fork)[0]) // under the first keys alone
}

func TestWatching(t *testing.T) {
	t.Parallel()
	l := testlog.Start(t, testdb.SQLite(t), testlog.Options{})
	mine, relay := testlog.Key(), testlog.Key()
	l.Add(testlog.Wrap(mine, "before", []byte("x")))
	watch := func(token string, from *uint64) monitor.Config {
		config := configFor(t, l.Trust)
		config.Logs, config.HasToken, config.From = []*client.Client{l.ClientWith(token)}, token != "", from
		config.Issuers, config.Feeds = []string{mine.DID()}, []string{"team/watched/*"}
		return config
	}
	all, some := watch(l.Token("read"), nil), watch(l.Token("read:team/"), nil)
	check(t, all)
	check(t, some)

	l.Add(l.PolicyUpdate(strings.Replace(policy.Starter, "max_age: 1h", "on_breach: flag", 1)))
	l.Add(testlog.Wrap(mine, "elsewhere", testlog.Outcome(mine)))
	relayed := l.Add(testlog.Wrap(relay, "team/other", testlog.Outcome(mine)))
	l.Fill("team/other", 3)
	l.Fill("team/watched/1", 1)
	low := testenv.Must((&fingerprint.Fingerprint{CCS: 0.1, Time: time.Now()}).Encode())
	l.Add(testenv.Must(scitt.Sign(relay, scitt.Header{Feed: "team/other", Fingerprint: low}, []byte("x"))))
	alerts := check(t, all, monitor.PolicyChange, monitor.WatchedIssuer, monitor.WatchedIssuer, monitor.WatchedFeed, monitor.Flagged)
	if e := alerts[2].Entry; e.ID != relayed.ID.String() || e.Index != relayed.Index || e.Agent != mine.DID() {
		t.Errorf("reported %+v", e)
	}
	check(t, some, monitor.WatchedIssuer, monitor.WatchedFeed, monitor.Flagged)
	check(t, all)

	l.Add(testlog.Wrap(l.Admin(), scitt.ErasureFeed, fmt.Appendf(nil, `{"version": 1, "entry": "%s", "reason": "asked"}`, relayed.ID)))
	check(t, watch(l.Token("read"), new(relayed.Index)), monitor.Erasure, monitor.WatchedFeed, monitor.Flagged, monitor.Erasure)
	check(t, watch("", new(uint64(0))), monitor.Outage)
	heads := configFor(t, l.Trust, l.URL)
	heads.From = new(uint64(0))
	check(t, heads) // which needs no access
}

func TestQuorum(t *testing.T) {
	t.Parallel()
	l, twin := twins(t, 2)
	one, two := mockwitness.NewSigner("one"), mockwitness.NewSigner("two")
	trust := *l.Trust
	trust.Witnesses, trust.Quorum = []string{one.Key, two.Key}, 2
	config := configFor(t, &trust, l.URL)
	publish := func(checkpoint []byte, lines ...string) {
		testenv.OK(t, l.Store.SetWitnessed(t.Context(), 99, []byte(string(checkpoint)+strings.Join(lines, ""))))
	}
	check(t, config, monitor.NoQuorum)
	old := l.Log.Known().Stored.Checkpoint
	publish(old, one.Line(old))
	check(t, config, monitor.NoQuorum)
	publish(old, one.Line(old), two.Line(old))
	check(t, config)
	l.Fill("a", 3)
	check(t, config, monitor.NoQuorum)
	newest := l.Log.Known().Stored.Checkpoint
	publish(newest, one.Line(newest), two.Line(old))
	check(t, config, monitor.BadProof)
	twin.Fill("b", 1)
	shown := twin.Log.Known().Stored.Checkpoint // to the witnesses
	publish(shown, one.Line(shown), two.Line(shown))
	wantEvidence(t, l.Trust, check(t, config, monitor.Fork)[0])
}

func TestWebhookGetsAlertsAfterItsOutage(t *testing.T) {
	t.Parallel()
	l := testlog.Start(t, testdb.SQLite(t), testlog.Options{})
	var up atomic.Bool
	posted := make(chan monitor.Alert, 10)
	hook := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if a := (monitor.Alert{}); up.Load() && json.UnmarshalRead(r.Body, &a) == nil {
			posted <- a
		} else {
			w.WriteHeader(http.StatusBadGateway)
		}
	}))
	defer hook.Close()
	config := configFor(t, l.Trust, l.URL)
	config.Feeds, config.Webhook = []string{"a"}, hook.URL
	check(t, config)
	l.Fill("a", 2)
	check(t, config, monitor.WatchedFeed, monitor.WatchedFeed, monitor.Outage)
	up.Store(true)
	check(t, config)
	check(t, config)
	if len(posted) != 2 || (<-posted).Entry.Index != 1 || (<-posted).Entry.Index != 2 {
		t.Error("the webhook did not get each alert once and in order")
	}
}

func TestStateIsGuarded(t *testing.T) {
	t.Parallel()
	l, other := testlog.Start(t, testdb.SQLite(t), testlog.Options{}), testlog.Start(t, testdb.SQLite(t), testlog.Options{})
	config := configFor(t, l.Trust, l.URL)
	check(t, config)
	m := testenv.Must(monitor.Open(config))
	_, err := monitor.Open(config)
	testenv.WantError(t, err, "another monitor")
	testenv.OK(t, m.Close())

	config.Trust = other.Trust
	_, err = monitor.Open(config)
	testenv.WantError(t, err, "another log")
	for text, want := range map[string]string{"": "damaged", `{"version": 1`: "damaged", `{"version": 1}`: "damaged", `{"version": 2}`: "upgrade"} {
		testenv.OK(t, os.WriteFile(filepath.Join(config.StateDir, "state.json"), []byte(text), 0o600))
		_, err = monitor.Open(config)
		testenv.WantError(t, err, want, "hint")
	}
}
