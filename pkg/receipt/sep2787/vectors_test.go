package sep2787

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
)

// trusting returns options with every key and secret in a directory.
func trusting(t *testing.T, issuer, dir string) receipt.Options {
	keys := identity.Keyring{}
	for _, path := range testenv.Vectors(t, dir+"/*.pem") {
		keys.Add(issuer, testenv.Must(identity.ParsePublicKey(testenv.File(t, path))))
	}
	return receipt.Options{Keys: keys, Secrets: map[string][][]byte{issuer: {testenv.Vector(t, dir+"/hs256_secret.bin")}}}
}

func wantChecks(t *testing.T, name string, report *receipt.Report, expected jsontree.Value) {
	t.Helper()
	checks := map[string]string{
		"signature_ok": receipt.CheckSignature, "attestation_signature_ok": CheckAttestationSignature, "back_link_ok": CheckBackLink,
		"result_commitment_ok": CheckResult, "args_commitment_ok": CheckArguments, "ttl_ok": CheckExpiry,
	}
	results := map[string]receipt.Result{"true": receipt.Passed, "false": receipt.Failed, "null": receipt.NotChecked}
	redacted, verdict := expected.Get("projection_match").Text == "false", receipt.Valid
	for _, m := range expected.Without("projection_match").Members {
		want := results[m.Value.Text]
		if want == receipt.Failed {
			verdict = receipt.Invalid
		}
		if redacted && checks[m.Name] == CheckResult {
			want = receipt.NotChecked
		}
		if got := report.Check(checks[m.Name]); got.Result != want {
			t.Errorf("%s: %s is %+v, want %s", name, m.Name, got, want)
		}
	}
	if report.Verdict() != verdict || warned(report, "not_bound") != redacted {
		t.Errorf("%s: %s with the warnings %v", name, report.Verdict(), report.Warnings)
	}
}

func TestNormativeVectors(t *testing.T) {
	for set, files := range map[string][2]string{
		"receipts/sep2787/execution_receipt_v0":   {"receipt.json", "runtime_result.json"},
		"receipts/sep2787/sep2787_attestation_v0": {"attestation.json", "runtime_args.json"},
	} {
		opts := trusting(t, "issuer://test", set+"/keys")
		opts.Now = time.Date(2026, 5, 29, 10, 0, 30, 0, time.UTC)
		for _, dir := range testenv.Vectors(t, set+"/normative/*") {
			file := func(name string) []byte { return testenv.File(t, filepath.Join(dir, name)) }
			opts.Attestation = file("attestation.json")
			opts.Result, _ = os.ReadFile(filepath.Join(dir, files[1])) // absent where no commitment is checked
			wantChecks(t, filepath.Base(dir), verify(file(files[0]), opts), tree(string(file("expected.json"))))
		}
	}
}

func TestManifest(t *testing.T) {
	opts, checked := trusting(t, "issuer://proxy.example", "receipts/sep2787/generated/keys"), 0
	for _, c := range tree(string(testenv.Vector(t, "receipts/manifest.json"))).Get("cases").Items {
		if c.Get("format").Text != "sep2787" {
			continue
		}
		checked++
		file := func(role string) []byte {
			if name := c.Get("files", role).Text; name != "" {
				return testenv.Vector(t, "receipts/"+name)
			}
			return nil
		}
		if c.Get("expect", "parse_ok").Text == "false" {
			_, err := parse(file("receipt"))
			testenv.WantError(t, err, "unknown member")
			continue
		}
		opts.Attestation, opts.Result, opts.RefContent = file("attestation"), file("result"), file("ref_content")
		wantChecks(t, c.Get("id").Text, verify(file("receipt"), opts), c.Get("expect"))
	}
	if checked == 0 {
		t.Error("the manifest has no SEP-2787 case")
	}
}

func TestSigningReproducesTheReference(t *testing.T) {
	const dir = "receipts/sep2787/generated/"
	want := tree(string(testenv.Vector(t, dir+"hs256-decision-digest/receipt.json")))
	issuer := Issuer{ID: want.Get("receiptAsserted", "iss").Text, Secret: testenv.Vector(t, dir+"keys/hs256_secret.bin")}
	at := testenv.Must(ParseReceipt(want.Compact())).completedAt
	got, err := SignReceipt(issuer, testenv.Must(ParseAttestation(testenv.Vector(t, dir+"hs256-decision-digest/attestation.json"))), Outcome{
		Status: Errored, CompletedAt: at, IssuedAt: at, Nonce: want.Get("receiptAsserted", "nonce").Text,
		Result:         testenv.Must(CommitProjection(testenv.Vector(t, dir+"hs256-decision-digest/result.json"))),
		DecisionDigest: want.Get("outcomeDerived", "decisionDigest").Text,
	})
	if err != nil || string(tree(string(got)).Canonical()) != string(want.Canonical()) {
		t.Errorf("got %s, %v", got, err)
	}
}
