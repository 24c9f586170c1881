// Package compat_test holds this release to the logs that releases have stored.
package compat_test

import (
	"bytes"
	"flag"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/audit"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testbin"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/scitt"
)

const origin = "log.test/compat"

var remake = flag.String("make", "", "first write testdata/`NAME` with this release")

func TestStoredLogs(t *testing.T) {
	testdata := testenv.Must(filepath.Abs("testdata"))
	if *remake != "" {
		if !filepath.IsLocal(*remake) || filepath.Clean(*remake) == "." {
			t.Fatal("-make takes the name of a directory, such as v1")
		}
		makeLog(t, filepath.Join(testdata, *remake))
	}
	logs := testenv.Must(filepath.Glob(filepath.Join(testdata, "*", "data")))
	if len(logs) == 0 {
		t.Fatal("there is no stored log")
	}
	for _, data := range logs {
		stored := filepath.Dir(data)
		t.Run(filepath.Base(stored), func(t *testing.T) {
			testdb.Each(t, func(t *testing.T, db testdb.DB) {
				testenv.OK(t, os.CopyFS(db.DataDir, os.DirFS(data)))
				if db.URL != "" {
					testenv.OK(t, os.Remove(filepath.Join(db.DataDir, "log.db")))
					testenv.OK(t, testdb.Exec(db.URL, string(testenv.File(t, filepath.Join(stored, "postgres.sql")))))
				}
				testStoredLog(t, stored, db)
			})
		})
	}
}

func testStoredLog(t *testing.T, stored string, db testdb.DB) {
	ctx, server := t.Context(), testbin.Serve(t, db, "--origin", origin)
	file := func(name string) []byte { return testenv.File(t, filepath.Join(stored, name)) }
	c := testenv.Must(client.New(client.Config{URL: server.URL, Trust: testenv.Must(scitt.ParseTrust(file("trust.json"))), Token: string(file("token"))}))
	trust := testenv.Must(c.UpdateTrust(ctx))
	last := testenv.Must(trust.OpenCheckpoint(file("checkpoint")))
	options := audit.Options{Known: []scitt.Checkpoint{last}}

	report, err := audit.Remote(ctx, c, options)
	testenv.OK(t, err)
	if want := (audit.Counts{Heads: report.Heads, Policies: 2, Rotations: 1, Erased: 1, Repeats: 1}); report.Checkpoint != last || report.Counts != want {
		t.Errorf("the audit found %+v", report)
	}
	formats := map[string]bool{}
	for e, err := range c.Entries(ctx, api.Query{Filter: api.Filter{FeedPrefix: "acme/"}}) {
		testenv.OK(t, err)
		formats[e.Format] = true
	}
	if got, want := slices.Sorted(maps.Keys(formats)), []string{"agent-receipt", "execution-outcome", "opaque", "sep2787-attestation", "sep2787-receipt", "xaip"}; !slices.Equal(got, want) {
		t.Errorf("the formats are %q, want %q", got, want)
	}
	_, err = testenv.Must(client.New(client.Config{URL: server.URL})).Policy(ctx)
	testenv.WantError(t, err, "needs a token")

	// What clients saved still verifies offline, and is what the log serves.
	trustFile, saved := filepath.Join(t.TempDir(), "trust.json"), 0
	testenv.OK(t, os.WriteFile(trustFile, testenv.Must(trust.Bytes()), 0o600))
	testenv.OK(t, filepath.WalkDir(filepath.Join(stored, "statements"), func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		saved++
		s := testenv.Must(scitt.ParseStatement(testenv.File(t, path)))
		if entry.Name() != "envelope.scitt" { // whose content is elsewhere
			testbin.Want(t, 0, stored, "scitt-cli", "verify", "--trust", trustFile, path)
		}
		if again, err := c.Register(ctx, s); err != nil || !again.Existing || !bytes.Equal(again.LogReceipt, s.LogReceipts[0]) {
			t.Errorf("%s did not get its own log receipt again: %v", path, err)
		}
		if _, _, err := c.Statement(ctx, s.ID()); entry.Name() == "erased.scitt" {
			testenv.WantError(t, err, "erased")
		} else if err != nil {
			t.Errorf("%s: %v", path, err)
		}
		return nil
	}))
	if own := 4; uint64(saved+own) != last.Size { // two policies, a rotation and an erasure
		t.Errorf("%d statements were saved of a log of %d", saved, last.Size)
	}

	agent := testlog.Key()
	testbin.Want(t, 0, stored, "scittd", append([]string{"rotate-key"}, testbin.Flags(db)...)...)
	added, err := c.Register(ctx, testlog.Wrap(agent, "acme/outcomes", testlog.Outcome(agent)))
	testenv.OK(t, err)
	options.Known = append(options.Known, added.Checkpoint)
	if report, err = audit.Store(ctx, db.Open(t), trust, options); err != nil || report.Size != last.Size+2 {
		t.Errorf("after two more entries the audit found %+v, %v", report, err)
	}
}
