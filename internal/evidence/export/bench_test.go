package export_test

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/scittd/scittd/internal/evidence/export"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/verify"
)

// rotate logs a chain of n receipts, each of which hands it to a new key.
func (f fixture) rotate(feed string, n int) {
	key, next := testlog.Key(), testlog.Key()
	data := testenv.Must(agentreceipt.Sign(key, agentreceipt.Claims{Principal: "did:user:ada", NextKey: next.Public()}))
	for range n {
		f.Add(testlog.Wrap(key, feed, data))
		key, next = next, testlog.Key()
		data = testenv.Must(agentreceipt.Continue(key, testenv.Must(agentreceipt.Parse(data)), agentreceipt.Claims{NextKey: next.Public()}))
	}
}

func (f fixture) mustVerify(data []byte) {
	result, err := export.Verify(f.t.Context(), bytes.NewReader(data), int64(len(data)), verify.Options{Trust: f.Trust}, func(string, *verify.Result) {})
	if err != nil || result.Verdict != receipt.Valid {
		f.t.Fatal(result, err)
	}
}

func BenchmarkVerify(b *testing.B) {
	f := fixture{t: b, Log: testlog.Start(b, testdb.SQLite(b), testlog.Options{})}
	f.Fill("1000 outcomes", 1000)
	for _, n := range []int{50, 200} {
		f.rotate(fmt.Sprint(n, " rotations"), n)
	}
	for _, feed := range []string{"1000 outcomes", "50 rotations", "200 rotations"} {
		data, _ := f.bundle(f.Client, feed)
		b.Run(feed, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				f.mustVerify(data)
			}
		})
	}
}
