package bench

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/scittd/scittd/internal/load"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testbin"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt/outcome"
)

func TestLoadCommand(t *testing.T) {
	l := testlog.Start(t, testdb.SQLite(t), testlog.Options{})
	run := func(code int, args ...string) testbin.Result {
		return testbin.Want(t, code, t.TempDir(), "scitt-cli", append([]string{"load", "--url", l.URL, "--statements", "40", "--clients", "4", "--agents", "3", "--json"}, args...)...)
	}
	for i, format := range []string{"execution-outcome", "agent-receipt", "xaip", "sep2787-receipt"} {
		var r load.Result
		testenv.OK(t, json.Unmarshal([]byte(run(0, "--format", format).Stdout), &r))
		if size := l.Log.Known().Size; r.Statements != 40 || r.PerSecond <= 0 || size != uint64(41+40*i) {
			t.Errorf("%s: %+v, and the log has %d entries", format, r, size)
		}
	}
	if r := run(2, "--feed-prefix", "scittd:"); !strings.Contains(r.Stderr, "reserved") {
		t.Errorf("a refusal gave %v", r)
	}
}

func TestSwappedLogReceiptsFailTheRun(t *testing.T) {
	l := testlog.Start(t, testdb.SQLite(t), testlog.Options{})
	requests := testenv.Must(testenv.Must(load.NewWorkload(outcome.Name, identity.Ed25519, 1, "f")).Make(2))
	testenv.Must(load.Run(t.Context(), load.Target{URLs: []string{l.URL}}, requests, 1))
	testenv.OK(t, load.Verify(l.Trust, requests))
	requests[1].LogReceipt = requests[0].LogReceipt
	testenv.WantError(t, load.Verify(l.Trust, requests), "does not verify")
}
