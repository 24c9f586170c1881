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
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/scitt"
)

// startLog returns a log, a verifier that trusts it, and a function that adds to
// a feed and exports it.
func startLog(t *testing.T) (log *testlog.Log, trusting Verifier, bundle func(string, ...[]byte) []byte) {
	log = testlog.Start(t, testdb.SQLite(t), testlog.Options{})
	trusting.Options.Trust = log.Trust
	return log, trusting, func(feed string, receipts ...[]byte) []byte {
		for _, r := range receipts {
			log.Add(testlog.Wrap(newKey(), feed, r))
		}
		var b bytes.Buffer
		anchor := export.Anchor{Checkpoint: testenv.Must(log.Client.Checkpoint(t.Context())).Note}
		testenv.Must(export.Export{Source: log.Client, Filter: api.Filter{Feed: feed}}.Bundle(t.Context(), &b, anchor))
		return b.Bytes()
	}
}

// A log admits each of these receipts. Only together do they show what is wrong.
func TestReceiptsInBundles(t *testing.T) {
	_, trusting, bundle := startLog(t)
	f := newFolder(t)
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

func TestAFalseClaimDoesNotSpoilABundle(t *testing.T) {
	_, trusting, bundle := startLog(t)
	f, stranger, otherGate := newFolder(t), newKey(), newGate()
	attestation, answer := call(newGate(), "nonce", "1", "2")
	chain := extend(nil, newKey(), plain(2)...)
	own := extend(nil, stranger, plain(3)...)
	for feed, claim := range map[string][]byte{
		"answer": restated(otherGate, answerTo(attestation, otherGate, "3"), `"attestationNonce":"nonce"`, `"attestationNonce":"other"`),
		"child":  extend(nil, stranger, agentreceipt.Claims{Parent: delegationBy(summaryOf(chain[0])), Principal: "did:user:other"})[0],
		"link":   resigned(stranger, replaced(own[2], summaryOf(own[1]).Hash, summaryOf(chain[1]).Hash)),
	} {
		all := append([][]byte{attestation, answer, claim}, chain...)
		want(t, invalid, "", Verifier{}, f.each(all...)...)
		o := want(t, valid, "", trusting, f.file(bundle(feed, all...)))
		var warnings []receipt.Warning
		for _, found := range o.findings {
			warnings = append(warnings, found.Warnings...)
		}
		for _, c := range o.chains {
			warnings = append(warnings, c.Report.Warnings...)
		}
		if !slices.ContainsFunc(warnings, func(w receipt.Warning) bool { return w.Code == warnFalseClaim }) {
			t.Errorf("%s: the warnings are %v", feed, warnings)
		}
	}
}

func TestProofsAndBareCopies(t *testing.T) {
	log, trusting, bundle := startLog(t)
	f, logged := newFolder(t), testlog.Outcome(newKey())
	bare, zipped := f.file(indented(logged)), f.file(bundle("f", logged))
	statement := testlog.Wrap(newKey(), "g", logged)
	proof := f.file(statement.Transparent(log.Add(statement).LogReceipt))
	want(t, valid, "", trusting, bare, proof)
	want(t, valid, "", trusting, bare, zipped)
	want(t, invalid, "bare receipt", trusting, bare, f.file(statementOf(logged)))
	want(t, invalid, "bare receipt", trusting, f.file(testlog.Outcome(newKey())), proof)

	withProof, withReceipt := trusting, trusting
	withProof.Options.Proof, withReceipt.Options.LogReceipts = new(scitt.ProofFile), [][]byte{{0}}
	want(t, unchecked, "--proof", withProof, zipped)
	want(t, unchecked, "--log-receipt", withReceipt, zipped)
}

func TestATieDoesNotVerifyAnEntry(t *testing.T) {
	log, v, bundle := startLog(t)
	log.Add(log.PolicyUpdate(`version: 1
issuers:
  - {id: "did:key:*", feeds: ["*"], relays: ["*"]}
feeds:
  - {match: "*", receipts: {allow_unverified: true}}
`))
	f := newFolder(t)
	v.Input = f.file([]byte("1"))
	forged := extend(nil, newKey(), agentreceipt.Claims{Issuer: "did:agent:a", ParametersHash: testenv.Must(agentreceipt.Hash([]byte("1")))})
	if o := want(t, unchecked, "", v, f.file(bundle("f", forged...))); len(o.findings) != 1 || o.findings[0].Verdict != unchecked {
		t.Errorf("got %+v", o.findings)
	}
}
