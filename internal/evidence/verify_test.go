package evidence

import (
	"bytes"
	"crypto"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/locallog"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/receipt/sep2787"
	"github.com/scittd/scittd/pkg/receipt/xaip"
	"github.com/scittd/scittd/pkg/scitt"
)

func delegationBy(s *receipt.Summary) *receipt.Delegation {
	return &receipt.Delegation{Signer: s.Signer, Chain: s.Chain.ID, Receipt: s.ID}
}

// resigned signs an Agent Receipt as it is written, whatever it says.
func resigned(key *identity.Signer, data []byte) []byte {
	v := testenv.Must(jsontree.Parse(data))
	signature := testenv.Must(key.Sign(identity.EdDSA, v.Without("proof").Canonical()))
	return v.With("proof", v.Get("proof").With("proofValue", jsontree.Text("u"+base64.RawURLEncoding.EncodeToString(signature)))).Compact()
}

func TestPartsOfAChain(t *testing.T) {
	f, chain := newFolder(t), extend(nil, newKey(), plain(5)...)
	whole := Verifier{Expect: agentreceipt.Expect{Length: 1}}
	if o := want(t, valid, "", Verifier{}, f.each(chain[2], statementOf(chain[2]))...); len(o.chains) > 0 || o.findings[1].Check(agentreceipt.CheckChain).Result != receipt.NotChecked {
		t.Errorf("one receipt was taken to show its chain: %+v", o)
	}
	want(t, invalid, "starts at sequence 3", whole, f.file(statementOf(chain[2])))
	for _, paths := range [][]string{f.each(chain[1:]...), {f.file(lines(chain[1:]...))}, {f.store(chain[1], chain[2])}} {
		want(t, invalid, "starts at sequence 2", Verifier{}, paths...)
		want(t, valid, "chain not_checked", Verifier{AllowGaps: true}, paths...)
	}
	want(t, invalid, "starts at sequence 5", Verifier{}, f.store(append(extend(nil, newKey(), plain(2)...), chain[4])...))
	want(t, invalid, "array is not closed", Verifier{}, f.file(fmt.Appendf(nil, "[%s,%s", chain[0], chain[1])))
	if o := want(t, invalid, "broken at index 2", Verifier{}, f.file(lines(chain[0], chain[1], chain[2][:40]))); len(o.findings) > 0 {
		t.Errorf("a line that was cut short is not part of its chain: %+v", o.findings)
	}
	want(t, unchecked, "apply to chains", whole, f.file(statementOf([]byte("text"))))
}

func TestAChainGoesOnFromALocalLog(t *testing.T) {
	f, key := newFolder(t), newKey()
	chain := extend(nil, key, plain(4)...)
	log := locallog.Log{Path: f.dir + "/log"}
	testenv.Must(log.Append(chain[:2]...))
	four := Verifier{Expect: agentreceipt.Expect{Length: 4}}
	want(t, valid, "unbroken from sequence 1 to 4", four, f.file(lines(chain[2:]...)), log.Path)
	want(t, invalid, "length is 2", four, log.Path)
	want(t, invalid, "the chain is forked", Verifier{}, log.Path, f.file(extend(chain[:1], key, plain(1)...)[1]))
}

func TestForks(t *testing.T) {
	f, key := newFolder(t), newKey()
	chain := extend(nil, key, plain(3)...)
	branch := extend(chain[:1], key, plain(1)...)[1]
	for _, v := range []Verifier{{}, {AllowGaps: true}} {
		want(t, invalid, "the chain is forked", v, f.file(lines(chain...)), f.file(statementOf(branch)))
		want(t, invalid, "the chain is forked", v, f.file(lines(branch, chain[2], chain[1], chain[0])))
	}
	want(t, invalid, "the chain is forked", Verifier{}, f.each(chain[1], branch)...)
	if o := want(t, valid, "", Verifier{}, f.file(lines(chain...)), f.file(lines(chain[1], chain[0]))); o.chains[0].Length != 3 || o.chains[0].Repeats != 2 {
		t.Errorf("repeats were not counted once: %+v", o.chains)
	}
}

func TestOnlyATrustedSealExcusesAGap(t *testing.T) {
	f, key := newFolder(t), newKey()
	chain := extend(nil, key, plain(6)...)
	log, start, end := locallog.Log{Path: f.dir + "/log"}, f.file(lines(chain[:2]...)), f.file(chain[5])
	testenv.Must(log.Append(chain[4]))
	want(t, valid, "", Verifier{}, log.Path, end)
	want(t, invalid, "sequence 5 follows sequence 2", Verifier{}, start, log.Path, end)
	testenv.Must(log.Seal(testenv.Must(identity.Generate(identity.Ed25519)).Crypto(), false))
	want(t, invalid, "sequence 5 follows sequence 2", Verifier{}, start, log.Path, end)
	testenv.Must(log.Seal(key.Crypto(), false))
	var trusting Verifier
	trusting.Options.Keys = NewKeys(identity.Keyring{"sealer": {{Public: key.Public()}}}, nil)
	want(t, valid, "2 of the first 6", trusting, start, log.Path, end)
}

func TestASealProvesBareCopies(t *testing.T) {
	f, key := newFolder(t), newKey()
	chain, log := extend(nil, key, plain(3)...), locallog.Log{Path: f.dir + "/log"}
	early, late := testlog.Outcome(newKey()), testlog.Outcome(newKey())
	testenv.Must(log.Append(chain[0], chain[1], early))
	testenv.Must(log.Seal(key.Crypto(), false))
	testenv.Must(log.Append(late, chain[2]))
	v := Verifier{LogKeys: []*identity.PublicKey{key.Public()}}
	v.Options.Trust = new(scitt.Trust)
	want(t, valid, "", v, f.file(lines(chain[0], chain[1], early)), log.Path)
	want(t, invalid, "bare receipt", v, log.Path, f.file(lines(chain...)))
	want(t, invalid, "bare receipt", v, log.Path, f.file(late))
	v.Options.ProbeDigest = strings.Repeat("ab", 32)
	want(t, unchecked, "--probe-digest", v, log.Path)
}

func TestChainsThatShareAName(t *testing.T) {
	f, a, b, next := newFolder(t), newKey(), newKey(), newKey()
	first := agentreceipt.Claims{Issuer: "did:agent:daemon", ChainID: "today"}
	ours := extend(nil, a, first, agentreceipt.Claims{Terminal: agentreceipt.Complete})
	theirs := extend(nil, b, first, agentreceipt.Claims{}, agentreceipt.Claims{})
	rotated := extend(extend(nil, a, first, agentreceipt.Claims{NextKey: next.Public()}), next, plain(1)...)
	var v Verifier
	v.Options.Keys = identity.Keyring{first.Issuer: {{Public: a.Public()}, {Public: b.Public()}}}
	for _, chain := range [][][]byte{ours, rotated} {
		want(t, unchecked, "two keys", v, f.file(lines(chain...)), f.file(lines(theirs...)))
		want(t, unchecked, "two keys", v, f.file(lines(theirs...)), f.file(lines(chain...)))
	}
	want(t, invalid, "forked", v, f.file(lines(ours...)), f.file(extend(nil, a, first)[0]))
	want(t, invalid, "forked", v, f.file(lines(ours...)), f.file(resigned(b, replaced(ours[1], ".read", ".write"))))
	want(t, invalid, "receipt_signature", v, f.file(lines(ours...)), f.file(lines(theirs[0], replaced(theirs[1], ".read", ".write"))))
}

func TestAForgeryIsNotPartOfItsVictimsChain(t *testing.T) {
	f, key, stranger := newFolder(t), newKey(), newKey()
	chain := extend(nil, key, plain(3)...)
	for name, forged := range map[string][]byte{
		"another receipt": resigned(stranger, replaced(chain[1], "data.api.read", "data.api.write")),
		"another key":     resigned(stranger, chain[1]),
	} {
		for _, paths := range [][]string{{f.file(statementOf(forged)), f.file(lines(chain...))}, {f.file(lines(chain[0], forged, chain[1], chain[2]))}} {
			o := want(t, invalid, "", Verifier{}, paths...)
			if len(o.findings) != 1 || o.findings[0].Verdict != invalid || len(o.chains) != 1 || o.chains[0].Report.Err() != nil {
				t.Errorf("%s: got\n%s", name, o.faults())
			}
		}
		want(t, invalid, "sequence 3 follows sequence 1", Verifier{}, f.each(chain[0], forged, chain[2])...)
		want(t, invalid, "receipt_signature failed", Verifier{}, f.file(lines(chain[0], forged, chain[2])))
		want(t, invalid, "unbroken from sequence 1 to 1", Verifier{}, f.each(chain[0], forged)...)
	}
}

func TestLinksIntoAnotherChain(t *testing.T) {
	f, key, other := newFolder(t), newKey(), newKey()
	chain := extend(nil, key, agentreceipt.Claims{ChainID: "ours"}, agentreceipt.Claims{}, agentreceipt.Claims{})
	for _, crossing := range [][]byte{
		resigned(key, replaced(chain[2], `"ours"`, `"theirs"`)),
		resigned(other, bytes.ReplaceAll(chain[2], []byte(strings.TrimPrefix(key.DID(), "did:key:")), []byte(strings.TrimPrefix(other.DID(), "did:key:")))),
	} {
		want(t, valid, "", Verifier{}, f.file(crossing))
		want(t, invalid, `links to a receipt of the chain "ours"`, Verifier{}, f.file(lines(chain[0], chain[1], crossing)))
		want(t, invalid, `links to a receipt of the chain "ours"`, Verifier{}, f.each(crossing, chain[1])...)
		want(t, invalid, `links to a receipt of the chain "ours"`, Verifier{AllowGaps: true}, f.file(lines(chain[0], chain[1], crossing)))
	}
}

func TestWithNoKey(t *testing.T) {
	f, key := newFolder(t), newKey()
	chain := extend(nil, key, agentreceipt.Claims{Issuer: "did:agent:a"}, agentreceipt.Claims{}, agentreceipt.Claims{})
	f.named("a.pub", []byte(key.DID()))
	gap := f.each(chain[0], chain[2])
	want(t, unchecked, "if the receipts are genuine", Verifier{}, f.dir)
	want(t, invalid, "sequence 3 follows", Verifier{}, f.file(lines(chain[0], chain[2])))
	var known Verifier
	known.Options.Keys = identity.Keyring{"did:agent:a": {{Public: key.Public()}}}
	want(t, invalid, "sequence 3 follows", known, gap...)
}

func TestDelegation(t *testing.T) {
	f, key := newFolder(t), newKey()
	parent := extend(nil, key, plain(4)...)
	by := delegationBy(summaryOf(parent[2]))
	child := func(c agentreceipt.Claims) string { return f.file(extend(nil, newKey(), c)[0]) }
	good, usurper := child(agentreceipt.Claims{Parent: by}), child(agentreceipt.Claims{Parent: by, Principal: "did:user:other"})
	whole, cut, forged := f.store(parent[2], parent[0], parent[1]), f.store(parent[:2]...), f.file(lines(parent[0], parent[1], parent[2], replaced(parent[3], ".read", ".write")))
	for _, c := range []struct {
		child, parent, mention string
		verdict                receipt.Verdict
	}{
		{good, whole, "delegation passed", valid},
		{usurper, whole, "the principal is", invalid},
		{good, cut, "has no receipt", invalid},
		{good, forged, "the parent chain is invalid", invalid},
	} {
		want(t, c.verdict, c.mention, Verifier{}, c.child, c.parent)
		want(t, c.verdict, c.mention, Verifier{Parent: c.parent}, c.child)
	}
	want(t, valid, "", Verifier{}, good, f.file(parent[3]))
	namesake := f.file(lines(extend(nil, newKey(), agentreceipt.Claims{ChainID: by.Chain}, agentreceipt.Claims{})...))
	want(t, valid, "", Verifier{}, good, namesake)
	want(t, invalid, "has no chain", Verifier{Parent: namesake}, good)
	want(t, invalid, "does not claim", Verifier{Parent: whole}, namesake)
	want(t, unchecked, "holds no chain", Verifier{Parent: f.file(nil)}, good)
	own := agentreceipt.Claims{ChainID: by.Chain, Parent: by}
	want(t, unchecked, "its own ancestors", Verifier{}, f.file(extend(nil, key, own)[0]))
}

// call returns a SEP-2787 attestation, and the receipt that answers it.
func call(issuer sep2787.Issuer, nonce, input, output string) (attestation, answer []byte) {
	args := testenv.Must(sep2787.CommitDigest([]byte(input)))
	attestation = testenv.Must(sep2787.SignAttestation(issuer, sep2787.Request{Subject: "bot", Intent: "look", Nonce: nonce, Calls: []sep2787.ToolCall{{Name: "get", Args: args}}}))
	return attestation, answerTo(attestation, issuer, output)
}

func answerTo(attestation []byte, issuer sep2787.Issuer, output string) []byte {
	result := testenv.Must(sep2787.CommitDigest([]byte(output)))
	return testenv.Must(sep2787.SignReceipt(issuer, testenv.Must(sep2787.ParseAttestation(attestation)), sep2787.Outcome{Status: sep2787.Executed, Result: result}))
}

func newGate() sep2787.Issuer {
	return sep2787.Issuer{Signer: testenv.Must(identity.Generate(identity.P256))}
}

func TestAttestationsArePaired(t *testing.T) {
	f, gate := newFolder(t), newGate()
	attestation, answer := call(gate, "n", "1", "2")
	substitute, _ := call(gate, "n", "3", "2")
	strangers, _ := call(newGate(), "n", "3", "2")
	for result, others := range map[receipt.Result][][]byte{
		receipt.Passed:     {substitute, statementOf(attestation)},
		receipt.Failed:     {strangers, substitute},
		receipt.NotChecked: {strangers, replaced(attestation, "look", "take")},
	} {
		o := verdictOn(t, Verifier{}, f.each(append([][]byte{answer}, others...)...)...)
		if got := o.findings[0].Check(sep2787.CheckBackLink); got.Result != result {
			t.Errorf("got %+v, want %s", got, result)
		}
	}
}

// restated signs a SEP-2787 receipt again, with other text in it.
func restated(issuer sep2787.Issuer, data []byte, old, text string) []byte {
	v := testenv.Must(jsontree.Parse(replaced(data, old, text))).Without("signature")
	return v.With("signature", jsontree.Text(fmt.Sprintf("%x", testenv.Must(issuer.Signer.Sign(identity.ES256, v.Canonical()))))).Compact()
}

func TestAStrangersAnswerTiesNothing(t *testing.T) {
	f, gate, stranger := newFolder(t), newGate(), newGate()
	attestation, answer := call(gate, "n", "1", "2")
	strangers := answerTo(attestation, stranger, "3")
	in, out, evil := f.file([]byte("1")), f.file([]byte("2")), f.file([]byte("3"))
	all := f.each(attestation, answer, strangers)
	want(t, valid, "", Verifier{Input: in, Output: out}, all...)
	want(t, unchecked, "for the same attestation", Verifier{Input: in, Output: evil}, all...)
	want(t, valid, "", Verifier{Input: in, Output: evil}, all[0], all[2])
	want(t, unchecked, "for the same attestation", Verifier{Input: in, Output: evil}, all[0], all[2], f.file(answerTo(attestation, newGate(), "2")))

	// Nor can it answer a receipt of another format.
	other := extend(nil, newKey(), agentreceipt.Claims{ParametersHash: testenv.Must(agentreceipt.Hash([]byte("1")))})[0]
	want(t, invalid, "another action", Verifier{Input: in, Output: evil}, f.each(other, restated(stranger, strangers, summaryOf(attestation).Hash, summaryOf(other).Digest))...)
}

func TestStrays(t *testing.T) {
	f, key := newFolder(t), newKey()
	strays := map[string]string{
		"agent.pem": string(testenv.Must(key.PEM())), "agent.pub": key.DID(), "forensic.key": "\xd2\x84" + strings.Repeat("\x91", 30),
		"NOTES.md": "# Notes", "settings.json": `{"port": 80}`, "list.json": "[1, 2]", "lock": "", "photos.zip": "PK\x03\x04",
	}
	for name, text := range strays {
		want(t, map[bool]receipt.Verdict{true: invalid, false: unchecked}[name == "forensic.key"], "", Verifier{}, f.named(name, []byte(text)))
	}
	want(t, unchecked, errNothing.Error(), Verifier{}, f.dir)
	f.file(extend(nil, key, plain(1)...)[0])
	if o := want(t, valid, "", Verifier{}, f.dir); len(o.skipped) != len(strays) {
		t.Errorf("only %q were said to be skipped", o.skipped)
	}
	// These may be evidence, so a directory with one of them is not all good.
	for name, text := range map[string]string{
		"a.scitt": "damaged", "a.jsonl": "", "a.json": `{"agent`, "decision": `{"verdict":"block","signature":"00"}`,
		"nested": `{"receipts": [{"proof" : {}}]}`, "quoted.json": `["{\"signature\":\"00\"}"]`, "late": strings.Repeat("{}\n", input.HeadBytes) + `{"a":{"proof":1}}`,
	} {
		path := f.named(name, []byte(text))
		want(t, unchecked, "", Verifier{}, f.dir)
		testenv.OK(t, os.Remove(path))
	}
	want(t, unchecked, "holds no receipt", Verifier{}, f.file([]byte(" [\n]\n")))
	want(t, unchecked, "holds no receipt", Verifier{}, f.store())
}

func TestAWrappersKeyIsNotBelieved(t *testing.T) {
	f, key := newFolder(t), newKey()
	wrap := func(agent string) []byte {
		signed := testenv.Must(xaip.Sign(key, xaip.Claims{AgentDID: agent, ToolName: "get", TaskHash: xaip.Hash(nil), Success: true}))
		return fmt.Appendf(nil, `{"receipt":%s,"publicKey":"302a300506032b6570032100%x"}`, signed, key.Public().Crypto())
	}
	want(t, valid, "", Verifier{}, f.file(wrap("")))
	want(t, invalid, "", Verifier{}, f.file(replaced(wrap(""), `"get"`, `"put"`)))
	want(t, unchecked, "did:web:a.example", Verifier{}, f.file(wrap("did:web:a.example")))
}

func TestTies(t *testing.T) {
	f, key := newFolder(t), newKey()
	file := func(n int) string { return f.named(fmt.Sprint(n, ".json"), fmt.Appendf(nil, "{ \"n\": %d }\n", n)) }
	hash := func(n int) string { return testenv.Must(agentreceipt.Hash(testenv.File(t, file(n)))) }
	chain := extend(nil, key, agentreceipt.Claims{ParametersHash: hash(1), ResponseHash: hash(2)}, agentreceipt.Claims{}, agentreceipt.Claims{ParametersHash: hash(3), ResponseHash: hash(4)})
	attestation, answer := call(newGate(), "", `{"n":3}`, `{"n":4}`)
	other, otherAnswer := call(newGate(), "", `{"n":1}`, `{"n":2}`)
	for _, paths := range [][]string{{f.file(lines(chain...))}, f.each(chain...), f.each(answer, attestation, other, otherAnswer)} {
		want(t, valid, "", Verifier{Input: file(3), Output: file(4)}, paths...)
		want(t, invalid, "output of another action", Verifier{Input: file(1), Output: file(4)}, paths...)
		want(t, invalid, "none of the evidence commits", Verifier{Input: file(4)}, paths...)
		want(t, unchecked, "no statement", Verifier{Content: file(1)}, paths...)
	}
	want(t, valid, "", Verifier{Input: file(1)}, f.file(chain[0]))
	if o := want(t, invalid, "hashes to", Verifier{Input: file(3)}, f.file(chain[0])); len(o.findings) != 1 {
		t.Errorf("got %+v", o.findings)
	}
	want(t, unchecked, "has no hash", Verifier{Input: file(1)}, f.file(chain[1]))
	want(t, unchecked, "no receipt has a hash", Verifier{Output: file(1)}, f.each(statementOf([]byte("a")), statementOf([]byte("b")))...)
	want(t, unchecked, "--input: open", Verifier{Input: f.dir + "/missing"}, f.file(chain[0]))

	digest := sha256.Sum256(testenv.File(t, file(1)))
	envelope := testenv.Must(scitt.Sign(key, scitt.Header{Feed: "f", PayloadHash: crypto.SHA256}, digest[:])).Bytes()
	statements := f.each(envelope, statementOf(testenv.File(t, file(2))))
	want(t, valid, "", Verifier{Content: file(1)}, statements...)
	want(t, valid, "", Verifier{Content: file(2)}, statements...)
	want(t, invalid, "none of the evidence commits", Verifier{Content: file(3)}, statements...)
	saved := Verifier{Content: f.file(append([]byte("\ufeff"), indented(answer)...))}
	want(t, valid, "", saved, f.file(statementOf(answer)))
	want(t, valid, "", saved, f.each(statementOf(answer), statementOf(other))...)
	want(t, invalid, "what was signed", saved, f.file(statementOf(otherAnswer)))
}

// A gauge notes the live heap at a chain's last receipt, when most is held.
type gauge struct {
	told
	last int
	heap uint64
}

func liveHeap() uint64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // pools outlive one
	runtime.ReadMemStats(&stats)
	return stats.HeapAlloc
}

func (g *gauge) Link(l Link) {
	if l.Index == g.last {
		g.heap = liveHeap()
	}
}

// longChain returns a file with a chain of n receipts, newest first if reversed.
func longChain(t testing.TB, n int, reversed bool) string {
	chain := extend(nil, newKey(), plain(n)...)
	if reversed {
		slices.Reverse(chain)
	}
	return newFolder(t).file(lines(chain...))
}

func heapFor(t testing.TB, path string, n int) int64 {
	before, g := liveHeap(), &gauge{last: n - 1}
	if tally := testenv.Must((&Verifier{Out: g}).Run(t.Context(), []string{path})); tally[valid] != 1 || g.heap == 0 {
		t.Fatalf("got %v", tally)
	}
	return int64(g.heap - before)
}

func TestAChainIsNotHeldInMemory(t *testing.T) {
	const n = 1000
	if heap := heapFor(t, longChain(t, n, true), n); heap > 300*n {
		t.Errorf("%d receipts took %d bytes", n, heap)
	}
}

func BenchmarkLongChain(b *testing.B) {
	path := longChain(b, 100_000, false)
	for b.Loop() {
		b.ReportMetric(float64(heapFor(b, path, 100_000))/1e6, "live-MB")
	}
}

func TestShelf(t *testing.T) {
	f := newFolder(t)
	for _, temporary := range []string{f.dir, f.dir + "/missing"} {
		t.Setenv("TMPDIR", temporary)
		var s shelf
		var slots []slot
		text := func(i int) []byte { return bytes.Repeat([]byte{byte(i)}, spoolBytes/3+i) }
		for i := range 8 {
			d := Document{Path: "pipe"}
			d.Data = text(i)
			slots = append(slots, testenv.Must(s.put(d)))
		}
		for i, at := range slots {
			if d := s.get(at); d.Err != nil || !bytes.Equal(d.Data, text(i)) {
				t.Errorf("document %d came back otherwise: %v", i, d.Err)
			}
		}
		if s.close(); len(testenv.Must(os.ReadDir(f.dir))) > 0 {
			t.Error("a temporary file was left")
		}
	}
	var s shelf
	defer s.close()
	d := Document{Path: f.named("a", []byte("old")), origin: origin{onDisk: true}}
	d.Data = []byte("old")
	at := testenv.Must(s.put(d))
	f.named("a", []byte("new"))
	testenv.WantError(t, s.get(at).Err, "changed while it was read")
}
