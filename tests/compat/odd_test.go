package compat_test

import (
	"archive/zip"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/audit"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testbin"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/scitt"
)

const oddArchive = "testdata/v1-odd.zip"

// An oddity is an entry of the odd log. The archive lists them in entries.json.
type oddity struct {
	What  string
	ID    scitt.Hash
	Index uint64
	// Warning is the reason for which an audit must warn of it, if it must.
	Warning policy.Reason
}

// TestOddLog reads a log that the first release filled with what is now kept out.
func TestOddLog(t *testing.T) {
	if *firstRelease != "" {
		makeOddLog(t)
	}
	archive := testenv.Must(zip.OpenReader(oddArchive))
	defer archive.Close()
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		testenv.OK(t, os.CopyFS(db.DataDir, archive))
		if db.URL != "" {
			testbin.Want(t, 0, db.DataDir, "scittd", "move", "--data-dir", ".", "--to", db.URL)
		}
		testOddLog(t, db)
	})
}

func testOddLog(t *testing.T, db testdb.DB) {
	ctx, dir, server := t.Context(), db.DataDir, testbin.Serve(t, db)
	var oddities []oddity
	testenv.OK(t, json.Unmarshal(testenv.File(t, filepath.Join(dir, "entries.json")), &oddities))
	trust := testenv.Must(scitt.ParseTrust(testenv.File(t, filepath.Join(dir, "trust.json"))))
	c := testenv.Must(client.New(client.Config{URL: server.URL, Trust: trust}))
	online := func(args ...string) string {
		return testbin.Want(t, 0, dir, "scitt-cli", append(args, "--url", server.URL, "--trust", "trust.json")...).Stdout
	}

	var want, got []string
	var listed []uint64
	for e, err := range c.Entries(ctx, api.Query{}) {
		testenv.OK(t, err)
		listed = append(listed, e.Index)
	}
	for _, o := range oddities {
		if o.Warning != "" {
			want = append(want, fmt.Sprint(o.Index, o.Warning))
		}
		s, _, err := c.Statement(ctx, o.ID)
		if err != nil || !slices.Contains(listed, o.Index) {
			t.Fatalf("%s cannot be read or is not listed: %v", o.What, err)
		}
		if again, err := c.Register(ctx, s); err != nil || !again.Existing {
			t.Errorf("a retry of %s: %v", o.What, err)
		}
	}
	report, err := audit.Remote(ctx, c, audit.Options{})
	testenv.OK(t, err)
	for _, w := range report.Warnings {
		got = append(got, fmt.Sprint(w.Index, w.Reason))
	}
	if !slices.Equal(slices.Compact(got), want) {
		t.Errorf("the audit warns of %q, want %q", got, want)
	}
	if out := online("audit", "--state", "audit-state"); !strings.Contains(out, "resumed at") || !strings.Contains(out, "warning") {
		t.Errorf("from the first release's state the audit says:\n%s", out)
	}
	online("export", "--feed-prefix", "odd/", "--out", "all.zip")
	online("export", "--feed-prefix", "odd/", "--out", "all.csv")
	online("export", "--feed", "odd/alone", "--out", "alone.zip")
	testbin.Want(t, 0, dir, "scitt-cli", "verify", "--trust", "trust.json", "alone.zip")

	// The log moves on to version 2, and its odd entries can go.
	online("policy", "add-key", "--key", "keys/admin.pem", "--administrator", testlog.Key().DID())
	current := testenv.Must(c.Policy(ctx))
	testenv.OK(t, os.WriteFile(filepath.Join(dir, "next.yaml"), []byte(strings.Replace(current.Document, "version: 1", "version: 2", 1)), 0o600))
	online("policy", "apply", "--key", "keys/admin.pem", "next.yaml")
	agent := testlog.Key()
	testenv.Must(c.Register(ctx, testlog.Wrap(agent, "new", testlog.Outcome(agent))))
	erase := []string{"erase", "--key", "keys/admin.pem", "--reason", "odd"}
	for e, err := range c.Entries(ctx, api.Query{Filter: api.Filter{FeedPrefix: "odd/"}}) {
		testenv.OK(t, err)
		erase = append(erase, e.ID)
	}
	online(erase...)
	if left := testenv.Must(c.Page(ctx, api.Query{Filter: api.Filter{FeedPrefix: "odd/"}})).Entries; len(left) > 0 {
		t.Errorf("%d entries were not erased", len(left))
	}
	online("audit", "--state", "audit-state")
	testenv.Must(audit.Store(ctx, db.Open(t), trust, audit.Options{}))
}
