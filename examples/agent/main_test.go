package main

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
)

func TestEachChoice(t *testing.T) {
	service, dir := testlog.Start(t, testdb.SQLite(t), testlog.Options{}), t.TempDir()
	log := filepath.Join(dir, "agent.log")
	for _, c := range []struct {
		log, url string
		entries  uint64 // at the service, after its policy
	}{{log, "", 0}, {"", service.URL, 1}, {log, service.URL, 5}} {
		var out strings.Builder
		testenv.OK(t, run(t.Context(), &out, filepath.Join(dir, "agent.pem"), c.log, c.url))
		for _, want := range []string{"accepted: VALVE 3 IS CLOSED", "output: the receipt's output hash", "request: the receipt's invocation"} {
			if !strings.Contains(out.String(), want) {
				t.Errorf("want %q in:\n%s", want, &out)
			}
		}
		if got := testenv.Must(service.Log.Head(t.Context())).Size - 1; got != c.entries {
			t.Errorf("%+v: the service has %d entries", c, got)
		}
	}
}
