package policy_test

import (
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testca"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/scitt"
)

const anyone = `{id: "did:key:*", feeds: "*", relays: "*"}, {id: "did:jwk:*", feeds: "*"}`

// doc returns a policy with these issuers and other members.
func doc(version int, issuers string, members ...string) string {
	return fmt.Sprintf("version: %d\nissuers: [%s]\n%s", version, issuers, strings.Join(members, "\n"))
}

func parse(document string) *policy.Policy { return testenv.Must(policy.Parse([]byte(document))) }

func x509DID(root *testca.Cert, conditions string) string {
	sum := sha256.Sum256(root.Raw)
	return "did:x509:0:sha256:" + base64.RawURLEncoding.EncodeToString(sum[:]) + "::" + conditions
}

func TestOnlyVersion2HasTheStricterRules(t *testing.T) {
	root := testca.NewRoot()
	release, intern := root.Issue("release"), root.Issue("intern")
	did := x509DID(root, "subject:CN:release")
	issuers := fmt.Sprintf(`%s, {id: %q, feeds: f, x509_roots: [%q, %q]}, {id: "Acme: builds", feeds: f, x509_roots: %[4]q}`, anyone, did, testca.NewRoot().PEM(), root.PEM())
	judge(t, doc(2, issuers), signed(release.Key, scitt.Header{Issuer: did, Certificates: release.Chain}, nil), "")
	for _, s := range []*scitt.Statement{
		signed(intern.Key, scitt.Header{Issuer: did, Certificates: intern.Chain}, nil),
		signed(intern.Key, scitt.Header{Issuer: "Acme: builds", Certificates: intern.Chain}, nil),
		signed(intern.Key, scitt.Header{Certificates: release.Chain}, nil),
	} {
		judge(t, doc(1, issuers), s, "")
		judge(t, doc(2, issuers), s, policy.BadKey)
	}
}

func TestADIDX509BringsItsOwnRoot(t *testing.T) {
	root, other := testca.NewRoot(), testca.NewRoot()
	did, document := x509DID(root, "subject:CN:release"), doc(2, fmt.Sprintf("{id: %q, feeds: f}", x509DID(root, "*")))
	from := func(leaf *testca.Cert, above ...[]byte) *scitt.Statement {
		return signed(leaf.Key, scitt.Header{Issuer: did, Certificates: slices.Concat(leaf.Chain, above)}, nil)
	}
	judge(t, document, from(root.Issue("middle", testca.AsCA).Issue("release"), root.Raw), "")
	judge(t, document, from(root.Issue("intern"), root.Raw), policy.BadKey)
	judge(t, document, from(other.Issue("release"), other.Raw), policy.BadKey)
	judge(t, document, from(other.Issue("release"), root.Raw), policy.BadKey)
	judge(t, document, from(other.Issue("release"), root.Raw, other.Raw), policy.BadKey)
	judge(t, document, from(root.Issue("release")), policy.UnknownIssuer)
	for document, want := range map[string]string{doc(2, `{id: "did:x509:*"}`): "must name one root", doc(1, fmt.Sprintf("{id: %q}", did)): "version: 2"} {
		_, err := policy.Parse([]byte(document))
		testenv.WantError(t, err, want)
	}
}

func TestPublishedKeysKeepTheirPeriods(t *testing.T) {
	key, now := testlog.Key(), time.Now().Truncate(time.Second)
	const issuers = `{id: "did:web:a.example", feeds: f}`
	s := signed(key, scitt.Header{Issuer: "did:web:a.example"}, nil)
	until := func(end time.Time) policy.Sources {
		return policy.Sources{Web: func(string) ([]identity.Key, error) {
			return []identity.Key{{Public: key.Public(), NotAfter: end}}, nil
		}}
	}
	for _, past := range []time.Time{now.Add(-time.Hour), time.Unix(0, 0)} {
		judge(t, doc(1, issuers), s, "", until(past))
		judge(t, doc(2, issuers), s, policy.BadKey, until(past))
	}
	recorded := policy.Recorded(judge(t, doc(2, issuers), s, "", until(now.Add(time.Hour))).Resolved)
	judge(t, doc(2, issuers), s, "", recorded)
	_, err := parse(doc(2, issuers)).Examine(s, recorded, now.Add(2*time.Hour))
	testenv.WantError(t, err, "valid only until")
}

func TestKeyIDsAndClaimsCanBeDemanded(t *testing.T) {
	key := testlog.Key()
	with := func(protected testenv.Map) *scitt.Statement {
		protected[1] = -8
		return testenv.Must(scitt.ParseStatement(testenv.Sign1(protected, testenv.Map{}, []byte("x"), func(m []byte) []byte { return testenv.Must(key.Sign(identity.EdDSA, m)) })))
	}
	for _, c := range []struct {
		demand string
		s      *scitt.Statement
		want   policy.Reason
	}{
		{"require_kid: true", with(testenv.Map{15: testenv.Map{1: key.DID(), 2: "f"}}), policy.NoKeyID},
		{"require_cwt_claims: true", with(testenv.Map{4: []byte(key.DID()), 391: key.DID(), 392: "f"}), policy.BadHeaderStyle},
	} {
		judge(t, doc(2, anyone), c.s, "")
		judge(t, doc(2, anyone, c.demand), c.s, c.want)
		judge(t, doc(2, anyone, c.demand), signed(key, scitt.Header{}, nil), "")
		_, err := policy.Parse([]byte(doc(1, anyone, c.demand)))
		testenv.WantError(t, err, "needs version: 2")
	}
	if parse(policy.Starter).OpenToReaders() || !parse(doc(2, anyone, "readers: Authenticated")).OpenToReaders() {
		t.Error("readers is not heeded")
	}
}

func TestALaterVersionIsNotABrokenPolicy(t *testing.T) {
	for document, later := range map[string]bool{"version: 3\nissuers: {new: shape}": true, `{"other": 1, "version": 30}`: true, "version: 0": false, "version: two": false} {
		if _, err := policy.Parse([]byte(document)); err == nil || errors.Is(err, policy.ErrVersion) != later {
			t.Errorf("%s: %v", document, err)
		}
	}
}

func TestValuesAreTakenAsTyped(t *testing.T) {
	key := testlog.Key()
	s := signed(key, scitt.Header{Issuer: "bot"}, nil)
	for _, c := range []struct {
		version  int
		notAfter string
		good     bool
	}{{1, "2030-05-01", false}, {2, "2030-05-01", true}, {2, "2030-04-30", false}, {2, "2030-05-01 12:00", true}, {2, "2030-05-01 12:00 +0100", false}, {1, "2030-05-02T12:00:00+24:00", true}} {
		document := doc(c.version, fmt.Sprintf("{id: bot, feeds: f, keys: [{key: %s, not_after: %q}]}", key.DID(), c.notAfter),
			"feeds: [{match: f, formats: OPAQUE, header_styles: [CWT], algorithms: eddsa, receipts: {max_age: 1w, max_ahead: 1d12h}, fingerprint: {on_breach: Flag}}]")
		if _, err := parse(document).Admit(s, policy.Sources{}, time.Date(2030, 5, 1, 12, 0, 0, 0, time.UTC)); (err == nil) != c.good {
			t.Errorf("%+v: %v", c, err)
		}
	}
	for document, want := range map[string]string{
		doc(2, `{id: "did:key:*", feeds: "a, b"}`):         "write a list, as in [a, b] (in feeds)",
		doc(2, `{id: "did:key:*", relays: {a: b}}`):        "line 2: this key does not take a map",
		doc(2, `{id: a, x509_roots: [[1]]}`):               "(in x509_roots)",
		`{"version": 2, "issuers": [{"keys": "did:key"}]}`: "(in keys)",
	} {
		_, err := policy.Parse([]byte(document))
		testenv.WantError(t, err, want)
	}
}
