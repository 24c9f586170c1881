package sep2787

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/scittd/scittd/internal/base/digest"
	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
)

func ExampleSignAttestation() {
	key, _ := identity.Generate(identity.P256)
	arguments := []byte(`{"query": "opening hours"}`)
	args, _ := CommitDigest(arguments)
	data, _ := SignAttestation(Issuer{Signer: key}, Request{
		Subject: "agent:concierge",
		Intent:  "answer a guest",
		Calls:   []ToolCall{{Name: "search", ServerFingerprint: "search.example", Args: args}},
	})

	a, _ := ParseAttestation(data)
	report := a.Verify(receipt.Options{Result: arguments, Now: time.Now()})
	fmt.Println(a.Summary().Action, report.Verdict(), report.Check(CheckArguments).Result)
	// Output: search valid passed
}

func ExampleSignReceipt() {
	key, _ := identity.Generate(identity.P256)
	proxy := Issuer{Signer: key}
	args, _ := CommitProjection([]byte(`{"query": "opening hours"}`))
	attestation, _ := SignAttestation(proxy, Request{Intent: "answer a guest", Calls: []ToolCall{{Name: "search", Args: args}}})

	a, _ := ParseAttestation(attestation)
	result := []byte(`{"opens": 9}`)
	commitment, _ := CommitDigest(result)
	data, _ := SignReceipt(proxy, a, Outcome{Status: Executed, Result: commitment})

	r, _ := ParseReceipt(data)
	report := r.Verify(receipt.Options{Attestation: attestation, Result: result})
	fmt.Println(r.Summary().Status, report.Verdict(), report.Check(CheckBackLink).Result)
	// Output: success valid passed
}

const value = `{"b":"é","n":[1]}`

var issued = time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)

func newIssuer() Issuer { return Issuer{Signer: testenv.Must(identity.Generate(identity.P256))} }

func request(args ...Commitment) Request {
	r := Request{Subject: "agent:a", Intent: "test", IssuedAt: issued, Nonce: "request-1"}
	for _, c := range args {
		r.Calls = append(r.Calls, ToolCall{"search", "server", c})
	}
	return r
}

func pair(issuer Issuer) (attestation, answer []byte) {
	c := testenv.Must(CommitDigest([]byte(value)))
	attestation = testenv.Must(SignAttestation(issuer, request(c)))
	outcome := Outcome{Status: Errored, Result: c, IssuedAt: issued, CompletedAt: issued.Add(time.Second), Nonce: "answer-1"}
	return attestation, testenv.Must(SignReceipt(issuer, testenv.Must(ParseAttestation(attestation)), outcome))
}

func tree(text string) jsontree.Value { return testenv.Must(jsontree.Parse([]byte(text))) }

func edit(data []byte, from, to string) []byte {
	if !strings.Contains(string(data), from) {
		panic("nothing to edit: " + from)
	}
	return []byte(strings.ReplaceAll(string(data), from, to))
}

// resign signs whatever data holds, as an emitter with no checks would.
func resign(data []byte, sign func([]byte) []byte) []byte {
	v := tree(string(data))
	return v.With("signature", jsontree.Text(hex.EncodeToString(sign(v.Without("signature", pqSignature, existenceProof).Canonical())))).Compact()
}

func es256(i Issuer) func([]byte) []byte {
	return func(message []byte) []byte { return testenv.Must(i.Signer.Sign(identity.ES256, message)) }
}

func parse(data []byte) (receipt.Receipt, error) {
	if ReceiptFormat().Resembles(receipt.ReadOutline(data)) {
		return ParseReceipt(data)
	}
	return ParseAttestation(data)
}

func verify(data []byte, opts receipt.Options) *receipt.Report {
	return new(testenv.Must(parse(data)).Verify(opts))
}

func warned(r *receipt.Report, code string) bool {
	return slices.ContainsFunc(r.Warnings, func(w receipt.Warning) bool { return w.Code == code })
}

func TestEachAlgorithmCoversEachBlock(t *testing.T) {
	secret := []byte(strings.Repeat("aB", 32) + "\n")
	rsaKey := testenv.Must(identity.NewSigner(testenv.Must(rsa.GenerateKey(rand.Reader, 2048))))
	for _, issuer := range []Issuer{newIssuer(), {Signer: rsaKey}, {ID: "proxy", Secret: secret}} {
		attestation, answer := pair(issuer)
		opts := receipt.Options{Attestation: attestation, Result: []byte(value), Secrets: map[string][][]byte{"proxy": {[]byte("retired"), secret}}}
		report := verify(answer, opts)
		if report.Err() != nil || len(report.Signatures) != 2 || warned(report, "shared_secret") != (issuer.Secret != nil) {
			t.Errorf("got %+v", report)
		}
		for _, forged := range [][]byte{
			edit(answer, "errored", "executed"), edit(answer, "agent:a", "agent:b"), edit(answer, "request-1", "request-2"),
			edit(attestation, `"test"`, `"rest"`), edit(attestation, ":300", ":301"), edit(attestation, "search", "delete"),
		} {
			if verify(forged, opts).Check(receipt.CheckSignature).Result != receipt.Failed {
				t.Errorf("accepted %s", forged)
			}
		}
	}
}

func TestAlgorithmConfusion(t *testing.T) {
	issuer := newIssuer()
	issuer.ID = "proxy"
	public, keys := issuer.Signer.Public(), identity.Keyring{}
	keys.Add("proxy", public)
	_, answer := pair(issuer)
	edwards := testenv.Must(identity.Generate(identity.Ed25519)).Public()
	for _, known := range [][]byte{public.PEM(), testenv.Must(x509.MarshalPKIXPublicKey(public.Crypto())), []byte(public.DID()), edwards.PEM(), {}} {
		forged := resign(edit(answer, "ES256", "HS256"), func(message []byte) []byte {
			h := hmac.New(sha256.New, known)
			h.Write(message)
			return h.Sum(nil)
		})
		for _, secrets := range []map[string][][]byte{nil, {"proxy": {known}}} {
			report := verify(forged, receipt.Options{Keys: keys, Secrets: secrets})
			if report.Verdict() != receipt.Unverified || *report.Fault().Needs != (receipt.Need{Input: "secret", For: "proxy"}) {
				t.Errorf("keyed with %q: %+v", known, report)
			}
		}
	}
	for fault, forged := range map[string][]byte{
		"must be ES256":   edit(answer, "ES256", "ESP256"),
		"issuer asserts":  edit(answer, `"alg":"ES256"}`, `"alg":"RS256"}`),
		"wrong algorithm": edit(answer, "ES256", "RS256"),
	} {
		testenv.WantError(t, verify(resign(forged, es256(issuer)), receipt.Options{Keys: keys}).Err(), fault)
	}
}

func TestBackLink(t *testing.T) {
	issuer := newIssuer()
	attestation, answer := pair(issuer)
	other, _ := pair(newIssuer())
	forged := edit(attestation, "search", "delete")
	answersForged := testenv.Must(SignReceipt(issuer, testenv.Must(ParseAttestation(forged)), Outcome{Status: Refused}))
	for fault, c := range map[string][2][]byte{
		"the one given is":        {answer, other},
		"malformed":               {answer, {}},
		"attestationNonce":        {resign(edit(answer, "request-1", "request-2"), es256(issuer)), attestation},
		CheckAttestationSignature: {answersForged, forged},
	} {
		testenv.WantError(t, verify(c[0], receipt.Options{Attestation: c[1]}).Err(), fault)
	}
	respelled := append([]byte("\ufeff\r\n"), tree(string(attestation)).Canonical()...)
	report := verify(resign(edit(answer, "agent:a", "agent:b"), es256(issuer)), receipt.Options{Attestation: respelled, Now: issued.AddDate(9, 0, 0)})
	if report.Err() != nil || !warned(report, "subject_differs") {
		t.Errorf("got %+v", report)
	}
}

func TestSummaries(t *testing.T) {
	issuer := newIssuer()
	attestation, answer := pair(issuer)
	a, r := testenv.Must(parse(attestation)).Summary(), testenv.Must(parse(answer)).Summary()
	if a.Hash != digest.Hex(tree(string(attestation)).Canonical()) || a.Invocation != "request-1" || a.Action != "search" ||
		a.InputHash != digest.Hex([]byte(value)) || a.Principal != "agent:a" || !a.Time.Equal(issued) || a.Signer != issuer.Signer.DID() {
		t.Errorf("attestation: %+v", a)
	}
	if r.Answers != a.Hash || r.Invocation != a.Invocation || r.ID != "answer-1" || r.OutputHash != a.InputHash ||
		r.Status != receipt.StatusFailure || r.Failure != "errored" || !r.Time.Equal(issued.Add(time.Second)) {
		t.Errorf("receipt: %+v", r)
	}
	for digest, data := range map[string][]byte{a.Digest: attestation, r.Digest: answer} {
		if testenv.Must(parse(resign(data, es256(newIssuer())))).Summary().Digest != digest {
			t.Error("the digest depends on the signature")
		}
	}
	if s := testenv.Must(parse(edit(answer, `"request-1"`, `"request-1","fallbackProjection":"v1"`))).Summary(); s.Answers != "" {
		t.Errorf("a receipt with no attestation answers %s", s.Answers)
	}
}

func TestExpiry(t *testing.T) {
	issuer := newIssuer()
	attestation, _ := pair(issuer)
	for age, want := range map[time.Duration]receipt.Result{
		-30*time.Second - 1: receipt.Failed, -30 * time.Second: receipt.Passed, 330 * time.Second: receipt.Passed, 330*time.Second + 1: receipt.Failed,
	} {
		if got := verify(attestation, receipt.Options{Now: issued.Add(age)}).Check(CheckExpiry); got.Result != want {
			t.Errorf("at %v: %+v", age, got)
		}
	}
	testenv.OK(t, verify(attestation, receipt.Options{}).Err())
	testenv.OK(t, verify(resign(edit(attestation, ":300", ":9007199254740991"), es256(issuer)), receipt.Options{Now: issued.AddDate(500, 0, 0)}).Err())
}

func TestSuiteAndUnsignedMembers(t *testing.T) {
	issuer := newIssuer()
	_, answer := pair(issuer)
	stripped := tree(string(resign(edit(answer, `"iss"`, `"sigSuite":"ES256+ML-DSA-65","cryptoPosture":{},"iss"`), es256(issuer))))
	hybrid := stripped.With(pqSignature, tree(`{"alg":"ML-DSA-65","keyid":"k","sig":"00"}`)).
		With(existenceProof, tree(`{"backend":"b","hashAlgorithm":"h","recordDigest":"d","token":"t"}`)).Compact()
	if report := verify(hybrid, receipt.Options{}); report.Err() != nil || !warned(report, "pq_not_checked") || report.Check(CheckExistence).Result != receipt.NotChecked {
		t.Errorf("got %+v", report)
	}
	if got := testenv.Must(parse(hybrid)).Summary().Unsigned; !slices.Equal(got, []string{pqSignature, existenceProof}) {
		t.Errorf("unsigned: %v", got)
	}
	testenv.WantError(t, verify(stripped.Compact(), receipt.Options{}).Err(), "downgrade")
	testenv.WantError(t, verify(edit(hybrid, `"ML-DSA-65"`, `"none"`), receipt.Options{}).Err(), "downgrade")
}

func TestMalformed(t *testing.T) {
	attestation, answer := pair(newIssuer())
	for fault, data := range map[string][]byte{
		"version must be 1":   edit(answer, `"version":1`, `"version":2`),
		"only integers":       edit(attestation, ":300", ":300.0"),
		"outcomeDerived.stat": edit(answer, "errored", "done"),
		"intent":              edit(attestation, `"test"`, `" \t"`),
		"receiptAsserted.iat": edit(answer, `"2026-01-02T03:04:05Z"`, "1767323045"),
		"decisionDigest":      edit(answer, `"status"`, `"decisionDigest":null,"status"`),
		"lowercase hex":       edit(answer, `"signature":"`, `"signature":"AB`),
		"toolCalls is empty":  tree(string(attestation)).With("payloadDerived", tree(`{"toolCalls":[]}`)).Compact(),
	} {
		_, err := parse(data)
		testenv.WantError(t, err, fault)
	}
	for _, data := range [][]byte{attestation, answer} {
		for i := range data { // an unknown member in each object
			if strings.HasPrefix(string(data[i:]), `{"`) {
				_, err := parse(slices.Concat(data[:i+1], []byte(`"extra":"",`), data[i+1:]))
				testenv.WantError(t, err, "unknown member")
			}
		}
		for _, m := range tree(string(data)).Members {
			_, err := parse(tree(string(data)).Without(m.Name).Compact())
			testenv.WantError(t, err, m.Name+" is missing")
		}
	}
}

func TestSignRefuses(t *testing.T) {
	good := request(project("{}"))
	for fault, issuer := range map[string]Issuer{
		"either a key or a secret": {},
		"P-256 or RSA":             {Signer: testenv.Must(identity.Generate(identity.Ed25519))},
		"iss is empty":             {Secret: []byte("secret")},
		"would be invalid":         {ID: newIssuer().Signer.DID(), Signer: newIssuer().Signer},
	} {
		_, err := SignAttestation(issuer, good)
		testenv.WantError(t, err, fault)
	}
}

func FuzzParse(f *testing.F) {
	attestation, answer := pair(Issuer{ID: "proxy", Secret: []byte("secret")})
	f.Add(attestation, []byte(value))
	f.Add(answer, attestation)
	f.Fuzz(func(t *testing.T, data, outside []byte) {
		r, err := parse(data)
		if err != nil {
			return
		}
		r.Verify(receipt.Options{Attestation: outside, Result: outside, Now: issued})
		if again, err := parse(tree(string(data)).Canonical()); err != nil || again.Summary().Digest != r.Summary().Digest {
			t.Fatalf("%q changes when respelled: %v", data, err)
		}
	})
}
