package agentreceipt

import (
	"bytes"
	"crypto/x509"
	"encoding/json"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/scittd/scittd/internal/base/digest"
	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
)

const vectors = "receipts/agent-receipts/"

func vector(t *testing.T, name string) jsontree.Value { return tree(testenv.Vector(t, vectors+name)) }

// keyOf trusts a file's one key for the issuer of a receipt.
func keyOf(file, r jsontree.Value) receipt.Options {
	return trusting(r.Get("issuer", "id").Text, testenv.Must(identity.ParsePublicKey([]byte(file.Get("keys", "publicKey").Text))))
}

func chainOf(file, receipts jsontree.Value, expect Expect) ChainResult {
	var chain [][]byte
	for _, r := range receipts.Items {
		chain = append(chain, r.Compact())
	}
	return VerifyChain(slices.Values(chain), ChainOptions{Options: keyOf(file, receipts.Items[0]), Expect: expect})
}

func wantSigned(t *testing.T, data []byte, opts receipt.Options, hash string) {
	t.Helper()
	r, err := Parse(data)
	testenv.OK(t, err)
	if report := r.Verify(opts); report.Err() != nil || hashPrefix+r.Summary().Hash != hash {
		t.Errorf("got %v and the hash %s, want valid and %s", report.Err(), r.Summary().Hash, hash)
	}
}

func TestSDKVectors(t *testing.T) {
	for _, sdk := range []string{"go", "py", "ts"} {
		file := vector(t, "cross-sdk/"+sdk+"_vectors.json")
		signed := file.Get("signing", "signed")
		wantSigned(t, signed.Compact(), keyOf(file, signed), file.Get("hashing", "receiptExpected").Text)
	}
}

func TestVersionVectors(t *testing.T) {
	cases := 0
	for _, path := range testenv.Vectors(t, vectors+"cross-sdk/v0*_vectors.json") {
		file := tree(testenv.File(t, path))
		for _, m := range file.Members {
			t.Run(m.Name, func(t *testing.T) {
				switch c := m.Value; {
				case c.Get("receipt").Kind == jsontree.Object:
					wantSigned(t, c.Get("receipt").Compact(), keyOf(file, c.Get("receipt")), c.Get("expectedReceiptHash").Text)
				case c.Get("receipts").Kind == jsontree.Array:
					result := chainOf(file, c.Get("receipts"), Expect{Terminal: c.Get("expectedValidWithRequireTerminal").Text == "true"})
					testenv.OK(t, result.Report.Err())
					if want := jsontree.Read(c).Maybe("expectedWarningCount").Int(0); len(result.Warnings) != int(want) {
						t.Errorf("got the warnings %v, want %d", result.Warnings, want)
					}
				case m.Name == "responseHash":
					if got := testenv.Must(Hash(c.Get("redactedResponse").Compact())); got != c.Get("expectedHash").Text {
						t.Errorf("the response hashes to %s", got)
					}
				default:
					return
				}
				cases++
			})
		}
	}
	if cases != 11 {
		t.Errorf("found %d cases, want 11", cases)
	}
}

func TestCanonicalVectors(t *testing.T) {
	file := vector(t, "cross-sdk/canonicalization_vectors.json")
	for _, c := range file.Get("canonicalization_vectors").Items {
		if got := testenv.Must(Hash(c.Get("input").Compact())); got != hashPrefix+digest.Hex([]byte(c.Get("canonical").Text)) {
			t.Errorf("%s: got %s", c.Get("name").Text, c.Get("input").Canonical())
		}
	}
	// These receipts are for hashing only: they have no proof, and not all fit the schema.
	hashes := map[string]string{}
	for _, c := range file.Get("receipt_hash_vectors").Items {
		if c.Get("receipt").Kind == jsontree.Absent {
			continue // it refers to the 0.2.0 chain
		}
		name, want := c.Get("name").Text, c.Get("expectedHash").Text
		if same, ok := strings.CutPrefix(want, "SAME_AS_"); ok {
			want = hashes[same]
		}
		hashes[name] = want
		bare, _ := dropNulls(c.Get("receipt"), requiredNull)
		if got := hashPrefix + digest.Hex(newForm(bare).canonical); got != want {
			t.Errorf("%s: got %s, want %s", name, got, want)
		}
	}
	if len(hashes) != 10 {
		t.Errorf("found %d receipts, want 10", len(hashes))
	}
}

func TestMalformedVectors(t *testing.T) {
	file := vector(t, "cross-sdk/malformed_vectors.json")
	got := map[string]string{}
	for _, c := range file.Get("receipts").Items {
		result := chainOf(file, jsontree.Value{Items: []jsontree.Value{c.Get("receipt")}}, Expect{})
		wantBreak(t, result, 0, CauseReceipt)
		got[c.Get("name").Text] = result.Report.Fault().Code
	}
	if want := map[string]string{
		"wrong_proof_type": CodeMalformed, "truncated_proof_value": CodeMalformed, "wrong_multibase_prefix": CodeMalformed,
		"mutated_action_type": CodeInvalidSignature, "mutated_principal_id": CodeInvalidSignature, "flipped_proof_byte": CodeInvalidSignature,
	}; !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	wantBreak(t, chainOf(file, file.Get("chains").Items[0].Get("receipts"), Expect{}), 1, CauseReceipt)
}

func TestExampleVectors(t *testing.T) {
	for _, path := range testenv.Vectors(t, vectors+"examples/*.json") {
		data := testenv.File(t, path)
		if r, err := Parse(data); err != nil || !resembles(receipt.ReadOutline(data)) {
			t.Errorf("%s is not recognised: %v", filepath.Base(path), err)
		} else if len(r.warnings) > 0 {
			t.Errorf("%s: %v", filepath.Base(path), r.warnings)
		}
	}
}

func TestRotationVector(t *testing.T) {
	event := vector(t, "rotation-event.json")
	key := testenv.Must(identity.ParsePublicKey([]byte("3d4017c3e843895a92b70aa74d1b7ebc9c982ccf2ec4968cc0cd55f12af4660c")))
	wantSigned(t, event.Compact(), trusting(event.Get("issuer", "id").Text, key), "sha256:6983c9bd6fb24e844b90f7616315a914fdedc5fef8126e11d46149ba2f320457")
}

func TestTaxonomyVector(t *testing.T) {
	want := map[string]string{unknownAction: "medium"}
	for _, domain := range vector(t, "schema/action-types.json").Get("domains").Members {
		for _, action := range domain.Value.Get("actions").Items {
			want[action.Get("type").Text] = action.Get("risk_level").Text
		}
	}
	if !maps.Equal(taxonomy, want) {
		t.Errorf("got %v, want %v", taxonomy, want)
	}
}

type manifestCase struct {
	ID, Format string
	Files      json.RawMessage
	Keys       []struct{ File, Identity string }
	Valid      *bool // nil where implementations disagree; we accept those
	Expect     json.RawMessage
}

func TestGeneratedVectors(t *testing.T) {
	var manifest struct{ Cases []manifestCase }
	testenv.OK(t, json.Unmarshal(testenv.Vector(t, "receipts/manifest.json"), &manifest))
	cases := slices.DeleteFunc(manifest.Cases, func(c manifestCase) bool { return c.Format != "agent-receipts" })
	if len(cases) == 0 {
		t.Fatal("the manifest has no Agent Receipts")
	}
	for _, c := range cases {
		t.Run(c.ID, c.run)
	}
}

func (c manifestCase) run(t *testing.T) {
	file := func(name string) []byte { return testenv.Vector(t, "receipts/"+name) }
	files, keys := tree(c.Files), identity.Keyring{}
	for _, k := range c.Keys {
		keys.Add(k.Identity, testenv.Must(identity.ParsePublicKey(file(k.File))))
	}
	opts := ChainOptions{Options: receipt.Options{Keys: keys}}
	if name := files.Get("parent_chain").Text; name != "" {
		opts.Parent = bytes.Lines(file(name))
	}
	if name := files.Get("tsa_root").Text; name != "" {
		opts.TimestampRoots = x509.NewCertPool()
		opts.TimestampRoots.AppendCertsFromPEM(file(name))
	}
	result := VerifyChain(bytes.Lines(file(files.Get("chain").Text)), opts)

	want := receipt.Valid
	if c.Valid != nil && !*c.Valid {
		want = receipt.Invalid
	}
	if result.Report.Verdict() != want {
		t.Errorf("got %v, want %s", result.Report.Err(), want)
	}
	got := struct {
		Length       int    `json:"length"`
		Status       string `json:"status"`
		Warnings     int    `json:"warnings"`
		FinalHash    string `json:"final_hash"`
		BrokenAt     *int   `json:"broken_at"`
		ChainOK      bool   `json:"chain_ok"`
		DelegationOK bool   `json:"delegation_ok"`
	}{result.Length, result.Status, len(result.Warnings), result.FinalHash, nil, result.Break == nil, result.Report.Check(CheckDelegation).Result == receipt.Passed}
	if result.Break != nil {
		got.BrokenAt = &result.Break.Index
	}
	found := testenv.Must(jsontree.From(got))
	for _, m := range tree(c.Expect).Members {
		if text := found.Get(m.Name).Text; text != m.Value.Text {
			t.Errorf("%s is %s, want %s", m.Name, text, m.Value.Text)
		}
	}
}
