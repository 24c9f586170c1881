package scitt

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/x509"
	"encoding/hex"
	"encoding/json"
	"maps"
	"math/big"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"
	"github.com/veraison/go-cose"

	"github.com/scittd/scittd/internal/base/strictcbor"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/pkg/identity"
)

type m = testenv.Map

func newKey(kind identity.Kind) *identity.Signer { return testenv.Must(identity.Generate(kind)) }

// craft returns a statement with changes to its protected header. A nil value removes a label.
func craft(changes, unprotected m, payload []byte) []byte {
	protected := m{1: -8, 15: m{1: "issuer", 2: "feed"}}
	maps.Copy(protected, changes)
	maps.DeleteFunc(protected, func(_, v any) bool { return v == nil })
	return testenv.Sign1(protected, unprotected, payload, func([]byte) []byte { return []byte("signature") })
}

func nested(depth int) any {
	if depth == 0 {
		return 1
	}
	return []any{nested(depth - 1)}
}

func TestMalformedStatementsSayWhy(t *testing.T) {
	good, p := craft(nil, nil, []byte("p")), []byte("p")
	for want, data := range map[string][]byte{
		"empty":                      nil,
		"truncated":                  good[:len(good)-1],
		"extraneous":                 append(slices.Clone(good), 0),
		"lacks its tag":              good[1:],
		"this is JSON":               []byte("\xef\xbb\xbf {\"a\":1}"),
		"base64 or hex":              []byte(hex.EncodeToString(good)),
		"detached":                   craft(nil, nil, nil),
		"no alg":                     craft(m{1: nil}, m{1: -8}, p),
		"alg RS256 is not supported": craft(m{1: -257}, nil, p),
		"kid (label 4): it is text":  craft(m{4: "text"}, nil, p),
		"names no issuer":            craft(m{15: nil}, m{15: m{1: "issuer", 2: "feed"}}, p),
		"names no feed":              craft(m{15: m{1: "issuer"}}, nil, p),
		"must be a map":              craft(m{15: "claims"}, nil, p),
		"issuer headers disagree":    craft(m{391: "another"}, nil, p),
		"feed headers disagree":      craft(m{392: ""}, nil, p),
		"longer than 8192":           craft(m{15: m{1: "issuer", 2: strings.Repeat("é", 8193)}}, nil, p),
		"99 is marked critical":      craft(m{2: []any{99}, 99: 1}, nil, p),
		`"x" is marked critical`:     craft(m{2: []any{"x"}, "x": 1}, nil, p),
		"not in the protected":       craft(m{2: []any{3}}, nil, p),
		"must be in the protected":   craft(nil, m{2: []any{1}}, p),
		"duplicate map key":          craft(m{99: cbor.RawMessage("\xa2\x01\x01\x01\x02")}, nil, p),
		"nested level 64":            craft(m{99: nested(64)}, nil, p),
		"has 32":                     craft(m{258: -16}, nil, p),
		"may not have a content":     craft(m{258: -16}, m{3: "text/plain"}, make([]byte, 32)),
		"together with label 258":    craft(m{260: "somewhere"}, nil, p),
		"an item of receipts":        craft(nil, m{394: []any{"text"}}, p),
		"not a time":                 craft(m{15: m{1: "issuer", 2: "feed", 4: -1}}, nil, p),
	} {
		_, err := ParseStatement(data)
		testenv.WantError(t, err, want)
	}
}

func TestWhatRealSignersWriteIsRead(t *testing.T) {
	s, err := ParseStatement(craft(m{
		15: m{1: "issuer", 6: cbor.Tag{Number: 1, Content: 1e9}, 4: 2000000000}, 391: "issuer", 392: strings.Repeat("é", 8192),
		2: []any{15}, 3: 50, "text label": nested(63), -70000: m{"register_by": "2030-01-01T00:00:00Z"},
	}, m{"note": "ignored"}, []byte{}))
	testenv.OK(t, err)
	if !s.Legacy || s.IssuedAt.Unix() != 1e9 || s.ContentType != "50" || s.Payload == nil {
		t.Errorf("read as %+v", s)
	}
	testenv.OK(t, s.CheckTime(time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)))
	testenv.WantError(t, s.CheckTime(time.Date(2030, 1, 1, 0, 0, 1, 0, time.UTC)), "registered by 2030-01-01")
}

func TestOneSignatureHasOneID(t *testing.T) {
	s := testenv.Must(Sign(newKey(identity.Ed25519), Header{Feed: "f"}, []byte("p")))
	padded := slices.Concat([]byte("\xd2\x98\x04\x59\x00"), []byte{byte(len(s.Protected))}, s.Protected, []byte("\xb8\x00\x58\x01p"), strictcbor.Marshal(s.Signature))
	for _, data := range [][]byte{padded, s.Transparent([]byte("receipt"))} {
		if got := testenv.Must(ParseStatement(data)); got.ID() != s.ID() || !bytes.Equal(got.Bytes(), s.Bytes()) {
			t.Errorf("%x has another ID", data)
		}
	}
}

func TestTheTwinIsTheOnlyOtherID(t *testing.T) {
	for _, kind := range []identity.Kind{identity.Ed25519, identity.P256, identity.P384, identity.P521} {
		key := newKey(kind)
		s := testenv.Must(Sign(key, Header{Feed: "f"}, []byte("p")))
		id, ok := s.Twin()
		if ok == (kind == identity.Ed25519) {
			t.Fatalf("%s has a twin: %v", kind, ok)
		}
		if ok {
			twin := testenv.Must(ParseStatement(bytes.Replace(s.Bytes(), s.Signature, s.Algorithm.Twin(s.Signature), 1)))
			testenv.OK(t, twin.VerifySignature(key.Public()))
			if back, _ := twin.Twin(); twin.ID() != id || id == s.ID() || back != s.ID() {
				t.Errorf("%s: %s has the twin %s, whose twin is %s", kind, s.ID(), id, back)
			}
		}
		half := len(s.Signature) / 2
		for name, signature := range map[string][]byte{
			"padded":       slices.Concat([]byte{0}, s.Signature[:half], []byte{0}, s.Signature[half:]),
			"extended":     append(slices.Clone(s.Signature), 0),
			"s plus order": plusOrder(key, s.Signature),
		} {
			forged := *s.Message
			if forged.Signature = signature; forged.VerifySignature(key.Public()) == nil {
				t.Errorf("%s: a signature verifies %s", kind, name)
			}
		}
	}
}

// plusOrder adds the group's order to s. For Ed25519 and P-521 that fits its width.
func plusOrder(key *identity.Signer, signature []byte) []byte {
	r, s := signature[:len(signature)/2], slices.Clone(signature[len(signature)/2:])
	if public, ok := key.Public().Crypto().(*ecdsa.PublicKey); ok {
		return slices.Concat(r, new(big.Int).Add(new(big.Int).SetBytes(s), public.Params().N).Bytes())
	}
	order, _ := new(big.Int).SetString("1000000000000000000000000000000014def9dea2f79cd65812631a5cf5d3ed", 16)
	slices.Reverse(s)
	order.Add(order, new(big.Int).SetBytes(s)).FillBytes(s)
	slices.Reverse(s)
	return slices.Concat(r, s)
}

func TestOtherProfilesLabelsAreOpaque(t *testing.T) {
	for label := labelLogKeys; label <= labelRegInfo; label++ {
		for _, value := range []any{"invoice", 7, []any{1}, m{"total": 1}, m{1.5: 1}} {
			s, err := ParseStatement(craft(m{label: value}, nil, []byte("p")))
			if err != nil || s.Fingerprint != nil || s.Replaces != (Hash{}) {
				t.Errorf("%d: %v is read as %+v, %v", label, value, s, err)
			}
		}
	}
	for _, meant := range []m{{labelFingerprint: m{"ccs_score": "high"}}, {labelFingerprint: "invoice", 2: []any{labelFingerprint}}} {
		if testenv.Must(ParseStatement(craft(meant, nil, []byte("p")))).Fingerprint == nil {
			t.Errorf("%v is passed over", meant)
		}
	}
	_, err := ParseStatement(craft(m{labelReplaces: "text", 2: []any{labelReplaces}}, nil, []byte("p")))
	testenv.WantError(t, err, "must be a byte string")
}

func TestSignRefusesAFingerprintThatIsNotCBOR(t *testing.T) {
	signer := testenv.Must(identity.Generate(identity.Ed25519))
	for _, item := range []string{"8", `{"ccs_score":1}`, "\xa0\xa0"} {
		_, err := Sign(signer, Header{Feed: "f", Fingerprint: []byte(item)}, nil)
		testenv.WantError(t, err, "fingerprint")
	}
}

func TestAudience(t *testing.T) {
	s := testenv.Must(Sign(newKey(identity.Ed25519), Header{Feed: "f", Audience: "log"}, nil))
	listed := testenv.Must(ParseStatement(craft(m{15: m{1: "issuer", 2: "feed", 3: []string{"log"}}}, nil, []byte("p"))))
	if s.Audience != "log" || listed.Audience != "" {
		t.Errorf("got %q and %q", s.Audience, listed.Audience)
	}
}

func TestACertifiedIssuerWithAColonIsAURI(t *testing.T) {
	for issuer, ok := range map[string]bool{
		"Acme Corp": true, "https://a.example/x?y#z": true, "https://[::1]:8/": true, "urn:a:b": true, "did:x509:0::subject:CN:A%20B": true,
		"Acme: builds": false, "1a:b": false, ":b": false, "a:b c": false, "a:%zz": false, "a:é": false, "a:b#c#d": false, "a:b\n": false, "a:[b]": false,
	} {
		for _, header := range []m{{33: []byte("c")}, {34: []any{-16, []byte("h")}}, {}} {
			certified := len(header) > 0
			header[15] = m{1: issuer, 2: "feed"}
			if err := testenv.Must(ParseStatement(craft(header, nil, []byte("p")))).CheckIssuerName(); (ok || !certified) != (err == nil) {
				t.Errorf("%v: %v", header, err)
			}
		}
	}
}

func TestGoCOSEAgrees(t *testing.T) {
	for _, kind := range []identity.Kind{identity.Ed25519, identity.P256, identity.P384, identity.P521, identity.RSA} {
		key := newKey(kind)
		s := testenv.Must(Sign(key, Header{Feed: "f", ContentType: "text/plain", PayloadHash: crypto.SHA384, Location: "there"}, make([]byte, 48)))
		var theirs cose.Sign1Message
		testenv.OK(t, theirs.UnmarshalCBOR(s.Transparent([]byte("receipt"))))
		testenv.OK(t, theirs.Verify(nil, testenv.Must(cose.NewVerifier(cose.Algorithm(s.Algorithm), key.Public().Crypto()))))
		testenv.OK(t, s.VerifySignature(key.Public()))
		if s.PayloadHash != crypto.SHA384 || s.ContentType != "text/plain" || s.Location != "there" {
			t.Errorf("hash envelope read as %+v", s)
		}
		s.Payload[0] ^= 1
		testenv.WantError(t, s.VerifySignature(key.Public()), "does not verify")
	}
}

func TestCOSEWorkingGroupExamples(t *testing.T) {
	var cases []struct {
		Name, Crv string
		X         string `json:"x_hex"`
		Y         string `json:"y_hex"`
		Message   string `json:"message_hex"`
	}
	testenv.OK(t, json.Unmarshal(testenv.Vector(t, "scitt/cose-wg-examples/sign1.json"), &cases))
	for _, c := range cases {
		raw := func(s string) []byte { return testenv.Must(hex.DecodeString(s)) }
		key := testenv.Must(identity.ParsePublicKey(strictcbor.Marshal(m{-1: m{"P-256": 1, "P-384": 2, "Ed25519": 6}[c.Crv], -2: raw(c.X), -3: raw(c.Y)})))
		message, err := ParseMessage(raw(c.Message))
		if err == nil {
			err = message.VerifySignature(key)
		}
		if valid := slices.Contains([]string{"ecdsa-sig-01", "ecdsa-sig-02", "eddsa-sig-01"}, c.Name); valid != (err == nil) {
			t.Errorf("%s: %v", c.Name, err)
		}
	}
}

func TestMicrosoftsStatements(t *testing.T) {
	for name, want := range map[string]identity.Algorithm{
		"manifest.spdx.json.sha384.digest.cose": identity.PS384, "cosesign1tool-scitt-a3be7e5.cose": identity.ES256, "uvm_0.2.10.cose": identity.PS384,
	} {
		s, _ := testenv.Must(ParseMessage(testenv.Vector(t, "scitt/scitt-ccf-ledger/"+name))).Statement()
		leaf := testenv.Must(x509.ParseCertificate(s.Certificates[0]))
		if err := s.VerifySignature(testenv.Must(identity.NewPublicKey(leaf.PublicKey))); err != nil || s.Algorithm != want {
			t.Errorf("%s: %v, %v", name, s.Algorithm, err)
		}
		if name == "uvm_0.2.10.cose" && (s.ID().String() != "a60138fb1591fe6c433b41128b0349cf3636bce74fc8c2e7140bc13b74612649" || s.PayloadHash != crypto.SHA384) {
			t.Errorf("%s has the ID %s", name, s.ID())
		}
	}
}

func FuzzParseStatement(f *testing.F) {
	f.Add(craft(m{2: []any{15}, 34: []any{-16, []byte("h")}, 258: -16, -70000: m{"register_by": 1}}, m{33: []byte("c"), 394: [][]byte{{1}}}, make([]byte, 32)))
	key := newKey(identity.Ed25519).Public()
	f.Fuzz(func(t *testing.T, data []byte) {
		s, err := ParseStatement(data)
		if err != nil {
			return
		}
		_, _ = s.CertificatePath(x509.NewCertPool(), time.Now())
		_, _ = TrustOnFirstUse(s)
		if again, err := ParseStatement(s.Transparent(s.LogReceipts...)); err != nil || again.ID() != s.ID() || s.VerifySignature(key) == nil {
			t.Fatalf("%x: %v", data, err)
		}
	})
}
