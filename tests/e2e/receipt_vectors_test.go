package e2e

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/pkg/receipt"
)

func receiptVector(t *testing.T, name string) jsontree.Value {
	return parseJSON(testenv.Vector(t, "receipts/"+name))
}

func wantCount(t *testing.T, got, want int) {
	t.Helper()
	if got != want {
		t.Errorf("ran %d cases, want %d", got, want)
	}
}

func wantJSON(t *testing.T, name string, got, want jsontree.Value) {
	t.Helper()
	if got.Kind == jsontree.Absent && want.Kind == jsontree.Null {
		return
	}
	if got.Kind != want.Kind || string(got.Canonical()) != string(want.Canonical()) {
		t.Errorf("%s is %s, want %s", name, got.Compact(), want.Compact())
	}
}

// wantExpected holds what verify printed against a vector's expectations.
func wantExpected(t *testing.T, result jsontree.Value, report *receipt.Report, expected jsontree.Value) {
	t.Helper()
	checks := map[string]string{
		"signature_ok": receipt.CheckSignature, "agent_signature_ok": receipt.CheckSignature, "caller_signature_ok": "caller_signature",
		"attestation_signature_ok": "attestation_signature", "back_link_ok": "back_link", "result_commitment_ok": "result_commitment",
		"args_commitment_ok": "args_commitment", "ttl_ok": "expiry", "parse_ok": "payload", "lifecycle_ok": "lifecycle",
		"chain_ok": "chain", "delegation_ok": "delegation",
	}
	if result.Get("kind").Text == "statement" {
		checks["signature_ok"] = "statement_signature"
	}
	redacted := expected.Get("projection_match").Text == "false"
	for _, m := range expected.Members {
		want := map[string]receipt.Result{"true": receipt.Passed, "false": receipt.Failed, "null": receipt.NotChecked}[m.Value.Text]
		switch m.Name {
		case "length", "status", "final_hash", "fingerprint":
			wantJSON(t, m.Name, result.Get(m.Name), m.Value)
		case "broken_at":
			wantJSON(t, m.Name, result.Get("break", "index"), m.Value)
		case "warnings":
			wantJSON(t, m.Name, jsontree.Int(int64(len(result.Get("warnings").Items))), m.Value)
		case "signed_bytes":
			wantJSON(t, "the digest", result.Get("receipt", "digest"), jsontree.Text(fmt.Sprintf("%x", sha256.Sum256([]byte(m.Value.Text)))))
		case "projection_match":
			if slices.ContainsFunc(report.Warnings, func(w receipt.Warning) bool { return w.Code == "not_bound" }) != redacted {
				t.Errorf("projection_match is %s, but the warnings are %v", m.Value.Text, report.Warnings)
			}
		default:
			if redacted && m.Name == "result_commitment_ok" {
				want = receipt.NotChecked
			}
			if got := report.Check(checks[m.Name]); got.Name == "" || got.Result != want {
				t.Errorf("%s: got %+v, want %s", m.Name, got, want)
			}
		}
	}
}

// registerReceipt wants a receipt admitted if it is good by itself. The log holds no
// HS256 secret, so it admits such a receipt only where unverified ones may go.
func (l pinnedLog) registerReceipt(w workspace, good bool, path string) {
	w.t.Helper()
	if !strings.Contains(string(testenv.File(w.t, path)), `"HS256"`) {
		l.register(w, good, "f", path)
		return
	}
	if answer := l.register(w, false, "f", path); answer.Get("reason").Text == "unverified" {
		id := l.register(w, true, "unverified", path).Get("id").Text
		if r := w.want(0, "query", "--json", "--url", l.url, "--feed", "unverified"); !regexp.MustCompile(id + `.*"unverified":true`).MatchString(r.Stdout) {
			w.t.Errorf("it is not marked as unverified: %v", r)
		}
	} else if good {
		w.t.Errorf("refused: %s", answer.Compact())
	}
}

func TestManifestVectors(t *testing.T) {
	t.Parallel()
	path := func(v jsontree.Value) string { return testenv.VectorPath(t, "receipts/"+v.Text) }
	cases := slices.DeleteFunc(receiptVector(t, "manifest.json").Get("cases").Items, func(c jsontree.Value) bool {
		return c.Get("kind").Text == "drift" || c.Get("kind").Text == "metrics"
	})
	wantCount(t, len(cases), 46)
	keyFlags, all := map[string][]string{}, pins{}
	for _, c := range cases {
		for _, k := range c.Get("keys").Items {
			id, flag := k.Get("identity").Text, "--secret"
			if k.Get("alg").Text != "HS256" {
				all[id], flag = append(all[id], path(k.Get("file"))), "--key"
			}
			keyFlags[c.Get("id").Text] = append(keyFlags[c.Get("id").Text], flag, id+"="+path(k.Get("file")))
		}
	}
	log := all.serve(t)
	// These are bad only beside another file, or beside other receipts, so a log admits them.
	badInContext := []string{"sep-ref-not-canonical", "sep-wrong-nonce", "ar-delegation-wrong-principal", "ar-rotation-old-key-reused"}
	for _, c := range cases {
		id, expected := c.Get("id").Text, c.Get("expect")
		t.Run(id, func(t *testing.T) {
			w, args, subject := newWorkspace(t), keyFlags[id], ""
			for _, f := range c.Get("files").Members {
				if slices.Contains([]string{"receipt", "statement", "chain"}, f.Name) {
					subject = path(f.Value)
				} else {
					args = append(args, "--"+strings.ReplaceAll(strings.TrimSuffix(f.Name, "_chain"), "_", "-"), path(f.Value))
				}
			}
			if now := c.Get("options", "now").Text; now != "" {
				args = append(args, "--now", now)
			}
			if length := expected.Get("length").Text; length != "" {
				args = append(args, "--expect-length", length)
			}
			valid := c.Get("valid").Text != "false" // where implementations disagree, we accept
			if c.Get("valid").Kind == jsontree.Null {
				expected = expected.Without("lifecycle_ok")
			}
			result, report := w.verify(valid, append(args, subject)...)
			wantExpected(t, result, report, expected)
			log.registerReceipt(w, valid || slices.Contains(badInContext, id), subject)
		})
	}
}

func TestSEP2787Vectors(t *testing.T) {
	t.Parallel()
	for set, files := range map[string][2]string{
		"execution_receipt_v0":   {"receipt.json", "runtime_result.json"},
		"sep2787_attestation_v0": {"attestation.json", "runtime_args.json"},
	} {
		set = "receipts/sep2787/" + set
		keys := pins{"issuer://test": testenv.Vectors(t, set+"/keys/*.pem")}
		log := keys.serve(t)
		for _, dir := range testenv.Vectors(t, set+"/normative/*") {
			t.Run(filepath.Base(dir), func(t *testing.T) {
				w, subject, expected := newWorkspace(t), filepath.Join(dir, files[0]), parseJSON(testenv.File(t, filepath.Join(dir, "expected.json")))
				args := append(keys.flags(), "--secret", "issuer://test="+testenv.VectorPath(t, set+"/keys/hs256_secret.bin"), "--now", "2026-05-29T10:00:30Z", subject)
				if files[0] == "receipt.json" {
					args = append(args, "--attestation", filepath.Join(dir, "attestation.json"))
				}
				if _, err := os.Stat(filepath.Join(dir, files[1])); err == nil {
					args = append(args, "--result", filepath.Join(dir, files[1]))
				}
				result, report := w.verify(!strings.HasPrefix(filepath.Base(dir), "neg_"), args...)
				wantExpected(t, result, report, expected)
				log.registerReceipt(w, expected.Get("signature_ok").Text == "true", subject)
			})
		}
	}
}

func TestCrossSDKVectors(t *testing.T) {
	t.Parallel()
	type sample struct {
		name, key         string
		document, expects jsontree.Value
		valid             bool
	}
	var samples []sample
	for _, path := range testenv.Vectors(t, "receipts/agent-receipts/cross-sdk/*_vectors.json") {
		file := parseJSON(testenv.File(t, path))
		key := file.Get("keys", "publicKey").Text
		for _, m := range file.Members {
			name := filepath.Base(path) + "/" + m.Name
			for _, member := range []string{"signed", "receipt", "receipts"} {
				if document := m.Value.Get(member); document.Kind != jsontree.Absent {
					samples = append(samples, sample{name, key, document, m.Value.With("sdkHash", jsontree.Text(file.Get("hashing", "receiptExpected").Text)), true})
				}
			}
			if member, malformed := map[string]string{"receipts": "receipt", "chains": "receipts"}[m.Name]; malformed {
				for _, c := range m.Value.Items {
					samples = append(samples, sample{name + "/" + c.Get("name").Text, key, c.Get(member), c, false})
				}
			}
		}
	}
	rotationHash := jsontree.Text("sha256:6983c9bd6fb24e844b90f7616315a914fdedc5fef8126e11d46149ba2f320457")
	samples = append(samples, sample{"rotation", "3d4017c3e843895a92b70aa74d1b7ebc9c982ccf2ec4968cc0cd55f12af4660c",
		receiptVector(t, "agent-receipts/rotation-event.json"), jsontree.Value{}.With("expectedReceiptHash", rotationHash), true})
	wantCount(t, len(samples), 21)

	all, keys, dir := pins{}, make([]pins, len(samples)), newWorkspace(t)
	for i, s := range samples {
		issuer := append(s.document.Items, s.document)[0].Get("issuer", "id").Text
		path := dir.file(fmt.Sprintf("%x.pub", sha256.Sum256([]byte(s.key))), []byte(s.key))
		keys[i], all[issuer] = pins{issuer: {path}}, append(all[issuer], path)
	}
	log := all.serve(t)
	for i, s := range samples {
		t.Run(s.name, func(t *testing.T) {
			w := newWorkspace(t)
			path := w.file("receipts.json", s.document.Compact())
			args := append(keys[i].flags(), path)
			if s.expects.Get("expectedValidWithRequireTerminal").Text == "true" {
				args = append(args, "--require-terminal")
			}
			result, _ := w.verify(s.valid, args...)
			if hash := s.expects.Get("expectedReceiptHash").Text + s.expects.Get("sdkHash").Text; hash != "" {
				wantJSON(t, "the hash", result.Get("receipt", "hash"), jsontree.Text(strings.TrimPrefix(hash, "sha256:")))
			}
			if count := s.expects.Get("expectedWarningCount"); count.Kind == jsontree.Number {
				wantJSON(t, "the warnings", jsontree.Int(int64(len(result.Get("warnings").Items))), count)
			}
			log.register(w, s.valid, "f", path)
		})
	}
}

// They are well formed, but no key is published.
func TestAgentReceiptExamples(t *testing.T) {
	t.Parallel()
	r := newWorkspace(t).want(2, "verify", testenv.VectorPath(t, "receipts/agent-receipts/examples"))
	if !strings.HasSuffix(r.Stdout, "0 valid, 0 invalid, 9 could not be checked\n") {
		t.Error(r)
	}
}

// The formats hash JSON in its RFC 8785 form, which shows in a new receipt.
func TestCanonicalFormVectors(t *testing.T) {
	t.Parallel()
	w := newWorkspace(t)
	w.want(0, "keygen")
	check := func(path string, canonical []byte) {
		r := w.want(0, "receipt", "new", "agent-receipt", "--key", "agent.pem", "--principal", "did:user:ops", "--action", "data.api.read", "--input", path)
		if !strings.Contains(r.Stdout, fmt.Sprintf(`"parameters_hash":"sha256:%x"`, sha256.Sum256(canonical))) {
			t.Errorf("the hash is not that of %s", canonical)
		}
	}
	for _, path := range testenv.Vectors(t, "receipts/rfc8785/input/*") {
		check(path, testenv.Vector(t, "receipts/rfc8785/output/"+filepath.Base(path)))
	}
	for _, c := range receiptVector(t, "agent-receipts/cross-sdk/canonicalization_vectors.json").Get("canonicalization_vectors").Items {
		check(w.file("input.json", c.Get("input").Compact()), []byte(c.Get("canonical").Text))
	}
}

func TestXAIPVectors(t *testing.T) {
	t.Parallel()
	w, file, keys := newWorkspace(t), receiptVector(t, "xaip/receipts-v1-vectors.json"), pins{}
	for _, party := range []string{"agent", "caller"} {
		key := file.Get("keys", party)
		keys[key.Get("did").Text] = []string{w.file(party+".pub", []byte(key.Get("publicKeySpkiHex").Text))}
		w.file(party+".key", []byte(key.Get("privateKeyPkcs8Hex").Text))
	}
	log := keys.serve(t)
	check := func(valid bool, r jsontree.Value) *receipt.Report {
		path := w.file("receipt.json", r.Compact())
		log.register(w, valid, "f", path)
		_, report := w.verify(valid, append(keys.flags(), path)...)
		return report
	}
	receipts := file.Get("receiptVectors").Items
	for _, c := range receipts {
		check(c.Get("expect", "agentSignatureValid").Text == "true", c.Get("receipt"))
	}
	good := receipts[0].Get("receipt")
	for _, c := range file.Get("rejectionVectors").Items {
		bad := good
		for _, m := range c.Get("receiptFragment").Members {
			bad = bad.With(m.Name, m.Value)
		}
		member, _, _ := strings.Cut(c.Get("mustReject").Text, " ")
		testenv.WantError(t, check(false, bad).Err(), "malformed", member)
	}
	for _, c := range file.Get("payloadVectors").Items {
		result, _ := w.verify(false, append(keys.flags(), w.file("unsigned.json", c.Get("fields").With("signature", jsontree.Text(strings.Repeat("00", 64))).Compact()))...)
		wantJSON(t, "the digest", result.Get("receipt", "digest"), jsontree.Text(fmt.Sprintf("%x", sha256.Sum256([]byte(c.Get("expectedPayload").Text)))))
	}
	for _, c := range file.Get("preimageVectors").Items {
		for _, m := range c.Members {
			if strings.HasPrefix(m.Name, "value") {
				r := w.want(0, "receipt", "new", "xaip", "--key", "agent.key", "--action", "a", "--input", w.file("task.json", m.Value.Compact()))
				wantJSON(t, c.Get("name").Text, parseJSON([]byte(r.Stdout)).Get("taskHash"), c.Get("expectedHash"))
			}
		}
	}

	// The same keys and claims make the very same receipt.
	w.want(0, "receipt", "new", "xaip", "--key", "agent.key", "--signer", good.Get("agentDid").Text, "--caller", good.Get("callerDid").Text,
		"--action", good.Get("toolName").Text, "--latency", good.Get("latencyMs").Text+"ms", "--time", good.Get("timestamp").Text, "--out", "made.json",
		"--input", w.file("task.json", file.Get("preimageVectors").Items[3].Get("value").Compact()),
		"--output", w.file("result.json", file.Get("preimageVectors").Items[1].Get("value").Compact()))
	r := w.want(0, "receipt", "cosign", "--key", "caller.key", "--signer", good.Get("callerDid").Text, "--agent-key", "agent.pub", "made.json")
	wantJSON(t, "the receipt", parseJSON([]byte(r.Stdout)), good)
}

func TestFingerprintVectors(t *testing.T) {
	t.Parallel()
	const dir = "behavioral-fingerprint/generated/"
	w := newWorkspace(t)
	measure := func(c jsontree.Value, probes []byte) jsontree.Value {
		return parseJSON([]byte(w.want(0, "fingerprint", "--json", "--probes", w.file("probes", probes),
			"--before", w.file("before", []byte(c.Get("before").Text)), "--after", w.file("after", []byte(c.Get("after").Text))).Stdout))
	}
	lexicons, scores := receiptVector(t, dir+"ghost-lexicon.json").Items, receiptVector(t, dir+"ccs.json").Items
	wantCount(t, len(lexicons)+len(scores), 11)
	for _, c := range lexicons {
		want := c.Get("expected").Without("stats")
		for _, rate := range []string{"vocabulary_decay_rate", "weighted_decay_rate"} {
			want = want.With(rate, c.Get("expected", "stats", rate))
		}
		wantJSON(t, c.Get("name").Text, measure(c, []byte("[]")).Get("lexicon"), want)
	}
	for _, c := range scores {
		wantJSON(t, c.Get("name").Text, measure(c, c.Get("probes").Compact()).Get("consistency"), c.Get("expected").Without("probe_count", "failed"))
	}
	w.verify(false, testenv.VectorPath(t, "receipts/"+dir+"demo-output.json"))
}
