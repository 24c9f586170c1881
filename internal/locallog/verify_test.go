package locallog

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"errors"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/fingerprint"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

func wantFault(t *testing.T, r *Result, record uint64, detail string) {
	t.Helper()
	if f := r.FirstFault; r.Verdict != receipt.Invalid || f == nil || f.Record != record || !strings.Contains(f.Detail, detail) {
		t.Errorf("got %s and %v, want a fault at record %d that mentions %q", r.Verdict, f, record, detail)
	}
}

func tampered(data []byte) []byte {
	return bytes.Replace(data, []byte("summarise"), []byte("summarize"), 1)
}

func TestRefusalChangesNothing(t *testing.T) {
	l, key := newLog(t), testlog.Key()
	good := testlog.Outcome(key)
	for _, exists := range []bool{false, true} {
		before, _ := os.ReadFile(l.Path)
		for _, bad := range [][]byte{tampered(good), []byte("{}"), []byte("a\nb"), nil, make([]byte, MaxRecordBytes+1)} {
			_, err := l.Append(good, bad, good)
			after, readErr := os.ReadFile(l.Path)
			if refusal, ok := errors.AsType[*Refusal](err); !ok || refusal.Document != 1 || !bytes.Equal(before, after) || (readErr == nil) != exists {
				t.Errorf("%.20q: got %v, and the file went from %d bytes to %d (%v)", bad, err, len(before), len(after), readErr)
			}
		}
		l.add(t, good)
		l.replace(t, append(l.read(t), "receipt 20"...))
	}
}

func TestSeals(t *testing.T) {
	s, stranger := newSample(t), testlog.Key()
	if r := judge(t, s.data, sealedBy(s.key)); r.Verdict != receipt.Valid || r.Records != 4 || r.Seals != 1 || r.Unsealed != 1 || r.TornWrites != 1 {
		t.Errorf("got %+v", r)
	}
	if r := judge(t, s.data, Options{}); r.Verdict != receipt.Valid || r.Seals != 0 || r.Unsealed != 4 {
		t.Errorf("a seal whose key was not given counts: %+v", r)
	}
	wantFault(t, judge(t, s.data, sealedBy(stranger)), 3, "not a trusted key")
	opts := sealedBy(s.key)
	opts.RequireSeal = true
	wantFault(t, judge(t, s.data, opts), 3, "no trusted seal")

	l := newLog(t)
	l.replace(t, s.data)
	_, err := l.Seal(testenv.Must(identity.Generate(identity.P256)).Crypto(), true)
	testenv.WantError(t, err, "Ed25519")
	opts.Kept = [][]byte{testenv.Must(l.Seal(s.key.Crypto(), true))}
	if r := judge(t, l.read(t), opts); r.Verdict != receipt.Valid || !r.Closed || r.Records != 4 {
		t.Errorf("got %+v", r)
	}
	if _, err := l.Append(testlog.Outcome(s.key)); !errors.Is(err, ErrClosed) {
		t.Errorf("appending to a closed log: %v", err)
	}
	wantFault(t, judge(t, append(l.read(t), 'r'), opts), 5, "follows the final seal")
	opts.RequireSeal = false
	wantFault(t, judge(t, s.data, opts), 4, "truncated")
}

// A forger here knows the format, and gets every checksum and commit right.
func TestForgeries(t *testing.T) {
	l, key := newLog(t), testlog.Key()
	l.Origin = "plant/7"
	l.add(t, testlog.Outcome(key), testlog.Outcome(key), testlog.Outcome(key))
	signed := testenv.Must(l.Seal(key.Crypto(), false))
	r := testenv.Must(recordsOf(l.read(t)))
	forged := func(s *seal, records ...Record) []byte {
		testenv.OK(t, os.Remove(l.Path))
		if l.forge(t, records...); s != nil {
			testenv.OK(t, l.write(0, func(w *writer) error { w.line(marshal(kindSeal, *s)); return nil }))
		}
		return l.read(t)
	}
	original, opts := &seal{key.Public(), string(signed)}, sealedBy(key)
	if result := judge(t, forged(original, r...), opts); result.Verdict != receipt.Valid || result.Unsealed != 0 {
		t.Fatalf("a faithful copy: %+v", result)
	}
	backdated := r[1]
	backdated.Time = backdated.Time.Add(-time.Hour)
	wantFault(t, judge(t, forged(original, r[0], r[2]), opts), 2, "that it sealed")
	wantFault(t, judge(t, forged(original, r[1], r[0], r[2]), opts), 3, "that it sealed")
	wantFault(t, judge(t, forged(original, r[0], backdated, r[2]), opts), 3, "that it sealed")
	wantFault(t, judge(t, forged(nil, r[0], NewRecord(tampered(r[1].Data)), r[2]), opts), 1, "signature")
	wantFault(t, judge(t, forged(nil, r[0], Record{Kind: kindClose, Data: []byte("final")}), opts), 2, "without a seal")
	resealed := testenv.Must(testenv.Must(scitt.ParseCheckpoint(signed)).Sign(testlog.Key()))
	wantFault(t, judge(t, forged(&seal{key.Public(), string(resealed)}, r...), opts), 3, "seal is not good")

	opts.Kept = [][]byte{signed}
	wantFault(t, judge(t, forged(nil, r[:2]...), opts), 2, "truncated")
	wantFault(t, judge(t, forged(nil, r[1], r[0], r[2], r[2]), opts), 3, "rewritten")
	l.Origin = "plant/8"
	wantFault(t, judge(t, forged(nil, r...), opts), 3, "of the log plant/7")
	wantFault(t, judge(t, forged(original, r...), opts), 3, "mixed")
}

func TestInterleavedChainsWithRotation(t *testing.T) {
	l := newLog(t)
	a, keys := chain(6, 1, 3)
	b, _ := chain(6, 0)
	for i := range 4 {
		l.add(t, a[i])
		l.add(t, testlog.Wrap(keys[0], "feed", b[i]).Bytes())
	}
	l.add(t, testlog.Wrap(keys[0], "feed", a[4]).Bytes(), b[4], b[5])
	good := l.read(t)
	if r := judge(t, good, Options{}); r.Verdict != receipt.Valid || r.Chains != 2 || r.Records != 11 {
		t.Fatalf("got %+v", r)
	}

	// The same receipt as a[5] but for its signature, which is by the first key.
	doc := testenv.Must(jsontree.Parse(a[5]))
	signature := testenv.Must(keys[0].Sign(identity.EdDSA, doc.Without("proof").Canonical()))
	stale := doc.With("proof", doc.Get("proof").With("proofValue", jsontree.Text("u"+base64.RawURLEncoding.EncodeToString(signature)))).Compact()
	s := NewRecord(a[0]).Summary()
	for want, bad := range map[string][]byte{
		"sequence 5 follows sequence 5": a[4],
		"sequence 6 follows sequence 6": b[5],
		"an earlier key signed":         stale,
		"key of a chain":                testenv.Must(scitt.Sign(keys[2], scitt.Header{Issuer: s.Signer, Feed: "feed", KeyID: []byte("k")}, a[5])).Bytes(),
		"previous_receipt_hash":         following(keys[2], following(keys[2], a[3], agentreceipt.Claims{Action: "data.api.write"}), agentreceipt.Claims{Action: "data.api.read"}),
	} {
		l.replace(t, good)
		_, err := l.Append(bad)
		testenv.WantError(t, err, want)
		l.forge(t, NewRecord(bad))
		wantFault(t, judge(t, l.read(t), Options{}), 11, want)
	}

	l.replace(t, good)
	l.add(t, following(keys[2], a[4], agentreceipt.Claims{Action: "data.api.read", Terminal: agentreceipt.Complete}))
	_, err := l.Append(a[5])
	testenv.WantError(t, err, "after terminal")
}

func TestChainGoesOnFromAnotherLog(t *testing.T) {
	l := newLog(t)
	receipts, _ := chain(3)
	l.add(t, receipts[1:]...)
	if r := judge(t, l.read(t), Options{}); r.Verdict != receipt.Valid || len(r.Warnings) != 1 || r.Warnings[0].Code != "partial_chain" {
		t.Errorf("got %+v", r)
	}
}

func TestFingerprintIsJudgedAtItsAppend(t *testing.T) {
	l, then := newLog(t), time.Now().AddDate(-3, 0, 0).Truncate(time.Second)
	header := scitt.Header{Feed: "feed", Fingerprint: testenv.Must((&fingerprint.Fingerprint{CCS: 1, Time: then}).Encode())}
	statement := testenv.Must(scitt.Sign(testlog.Key(), header, []byte("text"))).Bytes()
	_, err := l.Append(statement)
	testenv.WantError(t, err, verify.CheckFingerprintAge)
	l.Options.Now = then.Add(time.Minute)
	l.add(t, statement)
	testenv.OK(t, judge(t, l.read(t), Options{}).Err())
	l.forge(t, Record{KindStatement, time.Now(), statement})
	wantFault(t, judge(t, l.read(t), Options{}), 1, verify.CheckFingerprintAge)
}

func TestProofs(t *testing.T) {
	l, key := newLog(t), testlog.Key()
	receipts, _ := chain(7, 1, 3)
	verdict := func(proof []byte, opts Options) receipt.Verdict {
		return testenv.Must(VerifyProof(proof, opts)).Verdict
	}
	var proof []byte
	for size, data := range receipts {
		l.add(t, data)
		_, err := inMemory(l.read(t)).Prove(uint64(size))
		testenv.WantError(t, err, "no seal covers")
		testenv.Must(l.Seal(key.Crypto(), size == len(receipts)-1))
		for i := range size + 1 {
			proof = testenv.Must(inMemory(l.read(t)).Prove(uint64(i)))
			if r := testenv.Must(VerifyProof(proof, sealedBy(key))); r.Verdict != receipt.Valid || r.Inclusion.Index != uint64(i) || r.Receipt.Chain.Sequence != int64(i+1) || !IsProof(proof) {
				t.Fatalf("record %d of %d: %v", i, size+1, r.Err())
			}
		}
	}
	if a, b := verdict(proof, Options{}), verdict(proof, sealedBy(testlog.Key())); a != receipt.Unverified || b != receipt.Invalid {
		t.Errorf("with no key: %s; with another key: %s", a, b)
	}
	for name, change := range map[string]func(*proofFile){
		"another record":    func(p *proofFile) { p.Record = p.Record[:29] + string(receipts[5]) },
		"another time":      func(p *proofFile) { p.Record = strings.Replace(p.Record, " 2", " 1", 1) },
		"another index":     func(p *proofFile) { p.Inclusion = strings.Replace(p.Inclusion, "index 6", "index 7", 1) },
		"a rotation less":   func(p *proofFile) { p.Rotations = p.Rotations[1:] },
		"rotations swapped": func(p *proofFile) { slices.Reverse(p.Rotations) },
		"no rotation":       func(p *proofFile) { p.Rotations = []string{p.Record} },
		"no version":        func(p *proofFile) { p.Version = 0 },
	} {
		var p proofFile
		testenv.OK(t, json.Unmarshal(proof, &p))
		change(&p)
		if got := verdict(testenv.Must(json.Marshal(p)), sealedBy(key)); got != receipt.Invalid {
			t.Errorf("%s: %s", name, got)
		}
	}
}

// BenchmarkVerify reports the most live heap while a log of
// SCITTD_BENCH_RECORDS receipts is verified. Half of them form one chain.
func BenchmarkVerify(b *testing.B) {
	n := testenv.Must(strconv.Atoi(cmp.Or(os.Getenv("SCITTD_BENCH_RECORDS"), "10000")))
	l, claims := newLog(b), agentreceipt.Claims{Action: "data.api.read"}
	first, keys := chain(1)
	for last, done := first[0], 0; done < n; {
		var records []Record
		for ; done < n && len(records) < 1000; done += 2 {
			records = append(records, Record{Kind: KindReceipt, Data: last}, Record{Kind: KindReceipt, Data: testlog.Outcome(keys[0])})
			last = following(keys[0], last, claims)
		}
		l.forge(b, records...)
	}
	f := testenv.Must(Open(l.Path))
	defer f.Close()
	var peak uint64
	opts := Options{Each: func(index uint64, _ Record, _ *verify.Result) {
		if index%1000 == 999 {
			var m runtime.MemStats
			runtime.GC()
			runtime.ReadMemStats(&m)
			peak = max(peak, m.HeapAlloc)
		}
	}}
	for b.Loop() {
		if r := testenv.Must(f.Verify(b.Context(), opts)); r.Verdict != receipt.Valid || r.Records < uint64(n) {
			b.Fatal(r.Records, r.Err())
		}
	}
	b.ReportMetric(float64(peak)/(1<<20), "peak-heap-MiB")
	b.ReportMetric(float64(n*b.N)/b.Elapsed().Seconds(), "records/s")
}
