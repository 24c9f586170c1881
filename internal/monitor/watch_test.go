package monitor_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/internal/monitor"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/liar"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/fingerprint"
	"github.com/scittd/scittd/pkg/scitt"
)

// afresh returns the configuration of a new monitor that watches from entry 1 on.
func afresh(t *testing.T, l *testlog.Log, c *client.Client) monitor.Config {
	config := configFor(t, l.Trust)
	config.Logs, config.From = []*client.Client{c}, new(uint64(1))
	return config
}

func TestErasedMarkNeedsItsErasure(t *testing.T) {
	t.Parallel()
	l := testlog.Start(t, testdb.SQLite(t), testlog.Options{})
	erasureOf := func(id scitt.Hash) []byte {
		return fmt.Appendf(nil, `{"version": 1, "entry": "%s", "reason": "asked"}`, id)
	}
	smuggle := func(s *scitt.Statement) {
		testenv.Must(l.Log.Append(t.Context(), &log.Submission{ID: s.ID(), Content: entry.OwnContent(s)}))
	}
	hidden := l.Fill("f", 2)                                                           // 1, 2
	update := l.Add(l.PolicyUpdate(policy.Starter))                                    // 3
	testenv.Must(l.Client.Erase(t.Context(), l.Admin(), hidden[1].ID(), "asked"))      // 4
	l.Add(testlog.Wrap(l.Admin(), "f", erasureOf(hidden[0].ID())))                     // 5
	smuggle(testlog.Wrap(testlog.Key(), scitt.ErasureFeed, erasureOf(hidden[0].ID()))) // 6
	smuggle(testlog.Wrap(l.Admin(), scitt.ErasureFeed, erasureOf(update.ID)))          // 7
	check(t, afresh(t, l, l.Client), monitor.PolicyChange, monitor.Erasure, monitor.Erasure, monitor.Erasure)
	for _, c := range []struct {
		index, by uint64
		want      monitor.Kind
		why       string
	}{
		{3, 99, monitor.Outage, "does not show"},
		{3, 3, monitor.BadProof, "not after it"},
		{3, 4, monitor.BadProof, "no erasure of it"},
		{3, 7, monitor.BadProof, "is a policy"},
		{1, 5, monitor.BadProof, "no erasure of it"},
		{1, 6, monitor.BadProof, "not an administrator"},
	} {
		lying := liar.Before(t, l, liar.Bulk(c.index, func(e *api.BulkEntry) { e.Statement, e.ErasedBy = nil, c.by }))
		testenv.WantError(t, &check(t, afresh(t, l, lying), c.want)[0], c.why)
	}
}

func TestErasureBeyondTheTrustedHead(t *testing.T) {
	t.Parallel()
	l := testlog.Start(t, testdb.SQLite(t), testlog.Options{})
	doomed := l.Fill("f", 1)[0].ID()
	// The first read of entry 0 comes after the head is trusted.
	racing := liar.Before(t, l, liar.Bulk(0, func(*api.BulkEntry) { testenv.Must(l.Client.Erase(t.Context(), l.Admin(), doomed, "asked")) }))
	check(t, afresh(t, l, racing), monitor.Erasure)
}

func TestFlagsAreWorkedOut(t *testing.T) {
	t.Parallel()
	l := testlog.Start(t, testdb.SQLite(t), testlog.Options{Policy: strings.Replace(policy.Starter, "max_age: 1h", "on_breach: flag", 1)})
	agent := testlog.Key()
	for _, f := range []fingerprint.Fingerprint{{CCS: 0.1, Time: time.Now()}, {CCS: 0.99, Time: time.Now().Add(-48 * time.Hour)}, {CCS: 0.99, Time: time.Now()}} {
		l.Add(testenv.Must(scitt.Sign(agent, scitt.Header{Feed: "f", Fingerprint: testenv.Must(f.Encode())}, testlog.Outcome(agent))))
	}
	check(t, afresh(t, l, l.Client), monitor.Flagged, monitor.Flagged)
	for _, lie := range []liar.Lie{
		liar.Bulk(1, func(e *api.BulkEntry) { e.Flagged = false }),
		liar.Bulk(1, func(e *api.BulkEntry) { e.Unverified = true }),
		liar.Bulk(2, func(e *api.BulkEntry) { e.Flagged, e.Registered = false, e.Registered-48*3600 }),
		liar.Bulk(3, func(e *api.BulkEntry) { e.Flagged = true }),
	} {
		check(t, afresh(t, l, liar.Before(t, l, lie)), monitor.BadProof)
	}
	check(t, afresh(t, l, liar.Before(t, l, liar.Refuse("/statement", http.StatusForbidden))), monitor.Outage)
}

func TestWhatCannotBeSeenIsSaid(t *testing.T) {
	t.Parallel()
	l := testlog.Start(t, testdb.SQLite(t), testlog.Options{})
	config := afresh(t, l, l.Client)
	said := ""
	config.Notice = func(a monitor.Alert) error { said += a.Detail + "\n"; return nil }
	wantSaid := func(part string) {
		t.Helper()
		if !strings.Contains(said, part) || part == "" && said != "" {
			t.Errorf("want %q, got %q", part, said)
		}
		said = ""
	}
	check(t, config)
	wantSaid("")

	// A log takes access away to hide a new policy.
	l.Add(l.PolicyUpdate(policy.Starter))
	config.Logs[0] = liar.Before(t, l, liar.Refuse("/v1/bulk", http.StatusForbidden), liar.Refuse("/v1/entries", http.StatusForbidden))
	check(t, config, monitor.Limited)
	check(t, config)
	wantSaid("only heads are checked")

	config.Logs[0], config.HasToken = l.ClientWith(l.Token("read:acme/")), true
	config.Feeds = []string{"acme/quiet/*", "acme/bot"}
	check(t, config)
	wantSaid("only some feeds")
	config.Feeds = []string{"ac*"}
	check(t, config)
	wantSaid(`the watch of "ac*"`)
	config.Feeds = []string{"acme/*", "other/bot"}
	testenv.WantError(t, &check(t, config, monitor.Outage)[0], `"other/bot" cannot match`)
	config.Logs[0], config.HasToken = l.Client, false
	testenv.WantError(t, &check(t, config, monitor.Outage)[0], "without a token")
}

func TestWatchesThatCannotMatch(t *testing.T) {
	t.Parallel()
	key, path := testlog.Key(), filepath.Join(t.TempDir(), "bot")
	testenv.OK(t, os.WriteFile(path, []byte(key.DID()), 0o600))
	for issuer, want := range map[string]string{
		path: key.DID(), "missing.pem.pub": "key file", key.DID()[:30]: "whole DID", key.DID() + "#key-1": "fragment",
		"did:web:exam….com": "shortened", "did:*:x": "only be at the end", "": "empty",
	} {
		_, err := monitor.Open(monitor.Config{StateDir: t.TempDir(), Issuers: []string{"did:key:*", "https://acme.example/id.json", issuer}})
		testenv.WantError(t, err, want)
	}
}
