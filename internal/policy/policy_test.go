package policy_test

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/mocktsa"
	"github.com/scittd/scittd/internal/testenv/testca"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/fingerprint"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/receipt/outcome"
	"github.com/scittd/scittd/pkg/receipt/xaip"
	"github.com/scittd/scittd/pkg/scitt"
)

func TestFaultsComeWithTheirLine(t *testing.T) {
	key := testlog.Key()
	rule := func(cel string) string { return "rules:\n  - name: r\n    message: m\n    require: " + cel }
	for body, want := range map[string]string{
		"feeds:\n  - match: a\n    fingerprint:\n      min_css: 1": `line 5: unknown key "min_css"`,
		"# caf\xe9":                                                          "line 2: it is not valid UTF-8",
		"issuers: yes":                                                       "line 2: this key does not take",
		"feeds: []\nfeeds: []":                                               `line 3: mapping key "feeds" already defined`,
		"feeds:\n  - match: a*b":                                             "line 3: \"a*b\" must be a name",
		"feeds:\n  - match: a\n  - match: a":                                 "line 4: a is listed twice",
		"feeds:\n  - match: a\n    formats: [xiap]":                          `line 4: "xiap" is not one of`,
		"feeds:\n  - match: a\n    algorithms: [HS256]":                      "line 4: unknown algorithm",
		"feeds:\n  - match: a\n    fingerprint: {min_ccs: 85}":               "line 4: \"85\" must be a number from 0 to 1",
		"feeds:\n  - match: a\n    fingerprint: {max_age: 60}":               "line 4: \"60\" is not a length of time",
		"feeds:\n  - match: a\n    fingerprint: {on_breach: warn}":           `line 4: "warn" is not one of refuse, flag`,
		"feeds:\n  - match: a\n    receipts: {refuse_warnings: [risk]}":      `line 4: "risk" is not one of`,
		"issuers:\n  - id: \"did:web:*\"":                                    "line 3: did:web:* must name one whole host",
		"issuers:\n  - id: \"did:web:a.example*\"":                           "must name one whole host",
		"issuers:\n  - id: agent://a":                                        "line 3: agent://a needs keys",
		"issuers:\n  - id: a*\n    keys: [{key: " + key.DID() + "}]":         "not to the pattern",
		"issuers:\n  - id: a\n    keys: [{id: k}]":                           "has no key",
		fmt.Sprintf("administrators: [%q]", string(testenv.Must(key.PEM()))): "line 2: this is a private key",
		rule("receipt.acton == 'x'"):                                         "line 5: rule r: column 8: undeclared reference",
		rule("feed"):                                                         "true or false",
		"---\nversion: 1":                                                    "more than one",
	} {
		_, err := policy.Parse([]byte("version: 1\n" + body))
		testenv.WantError(t, err, want)
	}
	_, err := policy.Parse([]byte("issuers: []"))
	testenv.WantError(t, err, "version: 1")
}

func TestSavedFormsAreOnePolicy(t *testing.T) {
	example := string(testenv.File(t, filepath.Join(testenv.Root(), "deploy", "policy.yaml")))
	asJSON := "{\n\t\"version\": 1,\n\t\"issuers\": [{\"id\": \"did:key:*\",\n\t\t\"feeds\": [\"sandbox\\/*\"]}]\n}"
	for _, text := range []string{example, "\xef\xbb\xbf" + strings.ReplaceAll(example, "\n", "\r\n"), asJSON} {
		judge(t, text, testlog.Wrap(testlog.Key(), "sandbox/a", nil), "")
		judge(t, text, testlog.Wrap(testlog.Key(), "acme/a", nil), policy.BadFeed)
	}
}

// judge checks that a policy admits a statement now, or refuses it for a reason.
func judge(t *testing.T, document string, s *scitt.Statement, want policy.Reason, sources ...policy.Sources) *policy.Case {
	t.Helper()
	p, err := policy.Parse([]byte(document))
	testenv.OK(t, err)
	c, err := p.Examine(s, append(sources, policy.Sources{})[0], time.Now())
	if refusal, ok := errors.AsType[*policy.Refusal](err); ok && refusal.Reason != want || !ok && (err != nil || want != "") {
		t.Errorf("want %q, got %#v", want, err)
	}
	return c
}

func signed(key *identity.Signer, h scitt.Header, payload []byte) *scitt.Statement {
	if h.Feed == "" {
		h.Feed = "f"
	}
	return testenv.Must(scitt.Sign(key, h, payload))
}

func TestIssuersAndKeys(t *testing.T) {
	current, old, future, stolen := testlog.Key(), testlog.Key(), testlog.Key(), testlog.Key()
	document := fmt.Sprintf(`version: 1
issuers:
  - {id: "did:key:*", feeds: ["*"]}
  - {id: %s, feeds: [narrow]}
  - id: bot
    feeds: [f]
    keys: [{key: %[1]s, id: one}, {key: %s, not_after: 2020-01-01}, {key: %s, not_before: 2999-01-01}, {key: %s, revoked: true}]
`, current.DID(), old.DID(), future.DID(), stolen.DID())
	bot := scitt.Header{Issuer: "bot"}
	judge(t, document, signed(current, bot, nil), "")
	judge(t, document, signed(current, scitt.Header{Issuer: "bot", KeyID: []byte("one")}, nil), "")
	judge(t, document, signed(current, scitt.Header{Issuer: "bot", KeyID: []byte(old.DID())}, nil), policy.BadKey)
	judge(t, document, signed(current, scitt.Header{Issuer: "bot", Feed: "g"}, nil), policy.BadFeed)
	judge(t, document, signed(current, scitt.Header{Issuer: "nobody"}, nil), policy.UnknownIssuer)
	judge(t, document, signed(current, scitt.Header{}, nil), policy.BadFeed) // its own entry overrides the pattern
	judge(t, document, signed(testlog.Key(), bot, nil), policy.BadSignature)
	for _, key := range []*identity.Signer{old, future, stolen} {
		judge(t, document, signed(key, bot, nil), policy.BadKey)
	}
	for _, alias := range []string{stolen.DID(), fmt.Sprintf("did:key:%x", stolen.Public().Crypto())} {
		judge(t, document, signed(stolen, scitt.Header{Issuer: alias}, nil), policy.BadKey)
	}
}

func TestRootsVouchOnlyForTheirIssuers(t *testing.T) {
	root := testca.NewRoot()
	document := fmt.Sprintf(`{version: 1, issuers: [{id: "spiffe://a/*", feeds: [f], x509_roots: %q}, {id: tied, feeds: [f], x509_roots: %[1]q}, {id: pinned, feeds: [f], keys: [{key: %q}]}]}`, root.PEM(), testlog.Key().DID())
	leaf := root.Issue("leaf", testca.ForURI("spiffe://a/bot"))
	for issuer, want := range map[string]policy.Reason{
		"spiffe://a/bot": "", "tied": "", "spiffe://a/other": policy.BadKey, "spiffe://b/bot": policy.UnknownIssuer, "pinned": policy.BadAlgorithm,
	} {
		c := judge(t, document, signed(leaf.Key, scitt.Header{Issuer: issuer, Certificates: leaf.Chain}, nil), want)
		if want == "" {
			testenv.WantError(t, c.Judge(time.Now().Add(2*time.Hour)), "not valid at")
		}
	}
}

func TestOnlyNamedHostsAreFetched(t *testing.T) {
	const document = `{version: 1, issuers: [{id: "did:web:a.example:*", feeds: [f]}]}`
	key := testlog.Key()
	var fetched []string
	web := policy.Sources{Web: func(did string) ([]identity.Key, error) {
		fetched = append(fetched, did)
		return []identity.Key{{ID: "k", Public: key.Public()}}, nil
	}}
	s := signed(key, scitt.Header{Issuer: "did:web:a.example:bot"}, nil)
	c := judge(t, document, s, "", web)
	judge(t, document, signed(key, scitt.Header{Issuer: "did:web:a.example.evil.example:bot"}, nil), policy.UnknownIssuer, web)
	if len(fetched) != 1 {
		t.Errorf("fetched %v", fetched)
	}
	judge(t, document, s, "", policy.Recorded(c.Resolved))
	judge(t, document, s, policy.UnknownIssuer, policy.Recorded(api.Resolved{}))
}

func TestFeedRules(t *testing.T) {
	agent, caller, tsa := testlog.Key(), testlog.Key(), mocktsa.New()
	scores := func(ccs float64) scitt.Header {
		return scitt.Header{Fingerprint: testenv.Must((&fingerprint.Fingerprint{CCS: ccs, Time: time.Now()}).Encode())}
	}
	execution := func(id string, age time.Duration) []byte {
		return testenv.Must(outcome.Sign(agent, outcome.Claims{AgentID: id, InvocationID: "i", Action: "a", InputsHash: outcome.Hash(nil), OutputsHash: outcome.Hash(nil), Timestamp: time.Now().Add(-age).Format(time.RFC3339)}))
	}
	call := testenv.Must(xaip.Sign(agent, xaip.Claims{CallerDID: caller.DID(), ToolName: "t", TaskHash: xaip.Hash(nil), ResultHash: xaip.Hash(nil), Success: true}))
	cosigned := testenv.Must(xaip.CoSign(context.Background(), call, xaip.Caller{Signer: caller}, nil))
	action := func(c agentreceipt.Claims) []byte {
		c.Principal = "p"
		return testenv.Must(agentreceipt.Sign(agent, c))
	}
	timestamps := fmt.Sprintf("receipts: {require_timestamp: true, timestamp_authorities: %q}", (&testca.Cert{Certificate: tsa.Root}).PEM())

	for _, c := range []struct {
		rules   string
		header  scitt.Header
		payload []byte
		want    policy.Reason
	}{
		{"formats: [xaip]", scitt.Header{}, nil, policy.BadFormat},
		{"formats: [xaip]", scitt.Header{}, call, ""},
		{"formats: []", scitt.Header{}, call, policy.BadFormat},
		{"algorithms: [ES256, -19]", scitt.Header{}, nil, policy.BadAlgorithm},
		{"algorithms: [ES256, -19]", scitt.Header{Algorithm: identity.EdDSA25519}, nil, ""},
		{"header_styles: [legacy]", scitt.Header{}, nil, policy.BadHeaderStyle},
		{"fingerprint: {required: true}", scitt.Header{}, nil, policy.BadFingerprint},
		{"", scores(0.84), nil, policy.BadFingerprint},
		{"fingerprint: {min_ccs: 0}", scores(0), nil, ""},
		{"fingerprint: {on_breach: flag}", scores(0.5), nil, ""},
		{"fingerprint: {on_breach: flag}", scitt.Header{Fingerprint: []byte{1}}, nil, policy.Malformed},
		{"", scitt.Header{}, execution("", 9999*time.Hour), ""},
		{"receipts: {max_age: 1d}", scitt.Header{}, execution("", 25*time.Hour), policy.Untimely},
		{"receipts: {max_ahead: 1m}", scitt.Header{}, execution("", -time.Hour), policy.Untimely},
		{"", scitt.Header{}, testlog.Outcome(caller), policy.BadRelay},
		{"", scitt.Header{}, execution(caller.DID(), 0), policy.BadReceipt},
		{"", scitt.Header{}, execution("agent://unknown", 0), policy.Unverified},
		{"receipts: {allow_unverified: true}", scitt.Header{}, execution("agent://unknown", 0), ""},
		{"receipts: {allow_unverified: true}", scitt.Header{}, execution(caller.DID(), 0), policy.BadReceipt},
		{"receipts: {require_cosignature: true}", scitt.Header{}, call, policy.NoCosignature},
		{"receipts: {require_cosignature: true}", scitt.Header{}, []byte("opaque"), policy.NoCosignature},
		{"receipts: {require_cosignature: true}", scitt.Header{}, cosigned, ""},
		{"", scitt.Header{}, action(agentreceipt.Claims{Action: "odd"}), ""},
		{"receipts: {refuse_warnings: [unknown_action_type]}", scitt.Header{}, action(agentreceipt.Claims{Action: "odd"}), policy.Warned},
		{timestamps, scitt.Header{}, action(agentreceipt.Claims{Action: "data.api.read"}), policy.NoTimestamp},
		{timestamps, scitt.Header{}, action(agentreceipt.Claims{Action: "data.api.read", Stamp: tsa.Stamp}), ""},
	} {
		t.Log(c.rules)
		document := `{version: 1, issuers: [{id: "did:key:*", feeds: ["*"], relays: ["agent://*"]}], feeds: [{match: "*", formats: []}, {match: "f*", ` + c.rules + `}]}`
		got := judge(t, document, signed(agent, c.header, c.payload), c.want)
		if c.want == "" && ((got.Breach != nil) != strings.Contains(c.rules, "flag") || got.Unverified != strings.Contains(c.rules, "unverified")) {
			t.Errorf("admitted as %+v", got)
		}
	}
}

func TestRules(t *testing.T) {
	agent := testlog.Key()
	s := signed(agent, scitt.Header{}, testlog.Outcome(agent))
	ten := "[0,1,2,3,4,5,6,7,8,9]"
	for rule, want := range map[string]string{
		`require: "receipt.signer == issuer && now - receipt.time < duration('1h') && !fingerprint.present"`:     "",
		`require: "receipt.action != 'summarise'"`:                                                               "the rule mine refuses this: no",
		`require: "false", feeds: [other]`:                                                                       "",
		`require: "1 / receipt.sequence == 1"`:                                                                   "division by zero",
		fmt.Sprintf(`require: "%s.all(a, %[1]s.all(b, %[1]s.all(c, %[1]s.all(d, %[1]s.all(e, a >= 0)))))"`, ten): "cost limit",
	} {
		p := testenv.Must(policy.Parse([]byte(policy.Starter + "rules: [{name: mine, message: 'no', " + rule + "}]")))
		if _, err := p.Examine(s, policy.Sources{}, time.Now()); want == "" {
			testenv.OK(t, err)
		} else {
			testenv.WantError(t, err, want)
		}
	}
}

func TestARevokedKeyTakesItsHandoversAlong(t *testing.T) {
	first, next, relay := testlog.Key(), testlog.Key(), testlog.Key()
	rotation := testenv.Must(agentreceipt.Sign(first, agentreceipt.Claims{Principal: "p", NextKey: next.Public()}))
	s := testlog.Wrap(relay, "f", testenv.Must(agentreceipt.Continue(next, testenv.Must(agentreceipt.Parse(rotation)), agentreceipt.Claims{Action: "data.api.read"})))
	handed := policy.Sources{Handovers: func(receipt.Summary) iter.Seq2[api.ResolvedKey, error] {
		return func(yield func(api.ResolvedKey, error) bool) {
			yield(api.ResolvedKey{Identity: first.DID(), Key: next.DID(), Rotation: 7}, nil)
		}
	}}
	judge(t, policy.Starter, s, policy.BadReceipt)
	judge(t, policy.Starter, s, "", policy.Recorded(judge(t, policy.Starter, s, "", handed).Resolved))
	judge(t, string(testenv.Must(policy.Revoke([]byte(policy.Starter), first.Public()))), s, policy.BadReceipt, handed)
	judge(t, string(testenv.Must(policy.Revoke([]byte(policy.Starter), next.Public()))), s, policy.BadKey, handed)
}

func TestEdits(t *testing.T) {
	key, bot := testlog.Key(), scitt.Header{Issuer: "agent://a: b # c"}
	for _, before := range []string{policy.Starter, `{"version": 1, "issuers": null}`} {
		added := testenv.Must(policy.AddKey([]byte(before), bot.Issuer, key.Public(), []string{"f"}))
		judge(t, before, signed(key, bot, nil), policy.UnknownIssuer)
		judge(t, string(added), signed(key, bot, nil), "")
		revoked := testenv.Must(policy.Revoke(added, key.Public()))
		judge(t, string(revoked), signed(key, bot, nil), policy.BadKey)
		_, err := policy.AddKey(revoked, "other", key.Public(), nil)
		testenv.WantError(t, err, "revoked")
		if strings.HasPrefix(before, "#") && !strings.HasPrefix(string(revoked), "# The starter policy") {
			t.Errorf("the comment is lost:\n%s", revoked)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(policy.Starter + "rules: [{name: r, message: m, require: size > 0}]"))
	f.Add(testenv.File(f, filepath.Join(testenv.Root(), "deploy", "policy.yaml")))
	f.Add([]byte(`{version: 2, readers: authenticated, issuers: [{id: "did:key:*", feeds: f, x509_roots: []}]}`))
	f.Add([]byte(`{"version":1,"entry":"` + strings.Repeat("0", 64) + `","reason":"r"}`))
	key := testlog.Key()
	s := testlog.Wrap(key, "f", testlog.Outcome(key))
	f.Fuzz(func(t *testing.T, text []byte) {
		_, _ = policy.ParseErasure(text)
		if p, err := policy.Parse(text); err == nil {
			_, _ = policy.Revoke(text, key.Public())
			_, _ = policy.AddKey(text, key.DID(), key.Public(), []string{"f"})
			if _, err := p.Admit(s, policy.Sources{}, time.Now()); err != nil && !errors.As(err, new(*policy.Refusal)) {
				t.Fatalf("neither admitted nor refused: %v", err)
			}
		}
	})
}
