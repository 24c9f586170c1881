package receipt_test

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/verify"
)

func TestOthersJSONIsOpaque(t *testing.T) {
	for _, text := range []string{
		`{"@context": ["https://www.w3.org/ns/credentials/v2"], "id": "urn:receipt:17", "type": ["VerifiableCredential", "Sale"], "credentialSubject": {"total": 3}}`,
		`{"id": "urn:receipt:18", "credentialSubject": {"action": "refund", "chain": {"previous_receipt_hash": "00"}}}`,
		`{"type": "AgentReceipt", "agency": "Travel Ltd", "commission": 12}`,
		`{"@context": ["https://agentreceipts.ai/context/v2"], "type": ["VerifiablePresentation"], "verifiableCredential": []}`,
		`{"action": "build", "outputs_hash": "00", "credential_ref": "ci", "timestamp": 1, "signature": "00"}`,
		`{"agentDid": "did:web:a", "taskHash": "00", "reward": 5, "timestamp": 1, "signature": "00"}`,
		`{"version": 1, "alg": "ES256", "backLink": {}, "receiptAsserted": {}, "decisionDerived": {}, "signature": "00"}`,
		`{"version": 1, "alg": "ES256", "plannerDeclared": {}, "issuerAsserted": {}, "decisionDerived": {}, "signature": "00"}`,
		`{"version": 3, "outcomeDerived": true}`,
		`{"plannerDeclared": "2026-01-31", "project": "bridge"}`,
	} {
		o := receipt.ReadOutline([]byte(text))
		if !slices.ContainsFunc(formats(), func(f receipt.Format) bool { return f.Resembles(o) }) {
			t.Errorf("this is no test, since it resembles nothing: %s", text)
		}
		if got := verify.FormatOf([]byte(text)); got != "" {
			t.Errorf("taken for %s: %s", got, text)
		}
	}
}

func TestABrokenReceiptIsNoLookalike(t *testing.T) {
	for _, sample := range samples(t) {
		damaged := [][]byte{sample[:len(sample)-1], sample[:len(sample)*2/3]}
		for f := range fields(sample) {
			damaged = append(damaged, f.with(""), f.with("null"), f.with(`"x"`), f.with("[1,"))
		}
		for _, data := range damaged {
			o := receipt.ReadOutline(data)
			if slices.ContainsFunc(formats(), func(f receipt.Format) bool { return f.Resembles(o) && f.Lookalike(o) }) {
				t.Errorf("it would be opaque: %s", data)
			}
		}
	}
}

func TestALaterVersionCouldNotBeChecked(t *testing.T) {
	all := samples(t)
	for _, data := range [][]byte{
		tree(all[1]).With("version", jsontree.Text("0.12.0")).Compact(),
		tree(all[4]).With("version", jsontree.Int(2)).With("more", jsontree.Int(1)).Compact(),
		tree(all[5]).With("version", jsontree.Int(2)).Compact(),
		bytes.ReplaceAll(all[5], []byte("ES256"), []byte("EdDSA")),
	} {
		if report := check(data, receipt.Options{}); report.Verdict() != receipt.Unverified || !errors.Is(report.Err(), errors.ErrUnsupported) {
			t.Errorf("got %s: %v", report.Verdict(), report.Err())
		}
	}
	if got := check(bytes.ReplaceAll(all[5], []byte("ES256"), []byte("none")), receipt.Options{}).Verdict(); got != receipt.Invalid {
		t.Errorf("alg none is %s", got)
	}
}
