package verify_test

import (
	"crypto/x509"
	"encoding/base64"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/mocktsa"
	"github.com/scittd/scittd/internal/testenv/testca"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

const valid, invalid, unverified = receipt.Valid, receipt.Invalid, receipt.Unverified

func certified(key *identity.Signer, issuer string, chain [][]byte) *scitt.Statement {
	return testenv.Must(scitt.Sign(key, scitt.Header{Issuer: issuer, Feed: "f", Certificates: chain}, []byte("p")))
}

func TestStricterRulesGoWithThePolicysVersion(t *testing.T) {
	root := testca.NewRoot()
	release, intern := root.Issue("release"), root.Issue("intern")
	did, own := root.DID("subject:CN:release"), release.Key.DID()
	tied := func(issuer string) verify.Options {
		return verify.Options{Roots: []verify.Root{{Certificate: root.Certificate, Issuer: issuer}}}
	}
	pinned := func(issuer string, key identity.Key) verify.Options {
		key.Public = release.Key.Public()
		return verify.Options{Options: receipt.Options{Keys: identity.Keyring{issuer: {key}}}}
	}
	now := time.Now()
	for name, c := range map[string]struct {
		statement      *scitt.Statement
		opts           verify.Options
		v1, reader, v2 receipt.Verdict
	}{
		"did:x509":                       {certified(release.Key, did, release.Chain), tied(""), valid, valid, valid},
		"did:x509 with no root":          {certified(release.Key, did, release.Chain), verify.Options{}, unverified, unverified, unverified},
		"did:x509 of another leaf":       {certified(intern.Key, did, intern.Chain), tied(""), invalid, invalid, invalid},
		"the same under a tied root":     {certified(intern.Key, did, intern.Chain), tied(did), valid, invalid, invalid},
		"an issuer that is no URI":       {certified(release.Key, "a: b", release.Chain), tied("a: b"), valid, valid, invalid},
		"did:key, certified":             {certified(release.Key, own, release.Chain), tied(""), valid, valid, valid},
		"did:key, with no root":          {certified(release.Key, own, release.Chain), verify.Options{}, valid, valid, invalid},
		"did:key, another's certificate": {certified(release.Key, own, intern.Chain), tied(""), valid, invalid, invalid},
		"did:key, junk":                  {certified(release.Key, own, [][]byte{{1}}), tied(""), valid, invalid, invalid},
		"a pinned key, with no root":     {certified(release.Key, "bot", release.Chain), pinned("bot", identity.Key{}), valid, valid, invalid},
		"a key in its period":            {certified(release.Key, "bot", nil), pinned("bot", identity.Key{NotAfter: now.Add(time.Hour)}), valid, valid, valid},
		"a key past its period":          {certified(release.Key, "bot", nil), pinned("bot", identity.Key{NotAfter: now.Add(-time.Hour)}), valid, invalid, invalid},
	} {
		for rules, verdict := range map[verify.Rules]receipt.Verdict{verify.RulesV1: c.v1, 0: c.reader, verify.RulesV2: c.v2} {
			c.opts.Rules = rules
			if r := verify.Statement(c.statement.Bytes(), c.opts); r.Verdict != verdict {
				t.Errorf("%s, under rules %d: %s, %v", name, rules, r.Verdict, r.Err())
			}
		}
	}
}

func TestACertificateIsJudgedAtRegistration(t *testing.T) {
	root := testca.NewRoot()
	leaf := root.Issue("bot", func(c *x509.Certificate) { c.NotAfter = time.Now().Add(-time.Minute) })
	s := certified(leaf.Key, "bot", leaf.Chain)
	roots := []verify.Root{{Certificate: root.Certificate, Issuer: "bot"}}
	prompt, trust := logged(s, time.Now().Add(-30*time.Minute))
	late, _ := logged(s, time.Now())
	want(t, verify.Statement(prompt, verify.Options{Roots: roots, Trust: trust}), valid, verify.CheckIssuerKey, receipt.Passed)
	want(t, verify.Statement(prompt, verify.Options{Roots: roots}), unverified, verify.CheckCertificates, receipt.NotChecked)
	want(t, verify.Statement(late, verify.Options{Roots: roots}), invalid, verify.CheckIssuerKey, receipt.Failed)
}

func TestLimitsChangeNoVerdict(t *testing.T) {
	root := testca.NewRoot()
	leaf := root.Issue("bot")
	huge := testca.NewRoot().HugeRSA(4096, root.Certificate)
	s := certified(leaf.Key, "bot", append(leaf.Chain, huge))
	d, _ := verify.Decode(s)
	testenv.WantError(t, d.CheckLimits(), "x5chain: certificate 2")
	r := verify.Statement(s.Bytes(), verify.Options{Roots: []verify.Root{{Certificate: root.Certificate, Issuer: "bot"}}})
	if r.Verdict != valid || !slices.ContainsFunc(r.Warnings, func(w receipt.Warning) bool { return w.Code == "over_limit" }) {
		t.Errorf("%s, %v, %v", r.Verdict, r.Err(), r.Warnings)
	}
}

func TestLimitsReachIntoTimestampTokens(t *testing.T) {
	agent, _ := newAgent()
	limits := func(authority *mocktsa.Authority, member string) error {
		doc := testenv.Must(jsontree.Parse(testenv.Must(agentreceipt.Sign(agent, agentreceipt.Claims{Principal: "sam", Action: "data.api.read"}))))
		token := base64.StdEncoding.EncodeToString(testenv.Must(authority.Stamp(make([]byte, 32))))
		subject := doc.Get("credentialSubject")
		doc = doc.With("credentialSubject", subject.With("action", subject.Get("action").With("trusted_timestamp", jsontree.Text(token))))
		payload := strings.Replace(string(doc.Compact()), "trusted_timestamp", member, 1)
		d, _ := verify.Decode(testenv.Must(scitt.Sign(agent, scitt.Header{Feed: "f"}, []byte(payload))))
		return d.CheckLimits()
	}
	testenv.OK(t, limits(mocktsa.New(), "trusted_timestamp"))
	for _, spelling := range []string{"trusted_timestamp", `\u0074rusted_timestamp`} {
		testenv.WantError(t, limits(mocktsa.New().WithHugeKey(2048), spelling), "8192 bits")
	}
}
