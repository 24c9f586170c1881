package export_test

import (
	"bytes"
	"encoding/csv"
	"slices"
	"strings"
	"testing"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/evidence/export"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/verify"
)

func TestCSV(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		l := testlog.Start(t, db, testlog.Options{})
		want := [][2]string{
			{"=1+1", "'=1+1"}, {" @SUM(A1)", "' @SUM(A1)"}, {"-2", "'-2"}, {"\t=1", `\u0009=1`}, {"a;+1", "a;'+1"}, {"＝1", "'＝1"},
			{"a\r\n=1", `a\u000d\u000a=1`}, {`say "é", twice`, `say "é", twice`}, {"a-b=c", "a-b=c"},
		}
		for _, feed := range want {
			l.Fill(feed[0], 1)
		}
		var b bytes.Buffer
		progress := 0
		x := export.Export{Source: l.Client, Filter: api.Filter{Format: "execution-outcome", Since: "1h"}, Progress: func(n int, _ uint64) { progress = n }}
		tally := testenv.Must(x.CSV(t.Context(), &b))
		text, marked := strings.CutPrefix(b.String(), "\uFEFF")
		rows := testenv.Must(csv.NewReader(strings.NewReader(text)).ReadAll())
		if !marked || strings.Count(text, "\r\n") != len(rows) || len(rows) != len(want)+1 || tally.Entries != len(want) || progress != len(want) {
			t.Fatalf("got %+v:\n%q", tally, b.String())
		}
		for i, feed := range want {
			if got := rows[i+1][slices.Index(rows[0], "feed")]; got != feed[1] {
				t.Errorf("got the cell %q, want %q", got, feed[1])
			}
		}
		b.Reset()
		x.Filter.Risk = "grave"
		if _, err := x.CSV(t.Context(), &b); err == nil || b.Len() > 0 {
			t.Errorf("a bad filter gave %v and %q", err, b.String())
		}
	})
}

func TestJSONLines(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		l, agent := testlog.Start(t, db, testlog.Options{}), testlog.Key()
		spaced := bytes.ReplaceAll(testlog.Outcome(agent), []byte(`":`), []byte(`" :  `))
		pretty := append([]byte("\uFEFF"), bytes.ReplaceAll(testlog.Outcome(agent), []byte(`,"`), []byte(",\r\n  \""))...)
		for _, payload := range [][]byte{spaced, []byte("no\nreceipt"), pretty, append(slices.Clone(spaced), '\n')} {
			l.Add(testlog.Wrap(agent, "f", payload))
		}
		var b bytes.Buffer
		tally := testenv.Must(export.Export{Source: l.Client, Filter: api.Filter{Feed: "f"}}.JSONLines(t.Context(), &b))
		lines := slices.Collect(strings.Lines(b.String()))
		if tally != (export.Tally{Entries: 2, NotReceipts: 1, Reflowed: 1}) || len(lines) != 2 || lines[0] != string(spaced)+"\n" {
			t.Fatalf("got %+v:\n%s", tally, b.String())
		}
		if r := verify.Receipt([]byte(lines[1]), verify.Options{}); r.Verdict != receipt.Valid {
			t.Errorf("the reflowed receipt: %v", r.Err())
		}
		l.Add(testlog.Wrap(agent, "bare", testenv.Must(jsontree.Parse(testlog.Outcome(agent))).Without("signature").Compact()))
		if tally := testenv.Must(export.Export{Source: l.Client, Filter: api.Filter{Feed: "bare"}}.JSONLines(t.Context(), &b)); tally != (export.Tally{Entries: 1, Unsigned: 1}) {
			t.Errorf("a receipt with no signature of its own: %+v", tally)
		}
	})
}
