package compat_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testbin"
	"github.com/scittd/scittd/internal/testenv/testdb"
)

// TestClientsFiles goes on from what the first release's clients saved of the v1 log.
func TestClientsFiles(t *testing.T) {
	stored, dir, db := testenv.Must(filepath.Abs("testdata/v1")), t.TempDir(), testdb.SQLite(t)
	testenv.OK(t, os.CopyFS(dir, os.DirFS("testdata/v1-clients")))
	testenv.OK(t, os.CopyFS(db.DataDir, os.DirFS(filepath.Join(stored, "data"))))
	run := func(status int, want string, args ...string) {
		t.Helper()
		args = append(args, "--trust", filepath.Join(stored, "trust.json"))
		if got := testbin.Want(t, status, dir, "scitt-cli", args...).Stdout; !strings.Contains(got, want) {
			t.Errorf("%s did not say %q:\n%s", args[0], want, got)
		}
	}
	run(0, "VALID (bundle of 9 entries)", "verify", "bundle.zip")

	server := testbin.Serve(t, db, "--origin", origin)
	online := []string{"--url", server.URL, "--token", string(testenv.File(t, filepath.Join(stored, "token")))}
	testbin.Want(t, 0, dir, "scitt-cli", "keygen", "--out", "agent.pem")
	testbin.Want(t, 0, dir, "scitt-cli", append(online, "register", "--key", "agent.pem", "--feed", "acme/new", "agent.pem.pub")...)

	// A monitor with no state would not report an entry that is older than its first check.
	run(0, "acme/new", append(online, "monitor", "--once", "--state", "monitor", "--watch-feed", "acme/*")...)
	run(0, `"resumed":14`, append(online, "audit", "--json", "--state", "audit-state")...)
}
