package e2e

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"encoding/pem"
	"fmt"
	"io"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/scitt"
)

// foreignStatement reads as much as it can, since some lack a feed.
func foreignStatement(t *testing.T, path string) *scitt.Statement {
	s, _ := testenv.Must(scitt.ParseMessage(testenv.File(t, path))).Statement()
	return s
}

func wantResult(t *testing.T, report *receipt.Report, check string, want receipt.Result, mention string) {
	t.Helper()
	if got := report.Check(check); got.Result != want || !strings.Contains(got.Detail, mention) {
		t.Errorf("%s: got %+v, want %s with %q", check, got, want, mention)
	}
}

func TestOtherLogsReceipts(t *testing.T) {
	t.Parallel()
	cases := map[string]struct{ leaf, fault string }{
		"valid-es256":                         {"digest", ""},
		"fail-tampered-path":                  {"digest", "signature"},
		"fail-unsupported-vds":                {"digest", "unsupported vds 2"},
		"valid-ccf-vds2":                      {"digest", "unsupported vds 2"},
		"interop-capsule-anchor":              {"digest", ""},
		"interop-transmute":                   {"bytes", ""},
		"x01_external_eddsa_receipt":          {"bytes", ""},
		"x03_draft_era_labels_refused":        {"bytes", "early drafts"},
		"x05_forged_inclusion_path_refused":   {"bytes", "root"},
		"x06_leaf_index_outside_tree_refused": {"bytes", "index"},
		"x07_der_es256_signature_refused":     {"bytes", "signature"},
		"s01_complete_record":                 {"bytes", "mcp-re-position"},
	}
	paths, all := testenv.Vectors(t, "scitt/*/*/statement.cose"), pins{}
	wantCount(t, len(paths), len(cases))
	for _, path := range paths {
		issuer := foreignStatement(t, path).Issuer
		all[issuer] = append(all[issuer], filepath.Join(filepath.Dir(path), "issuer-key.pub"))
	}
	log := all.serve(t)
	for _, path := range paths {
		dir := filepath.Dir(path)
		t.Run(filepath.Base(dir), func(t *testing.T) {
			w, c, s := newWorkspace(t), cases[filepath.Base(dir)], foreignStatement(t, path)
			args := []string{"--key", s.Issuer + "=" + filepath.Join(dir, "issuer-key.pub"), "--log-key", filepath.Join(dir, "log-key.pub"), "--log-receipt", filepath.Join(dir, "receipt.cose"), path}
			_, report := w.verify(c.fault == "", append(args, "--leaf", c.leaf)...)
			wantResult(t, report, "statement_signature", receipt.Passed, "")
			switch {
			case filepath.Base(dir) == "valid-ccf-vds2": // what is invalid here is that it has no feed
				wantResult(t, report, "inclusion", receipt.NotChecked, c.fault)
			case c.fault != "":
				wantResult(t, report, "inclusion", receipt.Failed, c.fault)
			default:
				w.verify(false, append(args, "--leaf", "signed-bytes")...)
			}
			if r := w.want(0, "inspect", filepath.Join(dir, "receipt.cose")); !strings.Contains(r.Stdout, ": log receipt\n") || !strings.Contains(r.Stdout, "inclusion (-1)") {
				t.Error(r)
			}
			log.register(w, s.Feed != "", "f", path)
		})
	}
}

func TestMicrosoftStatements(t *testing.T) {
	t.Parallel()
	w, keys := newWorkspace(t), pins{}
	path := func(name string) string { return testenv.VectorPath(t, "scitt/scitt-ccf-ledger/"+name) }
	certificate := func(name string, der []byte) string {
		return w.file(name, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}))
	}
	const current, expired, transparent = "manifest.spdx.json.sha384.digest.cose", "cosesign1tool-scitt-a3be7e5.cose", "uvm_0.2.10.cose"
	for _, name := range []string{current, expired, transparent} {
		s := foreignStatement(t, path(name))
		keys[s.Issuer] = []string{certificate(name+".leaf", s.Certificates[0])}
		w.verify(true, append(keys.flags(), path(name))...)
		root := s.Issuer + "=" + certificate(name+".root", s.Certificates[len(s.Certificates)-1])
		if _, report := w.verify(name == current, "--x509-root", root, "--now", "2026-12-01", path(name)); name != current {
			wantResult(t, report, "issuer_key", receipt.Failed, "expired")
		}
	}
	log := keys.serve(t)
	log.register(w, true, "f", path(current))
	log.register(w, true, "f", path(expired)) // a pinned key does not expire with a certificate
	wantJSON(t, "the ID", log.register(w, true, "f", path(transparent)).Get("id"), jsontree.Text("a60138fb1591fe6c433b41128b0349cf3636bce74fc8c2e7140bc13b74612649"))
	if r := w.want(0, "inspect", path(transparent)); !strings.Contains(r.Stdout, "unsupported vds 2") || !strings.Contains(r.Stdout, "SHA-384 (-43)") {
		t.Error(r)
	}

	for name, fault := range map[string]string{
		"scitt-ccf-ledger/css-attested-cosesign1-20260302.cose": "attestedsvc",
		"scitt-api-emulator/statement.cbor":                     "names no issuer",
		"scitt-examples/credential.json.cbor":                   "names no issuer",
		"transmute-cose/hash-envelope.cbor":                     "must be a map",
	} {
		path := testenv.VectorPath(t, "scitt/"+name)
		_, report := w.verify(false, path)
		testenv.WantError(t, report.Err(), fault)
		log.register(w, false, "f", path)
		log.wantPostRefused(t, testenv.File(t, path), fault)
	}
}

// wantPostRefused goes past the client, which would not send a malformed statement.
func (l pinnedLog) wantPostRefused(t *testing.T, statement []byte, mention string) {
	t.Helper()
	response, err := http.Post(l.url+"/entries", "application/cose", bytes.NewReader(statement))
	testenv.OK(t, err)
	defer response.Body.Close()
	if body := testenv.Must(io.ReadAll(response.Body)); response.StatusCode != http.StatusBadRequest || !bytes.Contains(body, []byte(mention)) {
		t.Errorf("got %s %q, want 400 with %q", response.Status, body, mention)
	}
}

// None is a statement, but inspect can check the signature of any COSE_Sign1.
func TestPlainCOSEVectors(t *testing.T) {
	t.Parallel()
	w, log, cases := newWorkspace(t), pins{}.serve(t), parseJSON(testenv.Vector(t, "scitt/cose-wg-examples/sign1.json")).Items
	wantCount(t, len(cases), 11)
	for _, c := range cases {
		decoded := func(name string) []byte { return testenv.Must(hex.DecodeString(c.Get(name).Text)) }
		key := []byte(c.Get("x_hex").Text)
		if y := decoded("y_hex"); len(y) > 0 {
			key = fmt.Appendf(nil, `{"kty":"EC","crv":%q,"x":%q,"y":%q}`, c.Get("crv").Text, base64.RawURLEncoding.EncodeToString(decoded("x_hex")), base64.RawURLEncoding.EncodeToString(y))
		}
		path := w.file(c.Get("name").Text, decoded("message_hex"))
		valid := slices.Contains([]string{"ecdsa-sig-01", "ecdsa-sig-02", "eddsa-sig-01"}, c.Get("name").Text)
		if r := w.want(statusOf(valid), "inspect", "--key", w.file("key", key), path); !strings.Contains(r.Stdout, "This is the content") {
			t.Error(r)
		}
		w.verify(false, path)
		log.wantPostRefused(t, decoded("message_hex"), "")
	}
}
