package evidence

import (
	"archive/zip"
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/evidence/export"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
)

// A log admits each of these receipts. Only together do they show what is wrong.
func TestReceiptsInBundles(t *testing.T) {
	log, f := testlog.Start(t, testdb.SQLite(t), testlog.Options{}), newFolder(t)
	var trusting Verifier
	trusting.Options.Trust = log.Trust
	bundle := func(feed string, receipts ...[]byte) []byte {
		for _, r := range receipts {
			log.Add(testlog.Wrap(newKey(), feed, r))
		}
		var b bytes.Buffer
		anchor := export.Anchor{Checkpoint: testenv.Must(log.Client.Checkpoint(t.Context())).Note}
		testenv.Must(export.Export{Source: log.Client, Filter: api.Filter{Feed: feed}}.Bundle(t.Context(), &b, anchor))
		return b.Bytes()
	}

	first, second, third := newKey(), newKey(), newKey()
	chain := extend(nil, first, agentreceipt.Claims{NextKey: second.Public()})
	chain = extend(extend(chain, second, agentreceipt.Claims{NextKey: third.Public()}), third, plain(1)...)
	bundle("ends", chain[0])
	middle := bundle("middle", chain[1])
	ends := bundle("ends", chain[2])
	want(t, valid, "1 of the first 3 receipts are not here", trusting, f.file(ends))
	want(t, valid, "unbroken from sequence 1 to 3", trusting, f.file(ends), f.file(middle))

	stale := extend(extend(nil, first, agentreceipt.Claims{NextKey: second.Public()}), second, plain(1)...)
	want(t, invalid, "another key signed this", trusting, f.file(bundle("stale", stale[0], resigned(first, stale[1]))))

	gate := newGate()
	_, answer := call(gate, "n", "1", "2")
	substitute, _ := call(gate, "n", "3", "2")
	want(t, valid, "", trusting, f.file(bundle("calls", answer)))
	want(t, invalid, "back_link", trusting, f.file(bundle("calls", substitute)))

	dir := t.TempDir()
	testenv.OK(t, os.CopyFS(dir, testenv.Must(zip.NewReader(bytes.NewReader(ends), int64(len(ends))))))
	testenv.OK(t, os.WriteFile(filepath.Join(dir, "notes.txt"), []byte("From the operator."), 0o600))
	if o := want(t, valid, "1 of the first 3", trusting, dir); !slices.Equal(o.skipped, []string{"notes.txt"}) || len(o.findings) > 0 {
		t.Errorf("an unzipped bundle was not taken as one: %+v", o)
	}
	testenv.OK(t, os.WriteFile(filepath.Join(dir, "beside.json"), replaced(chain[0], "did:user:ops", "did:user:eve"), 0o600))
	want(t, invalid, "receipt_signature", trusting, dir)
}
