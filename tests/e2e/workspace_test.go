package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testbin"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
)

// A workspace is a directory in which a test runs scitt-cli.
type workspace struct {
	t   *testing.T
	dir string
}

func newWorkspace(t *testing.T) workspace { return workspace{t, t.TempDir()} }

func (w workspace) file(name string, data []byte) string {
	path := filepath.Join(w.dir, name)
	testenv.OK(w.t, os.WriteFile(path, data, 0o600))
	return path
}

func (w workspace) want(status int, args ...string) testbin.Result {
	w.t.Helper()
	return testbin.Want(w.t, status, w.dir, "scitt-cli", args...)
}

func statusOf(good bool) int {
	if good {
		return 0
	}
	return 1
}

// verify returns what verify --json prints, and the report in it.
func (w workspace) verify(valid bool, args ...string) (jsontree.Value, *receipt.Report) {
	w.t.Helper()
	result := parseJSON([]byte(w.want(statusOf(valid), append([]string{"verify", "--json"}, args...)...).Stdout))
	found, report := result, new(receipt.Report)
	if result.Get("kind").Text == "chain" {
		found = result.Get("report")
	}
	testenv.OK(w.t, json.Unmarshal(found.Compact(), report))
	return result, report
}

func parseJSON(data []byte) jsontree.Value { return testenv.Must(jsontree.Parse(data)) }

// A pinnedLog is a running log whose policy knows some signers' keys.
type pinnedLog struct{ url, relay string }

// pins holds, by signer, files or text with its public keys.
type pins map[string][]string

func (p pins) flags() (flags []string) {
	for id, sources := range p {
		for _, source := range sources {
			flags = append(flags, "--key", id+"="+source)
		}
	}
	return flags
}

// serve starts a log. Its feed "unverified" admits unverified receipts, and no
// feed minds the age of a fingerprint but for one made before September 2026.
func (p pins) serve(t *testing.T) pinnedLog {
	document := "version: 1\nissuers:\n  - {id: 'did:key:*', feeds: ['*'], relays: ['*']}\n"
	for id, sources := range p {
		if identity.HoldsKey(id) {
			continue
		}
		document += fmt.Sprintf("  - id: %q\n    feeds: ['*']\n    keys:\n", id)
		for _, source := range slices.Compact(slices.Sorted(slices.Values(sources))) {
			document += fmt.Sprintf("      - key: %s\n", testenv.Must(identity.ParsePublicKey(testenv.File(t, source))).DID())
		}
	}
	document += fmt.Sprintf("feeds:\n  - {match: unverified, receipts: {allow_unverified: true}}\n  - {match: '*', fingerprint: {max_age: %v}}\n", sinceSeptember())
	w := newWorkspace(t)
	server := testbin.Serve(t, testdb.SQLite(t), "--policy", w.file("policy.yaml", []byte(document)))
	return pinnedLog{server.URL, w.file("relay.pem", testenv.Must(testlog.Key().PEM()))}
}

// register returns the first answer.
func (l pinnedLog) register(w workspace, admitted bool, feed, path string) jsontree.Value {
	w.t.Helper()
	r := w.want(statusOf(admitted), "register", "--json", "--url", l.url, "--key", l.relay, "--feed", feed, "--out", w.dir, path)
	first, _, _ := strings.Cut(r.Stdout, "\n")
	return parseJSON([]byte(first))
}

func sinceSeptember() time.Duration {
	return time.Since(time.Date(2026, time.September, 1, 0, 0, 0, 0, time.UTC)).Round(time.Hour)
}
