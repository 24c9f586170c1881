package agentreceipt

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/pkg/receipt"
)

func verifyAll(chain ...[]byte) ChainResult { return VerifyChain(slices.Values(chain), ChainOptions{}) }

func wantBreak(t *testing.T, result ChainResult, index int, cause Cause) {
	t.Helper()
	if b := result.Break; b == nil || b.Index != index || b.Cause != cause || result.Report.Verdict() != receipt.Invalid {
		t.Errorf("got %s with the break %+v, want %s at %d", result.Report.Verdict(), b, cause, index)
	}
}

func TestBreaks(t *testing.T) {
	agent, other := newKey(), newKey()
	c := extend(nil, agent, make([]Claims, 3)...)
	forged := func(i int, path, json string) []byte { return resign(agent, edit(c[i], path, json)) }
	ended := forged(0, ".chain.terminal", "true")
	for name, test := range map[string]struct {
		chain [][]byte
		index int
		cause Cause
	}{
		"head cut off":   {c[1:], 0, CauseSequence},
		"one left out":   {[][]byte{c[0], c[2]}, 1, CauseSequence},
		"swapped":        {[][]byte{c[0], c[2], c[1]}, 1, CauseSequence},
		"repeated":       {[][]byte{c[0], c[1], c[1]}, 2, CauseSequence},
		"linked gap":     {[][]byte{c[0], forged(1, ".chain.sequence", "3")}, 1, CauseSequence},
		"rewritten":      {[][]byte{c[0], forged(1, ".outcome.status", `"failure"`), c[2]}, 2, CauseHashLink},
		"altered":        {[][]byte{c[0], edit(c[1], ".outcome.status", `"failure"`), c[2]}, 1, CauseReceipt},
		"malformed":      {[][]byte{c[0], c[1][:100], c[2]}, 1, CauseReceipt},
		"junk first":     {[][]byte{nil, c[0]}, 0, CauseReceipt},
		"another chain":  {[][]byte{c[0], forged(1, ".chain.chain_id", `"x"`)}, 1, CauseChainID},
		"another issuer": {[][]byte{c[0], resign(other, edit(edit(c[1], "issuer.id", quoted(other.DID())), "proof.verificationMethod", quoted(other.DID())))}, 1, CauseIssuer},
		"after terminal": {[][]byte{ended, forged(1, ".chain.previous_receipt_hash", quoted(hashPrefix+parse(ended).summary.Hash))}, 1, CauseAfterTerminal},
	} {
		t.Run(name, func(t *testing.T) {
			var each []ReceiptResult
			result := VerifyChain(slices.Values(test.chain), ChainOptions{Each: func(r ReceiptResult) { each = append(each, r) }})
			wantBreak(t, result, test.index, test.cause)
			if len(each) != len(test.chain) || result.Length != len(each) || each[test.index].Break != result.Break {
				t.Errorf("got %d results for %d receipts: %+v", len(each), len(test.chain), each)
			}
		})
	}
}

func TestLinkToEitherFormOfNulls(t *testing.T) {
	agent := newKey()
	first := resign(agent, edit(one(agent, Claims{}), ".outcome.error", "null"))
	second := extend([][]byte{first}, agent, Claims{})[1]
	asWritten := resign(agent, edit(second, ".chain.previous_receipt_hash", quoted(hashPrefix+parse(first).summary.Chain.AltHash)))
	wantValid(t, verifyAll(first, second).Report, WarnSignedNulls)
	wantValid(t, verifyAll(first, asWritten).Report, WarnSignedNulls)
}

func TestEnd(t *testing.T) {
	c := extend(nil, newKey(), Claims{}, Claims{Terminal: Interrupted})
	whole := verifyAll(c...)
	if whole.Status != Interrupted || verifyAll(c[0]).Status != Unknown {
		t.Errorf("got the statuses %s and %s", whole.Status, verifyAll(c[0]).Status)
	}
	wantValid(t, verifyAll(c[0]).Report)
	wantFault(t, verifyAll().Report, receipt.Unverified, CheckChain, "")
	for check, expect := range map[string]Expect{CheckLength: {Length: 2}, CheckFinalHash: {FinalHash: whole.FinalHash}, CheckTerminal: {Terminal: true}} {
		wantValid(t, VerifyChain(slices.Values(c), ChainOptions{Expect: expect}).Report)
		for n := range 2 {
			wantFault(t, VerifyChain(slices.Values(c[:n]), ChainOptions{Expect: expect}).Report, receipt.Invalid, check, "")
		}
	}
	wantFault(t, VerifyChain(slices.Values(c), ChainOptions{Expect: Expect{FinalHash: hashPrefix}}).Report, receipt.Invalid, CheckFinalHash, "")
}

func TestChainWarnings(t *testing.T) {
	agent := newKey()
	first := one(agent, Claims{IdempotencyKey: "k"})
	id := parse(first).summary.ID
	after := func(claims ...Claims) receipt.Report {
		return verifyAll(extend([][]byte{first}, agent, claims...)...).Report
	}
	wantValid(t, after(Claims{Reverses: id}, Claims{IdempotencyKey: "other"}))
	wantValid(t, after(Claims{IdempotencyKey: "k"}, Claims{IdempotencyKey: "k"}), WarnRepeatedKey)
	wantValid(t, after(Claims{Reverses: someID}), WarnBadReversal)
	wantValid(t, after(Claims{Reverses: id, Action: "data.api.write"}), WarnBadReversal)
	wantValid(t, after(Claims{Reverses: id, Status: "pending"}), WarnBadReversal, WarnPendingEnd)
	wantValid(t, after(Claims{Status: "pending", Terminal: Interrupted}))
	wantValid(t, after(Claims{Action: "a"}, Claims{Action: "b"}), WarnUnknownActionType)
	wantValid(t, after(slices.Repeat([]Claims{{Reverses: someID}}, maxWarnings+2)...), append(slices.Repeat([]string{WarnBadReversal}, maxWarnings), WarnOmitted)...)
	twin := resign(agent, edit(extend([][]byte{first}, agent, Claims{})[1], "id", quoted(id)))
	wantValid(t, verifyAll(first, twin).Report, WarnRepeatedID)
}

func TestNoKey(t *testing.T) {
	agent, next := newKey(), newKey()
	c := extend(extend(nil, agent, Claims{Issuer: "did:agent:a", NextKey: next.Public()}), next, Claims{})
	result := verifyAll(c...)
	wantFault(t, result.Report, receipt.Unverified, receipt.CheckSignature, CodeUnresolvableDID)
	wantSkipped(t, result.Report, receipt.CheckSignature, "key")
	if result.Break != nil || len(result.Report.Signatures) > 0 {
		t.Errorf("an unchecked rotation counted: %+v", result)
	}
	wantBreak(t, verifyAll(c[0], c[0]), 1, CauseSequence)
}

func TestRotation(t *testing.T) {
	first, second, third := newKey(), newKey(), newKey()
	// Long enough for some receipts to be checked before the rotation is known, and some after.
	c := extend(nil, first, Claims{}, Claims{NextKey: second.Public()})
	c = extend(c, second, append(make([]Claims, 60), Claims{NextKey: third.Public()})...)
	c = extend(c, third, Claims{})
	result := verifyAll(c...)
	wantValid(t, result.Report)
	if len(result.Report.Signatures) != 3 {
		t.Errorf("got the signatures %+v, want one for each key", result.Report.Signatures)
	}
	for _, i := range []int{2, 55, len(c) - 1} {
		wantBreak(t, verifyAll(slices.Concat(c[:i], [][]byte{resign(first, c[i])})...), i, CauseReceipt)
	}

	for name, rotation := range map[string][]byte{
		"signed by the new key": resign(second, c[1]),
		"old fingerprint":       resign(first, edit(c[1], ".keyRotation.old_key_fingerprint", quoted(someHash))),
		"new fingerprint":       resign(first, edit(c[1], ".keyRotation.new_key_fingerprint", quoted(someHash))),
		"algorithm":             resign(first, edit(c[1], ".keyRotation.new_algorithm", `"ml-dsa-65"`)),
		"short key": resign(first, edit(edit(c[1], ".keyRotation.new_public_key", `"uAA"`),
			".keyRotation.new_key_fingerprint", quoted(fingerprint([]byte{0})))),
	} {
		t.Run(name, func(t *testing.T) {
			result := verifyAll(c[0], rotation, c[2])
			wantBreak(t, result, 1, CauseReceipt)
			if len(result.Report.Signatures) != 1 {
				t.Errorf("the new key was accepted: %+v", result.Report.Signatures)
			}
		})
	}
}

func TestDelegation(t *testing.T) {
	planner, worker := newKey(), newKey()
	parent := extend(nil, planner, Claims{Issuer: "did:agent:a", ChainID: "p"}, Claims{})
	opts := trusting("did:agent:a", planner.Public())
	link := func(signer, chain, id string) Claims {
		return Claims{Parent: &receipt.Delegation{Signer: signer, Chain: chain, Receipt: id}}
	}
	id := parse(parent[1]).summary.ID
	good := link("did:agent:a", "p", id)
	verify := func(opts receipt.Options, parent [][]byte, claims ...Claims) receipt.Report {
		return VerifyChain(slices.Values(extend(nil, worker, claims...)), ChainOptions{Options: opts, Parent: slices.Values(parent)}).Report
	}
	wantValid(t, verify(opts, parent, good, Claims{}, good))
	wantSkipped(t, verifyAll(one(worker, good)).Report, CheckDelegation, "parent")
	wantSkipped(t, parse(one(worker, good)).Verify(opts), CheckDelegation, "parent")
	wantFault(t, verify(receipt.Options{}, parent, good), receipt.Unverified, CheckDelegation, CodeUnresolvableDID)
	wantFault(t, verify(trusting("did:agent:a", worker.Public()), parent, good), receipt.Invalid, CheckDelegation, CodeInvalidSignature)
	wantFault(t, verify(opts, parent[1:], good), receipt.Invalid, CheckDelegation, "")
	for want, claims := range map[string][]Claims{
		"does not claim":    {{}},
		"has no receipt":    {link("did:agent:a", "p", someID)},
		"parent_chain_id":   {link("did:agent:a", "q", id)},
		"the delegator":     {link("did:agent:b", "p", id)},
		"the principal is":  {{Parent: good.Parent, Principal: "did:web:example.org"}},
		"principal changes": {good, {Principal: "did:web:example.org"}},
		"second parent":     {good, link("did:agent:a", "p", someID)},
	} {
		report := verify(opts, parent, claims...)
		wantFault(t, report, receipt.Invalid, CheckDelegation, "")
		testenv.WantError(t, report.Err(), want)
	}
}

func TestChainOfStoredSummaries(t *testing.T) {
	receipts := extend(nil, newKey(), Claims{}, Claims{NextKey: newKey().Public(), Terminal: Complete})
	var chain Chain
	for _, data := range receipts {
		var stored receipt.Summary
		testenv.OK(t, json.Unmarshal(testenv.Must(json.Marshal(parse(data).Summary())), &stored))
		chain.Add(stored)
	}
	wantValid(t, chain.Result(Expect{Length: 2, FinalHash: strings.TrimPrefix(verifyAll(receipts...).FinalHash, hashPrefix), Terminal: true}).Report)
	chain.Add(receipt.Summary{})
	wantBreak(t, chain.Result(Expect{}), 2, CauseReceipt)
}

const longChain = 100_000

func liveHeap() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

func TestChainStaysSmall(t *testing.T) {
	var chain Chain
	before, previous := liveHeap(), ""
	for i := range int64(longChain) {
		name := fmt.Sprintf("%0100d", i)
		chain.Add(receipt.Summary{ID: name, Hash: name, Chain: &receipt.Link{Sequence: i + 1, Previous: previous, IdempotencyKey: name}})
		previous = name
	}
	if each := (liveHeap() - before) / longChain; each > 80 {
		t.Errorf("the chain keeps %.0f bytes for each receipt", each)
	}
	wantValid(t, chain.Result(Expect{Length: longChain}).Report)
}

// BenchmarkVerifyChain streams a chain from a file. Every receipt has its own
// idempotency key, which is the worst case for memory.
func BenchmarkVerifyChain(b *testing.B) {
	file := testenv.Must(os.Create(filepath.Join(b.TempDir(), "chain.jsonl")))
	defer file.Close()
	agent := newKey()
	var previous *string
	for i := range int64(longChain) {
		c := Claims{Issuer: agent.DID(), ChainID: "c", Principal: user, Action: read, IdempotencyKey: strconv.FormatInt(i, 10)}
		data := testenv.Must(sign(agent, c, i+1, previous))
		previous = new(hashPrefix + parse(data).summary.Hash)
		testenv.Must(file.Write(append(data, '\n')))
	}
	lines := func(yield func([]byte) bool) {
		testenv.Must(file.Seek(0, 0))
		for scanner := bufio.NewScanner(file); scanner.Scan(); {
			if !yield(bytes.Clone(scanner.Bytes())) {
				return
			}
		}
	}
	var peak float64
	for b.Loop() {
		result := VerifyChain(lines, ChainOptions{Expect: Expect{Length: longChain}, Each: func(r ReceiptResult) {
			if (r.Index+1)%5000 == 0 {
				peak = max(peak, liveHeap())
			}
		}})
		testenv.OK(b, result.Report.Err())
	}
	b.ReportMetric(peak/1e6, "peak-live-MB")
	b.ReportMetric(float64(b.N)*longChain/b.Elapsed().Seconds(), "receipts/s")
}

// Only the receipts of a chain, from its start and in order, can be valid.
func FuzzChainOrder(f *testing.F) {
	agent, next := newKey(), newKey()
	receipts := extend(extend(nil, agent, Claims{}, Claims{NextKey: next.Public()}), next, Claims{}, Claims{Terminal: Complete})
	pool := slices.Concat(receipts, [][]byte{resign(agent, receipts[2]), resign(next, receipts[0]), nil})
	f.Add([]byte{0, 1, 2, 3})
	f.Add([]byte{0, 1, 4, 3})
	f.Fuzz(func(t *testing.T, picks []byte) {
		var chain [][]byte
		for _, pick := range picks[:min(len(picks), 8)] {
			chain = append(chain, pool[int(pick)%len(pool)])
		}
		want := len(chain) > 0 && slices.EqualFunc(chain, receipts[:min(len(chain), len(receipts))], bytes.Equal)
		if result := verifyAll(chain...); (result.Report.Err() == nil) != want {
			t.Errorf("the order %v gave %v", picks, result.Report.Err())
		}
	})
}
