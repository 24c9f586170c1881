package verify_test

import (
	"bytes"
	"crypto/sha256"
	"crypto/x509"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testca"
	"github.com/scittd/scittd/pkg/fingerprint"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/outcome"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

func ExampleStatement() {
	agent, _ := identity.Generate(identity.Ed25519)
	statement, _ := scitt.Sign(agent, scitt.Header{Feed: "acme/bot"}, []byte("hello"))

	// With Options.Trust set, the statement would need a log receipt too.
	result := verify.Statement(statement.Bytes(), verify.Options{})
	fmt.Println(result.Verdict, result.Feed, result.Check(verify.CheckInclusion).Result)
	// Output: valid acme/bot not_checked
}

func newAgent() (*identity.Signer, []byte) {
	agent := testenv.Must(identity.Generate(identity.Ed25519))
	return agent, testenv.Must(outcome.Sign(agent, outcome.Claims{InvocationID: "i", Action: "a", InputsHash: outcome.Hash(nil), OutputsHash: outcome.Hash(nil)}))
}

// logged returns s with the receipt of a log that holds only it, and that log's trust.
func logged(s *scitt.Statement, at time.Time) ([]byte, *scitt.Trust) {
	key, id := testenv.Must(identity.Generate(identity.P256)), s.ID()
	head := scitt.Head{Checkpoint: scitt.Checkpoint{Origin: "o", Size: 1, Root: scitt.LeafHash(id[:])}, Time: at}
	logReceipt := testenv.Must(head.Sign(key)).WithInclusion(scitt.InclusionProof{Size: 1})
	return s.Transparent([]byte("another log's"), logReceipt), &scitt.Trust{Origin: "o", Keys: []scitt.LogKeys{{Receipt: key.Public()}}}
}

func want(t *testing.T, r *verify.Result, verdict receipt.Verdict, check string, result receipt.Result) {
	t.Helper()
	if r.Verdict != verdict || r.Check(check).Result != result {
		t.Errorf("want %s with %s %s, got %s: %+v", verdict, check, result, r.Verdict, r.Checks)
	}
}

func TestFingerprintAgeIsJudgedAtRegistration(t *testing.T) {
	agent, payload := newAgent()
	measured := time.Now().AddDate(-1, 0, 0)
	f := fingerprint.Fingerprint{CCS: 1, Time: measured, Digest: strings.Repeat("a", 64)}
	s := testenv.Must(scitt.Sign(agent, scitt.Header{Feed: "f", Fingerprint: testenv.Must(f.Encode())}, payload))
	prompt, trust := logged(s, measured.Add(time.Minute))
	late, lateTrust := logged(s, measured.Add(2*time.Hour))

	want(t, verify.Statement(prompt, verify.Options{Trust: trust}), receipt.Valid, verify.CheckFingerprintAge, receipt.Passed)
	want(t, verify.Statement(late, verify.Options{Trust: lateTrust, Options: receipt.Options{Now: measured}}), receipt.Invalid, verify.CheckFingerprintAge, receipt.Failed)
	want(t, verify.Statement(s.Bytes(), verify.Options{}), receipt.Invalid, verify.CheckFingerprintAge, receipt.Failed)
	unchecked := s.Transparent(testenv.Must(scitt.ParseStatement(prompt)).LogReceipts[1])
	want(t, verify.Statement(unchecked, verify.Options{}), receipt.Valid, verify.CheckFingerprintAge, receipt.NotChecked)

	want(t, verify.Statement(prompt, verify.Options{Trust: lateTrust}), receipt.Invalid, verify.CheckInclusion, receipt.Failed)
	want(t, verify.Statement(s.Bytes(), verify.Options{Trust: trust}), receipt.Invalid, verify.CheckInclusion, receipt.Failed)
	want(t, verify.Statement(prompt, verify.Options{Trust: trust, ProbeDigest: f.Digest}), receipt.Valid, verify.CheckProbe, receipt.Passed)
	want(t, verify.Statement(prompt, verify.Options{Trust: trust, ProbeDigest: "b"}), receipt.Invalid, verify.CheckProbe, receipt.Failed)
}

func TestPayloads(t *testing.T) {
	agent, payload := newAgent()
	check := func(h scitt.Header, payload []byte) *verify.Result {
		h.Feed = "f"
		return verify.Statement(testenv.Must(scitt.Sign(agent, h, payload)).Bytes(), verify.Options{})
	}
	with := func(members string) []byte { return append([]byte("{"+members+","), payload[1:]...) }
	want(t, check(scitt.Header{}, append([]byte("\xef\xbb\xbf"), payload...)), receipt.Valid, receipt.CheckSignature, receipt.Passed)
	want(t, check(scitt.Header{}, bytes.Replace(payload, []byte(`"a"`), []byte(`"b"`), 1)), receipt.Invalid, receipt.CheckSignature, receipt.Failed)
	want(t, check(scitt.Header{}, []byte(`{"outputs_hash": 1, "a": 1, "a": 2`)), receipt.Valid, verify.CheckPayload, receipt.NotChecked)
	for _, broken := range [][]byte{payload[:len(payload)-9], with(`"action":"twice"`), with(`"agentDid":"x","taskHash":"y"`)} {
		want(t, check(scitt.Header{}, broken), receipt.Invalid, verify.CheckPayload, receipt.Failed)
	}
	deep := []byte(strings.Repeat("[", 65))
	want(t, check(scitt.Header{ContentType: "application/ld+JSON"}, deep), receipt.Invalid, verify.CheckPayload, receipt.Failed)
	want(t, check(scitt.Header{ContentType: "text/plain"}, deep), receipt.Valid, verify.CheckPayload, receipt.NotChecked)
	want(t, check(scitt.Header{}, []byte(`{"lifecycle_class":"none"}`)), receipt.Invalid, verify.CheckLifecycle, receipt.Failed)
	want(t, verify.Receipt([]byte(`{"lifecycle_class":"process"}`), verify.Options{}), receipt.Unverified, verify.CheckLifecycle, receipt.Passed)
}

func TestAForgedEnvelopeLendsNoSignature(t *testing.T) {
	agent, payload := newAgent()
	forger, _ := newAgent()
	unsigned := testenv.Must(jsontree.Parse(payload)).Without("signature").Compact()
	forged := testenv.Must(scitt.Sign(forger, scitt.Header{Issuer: agent.DID(), Feed: "f"}, unsigned))
	want(t, verify.Statement(forged.Bytes(), verify.Options{}), receipt.Invalid, receipt.CheckSignature, receipt.NotChecked)
	want(t, verify.Receipt(unsigned, verify.Options{Options: receipt.Options{Envelope: agent.DID()}}), receipt.Invalid, receipt.CheckSignature, receipt.Failed)
}

func TestCertificates(t *testing.T) {
	const issuer = "spiffe://acme.example/bot"
	root, stranger := testca.NewRoot(), testca.NewRoot()
	ca := root.Issue("intermediate", testca.AsCA)
	named, nameless := ca.Issue("bot", testca.ForURI(issuer)), ca.Issue("bot")
	signed := func(c *testca.Cert) []byte {
		return testenv.Must(scitt.Sign(c.Key, scitt.Header{Issuer: issuer, Feed: "f", Certificates: c.Chain}, []byte("p"))).Bytes()
	}
	unprotected := func(x5t []byte) []byte {
		protected := testenv.Map{1: -7, 15: testenv.Map{1: issuer, 2: "f"}}
		if sum := sha256.Sum256(x5t); x5t != nil {
			protected[34] = []any{-16, sum[:]}
		}
		return testenv.Sign1(protected, testenv.Map{33: named.Chain}, []byte("p"), func(m []byte) []byte { return testenv.Must(named.Key.Sign(identity.ES256, m)) })
	}
	untied := verify.Root{Certificate: root.Certificate}
	for name, c := range map[string]struct {
		statement []byte
		root      verify.Root
		want      receipt.Verdict
	}{
		"named by the certificate":   {signed(named), untied, receipt.Valid},
		"tied by the verifier":       {signed(nameless), verify.Root{Certificate: root.Certificate, Issuer: issuer}, receipt.Valid},
		"x5t with a loose chain":     {unprotected(named.Raw), untied, receipt.Valid},
		"a loose chain alone":        {unprotected(nil), untied, receipt.Unverified},
		"x5t of another certificate": {unprotected(nameless.Raw), untied, receipt.Invalid},
		"neither named nor tied":     {signed(nameless), untied, receipt.Invalid},
		"root tied to someone else":  {signed(named), verify.Root{Certificate: root.Certificate, Issuer: "other"}, receipt.Invalid},
		"another root":               {signed(named), verify.Root{Certificate: stranger.Certificate}, receipt.Invalid},
		"issued by a leaf":           {signed(nameless.Issue("bot", testca.ForURI(issuer))), untied, receipt.Invalid},
		"someone else's certificate": {signed(&testca.Cert{Key: stranger.Key, Chain: named.Chain}), untied, receipt.Invalid},
		"expired":                    {signed(ca.Issue("bot", testca.ForURI(issuer), func(c *x509.Certificate) { c.NotAfter = time.Now().Add(-time.Minute) })), untied, receipt.Invalid},
	} {
		if r := verify.Statement(c.statement, verify.Options{Roots: []verify.Root{c.root}}); r.Verdict != c.want {
			t.Errorf("%s: %s, %v", name, r.Verdict, r.Err())
		}
	}
}

func FuzzVerify(f *testing.F) {
	agent, payload := newAgent()
	s := testenv.Must(scitt.Sign(agent, scitt.Header{Feed: "f"}, payload))
	transparent, trust := logged(s, time.Now())
	f.Add(transparent)
	f.Add(payload)
	f.Fuzz(func(t *testing.T, data []byte) {
		if r := verify.Statement(data, verify.Options{Trust: trust}); r.Verdict == receipt.Valid && r.ID != s.ID() {
			t.Fatalf("%x is valid, and was never logged", data)
		}
		if r := verify.Receipt(data, verify.Options{}); (r.Verdict == receipt.Valid) != (r.Err() == nil) {
			t.Fatalf("%q is %s, with the error %v", data, r.Verdict, r.Err())
		}
	})
}
