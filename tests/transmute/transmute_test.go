// Package transmute has an independent COSE library, npm's @transmute/cose,
// verify the log's inclusion receipts.
package transmute

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"testing"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/scitt"
)

type inclusion struct {
	Entry   []byte `json:"entry"`
	Receipt []byte `json:"receipt"`
	// root is "" for a forgery.
	name, root string
}

func install(t *testing.T) {
	for _, program := range []string{"node", "npm"} {
		if _, err := exec.LookPath(program); err != nil {
			testenv.Missing(t, program+" is not installed, so @transmute/cose did not check the log receipts")
		}
	}
	// npm writes this file last.
	if _, err := os.Stat("node_modules/.package-lock.json"); err == nil {
		return
	}
	if output, err := exec.CommandContext(t.Context(), "npm", "ci", "--ignore-scripts", "--no-audit", "--no-fund").CombinedOutput(); err != nil {
		t.Fatalf("npm ci: %v\n%s", err, output)
	}
}

// inclusions grows a log, and returns every entry's log receipt at every size.
func inclusions(t *testing.T, l *testlog.Log) (all []inclusion) {
	ids, key := []scitt.Hash{testenv.Must(scitt.ParseHash(testenv.Must(l.Client.Policy(t.Context())).ID))}, testlog.Key()
	for {
		checkpoint := testenv.Must(l.Client.Checkpoint(t.Context()))
		served := testenv.Must(l.Client.Lookup(t.Context(), ids[len(ids)-1])).LogReceipt
		head := testenv.Must(scitt.ParseLogReceipt(served))
		for index, id := range ids {
			// An entry gets this log receipt if it is in the batch that makes this size.
			logReceipt := head.WithInclusion(testenv.Must(l.Client.ProveInclusion(t.Context(), id, checkpoint.Checkpoint)))
			if index == len(ids)-1 {
				logReceipt = served
			}
			all = append(all, inclusion{id[:], logReceipt, fmt.Sprintf("entry %d of %d", index, len(ids)), checkpoint.Root.String()})
		}
		if len(ids) == 17 {
			return all
		}
		ids = append(ids, testenv.Must(l.Client.Register(t.Context(), testlog.Wrap(key, "f", fmt.Append(nil, len(ids))))).ID)
	}
}

func TestInclusionReceipts(t *testing.T) {
	install(t)
	l := testlog.Start(t, testdb.SQLite(t), testlog.Options{})
	cases := inclusions(t, l)
	last := cases[len(cases)-1]
	badSignature, badPath := slices.Clone(last.Receipt), testenv.Must(scitt.ParseLogReceipt(last.Receipt))
	badSignature[len(badSignature)-1] ^= 1
	badPath.Inclusion.Path[0][0] ^= 1
	cases = append(cases,
		inclusion{Entry: cases[0].Entry, Receipt: last.Receipt, name: "another entry"},
		inclusion{Entry: last.Entry, Receipt: badSignature, name: "a forged signature"},
		inclusion{Entry: last.Entry, Receipt: badPath.WithInclusion(*badPath.Inclusion), name: "a forged path"})

	response, err := l.HTTP.Get(l.URL + "/.well-known/scitt-keys")
	testenv.OK(t, err)
	defer response.Body.Close()
	node := exec.CommandContext(t.Context(), "node", "verify.js")
	node.Stderr, node.Stdin = t.Output(), bytes.NewReader(testenv.Must(json.Marshal(struct {
		Keys  []byte      `json:"keys"`
		Cases []inclusion `json:"cases"`
	}{testenv.Must(io.ReadAll(response.Body)), cases})))
	output, err := node.Output()
	testenv.OK(t, err)
	var results []struct{ Root, Error string }
	if testenv.OK(t, json.Unmarshal(output, &results)); len(results) != len(cases) {
		t.Fatalf("got %d results for %d cases", len(results), len(cases))
	}
	for i, c := range cases {
		if results[i].Root != c.root {
			t.Errorf("%s: got %+v, want the root %q", c.name, results[i], c.root)
		}
	}
}
