package policy_test

import (
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testca"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/fingerprint"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/scitt"
)

func reasonOf(err error) policy.Reason {
	if refusal, ok := errors.AsType[*policy.Refusal](err); ok {
		return refusal.Reason
	} else if err != nil {
		return policy.Reason(err.Error())
	}
	return ""
}

// guarded checks that a statement is refused at the door of a log of either
// version, and only warned of if it is logged under version 1. Under version 2 a
// guard that is a rule refuses it there too.
func guarded(t *testing.T, issuers string, s *scitt.Statement, want policy.Reason, rule bool) {
	t.Helper()
	for version := 1; version <= 2; version++ {
		p := parse(doc(version, issuers))
		if _, err := p.Admit(s, policy.Sources{}, time.Now()); reasonOf(err) != want {
			t.Errorf("at the door of version %d: want %s, got %v", version, want, err)
		}
		c, err := p.Examine(s, policy.Sources{}, time.Now())
		if rule && version == 2 {
			if reasonOf(err) != want {
				t.Errorf("logged under version 2: want %s, got %v", want, err)
			}
		} else if err != nil || len(c.Warnings) == 0 || c.Warnings[0].Reason != want {
			t.Errorf("logged under version %d: want a warning of %s, got %v", version, want, err)
		}
	}
	// No guard excuses a forgery.
	forged := slices.Clone(s.Bytes())
	forged[len(forged)-40] ^= 1
	judge(t, doc(1, issuers), testenv.Must(scitt.ParseStatement(forged)), policy.BadSignature)
}

func TestGuardsRefuseAtTheDoorAndWarnOfLoggedEntries(t *testing.T) {
	key := testlog.Key()
	wide := `"subject_chain":{"subjects":["abcdefgh"],"derived_at":"2026-01-01T00:00:00Z","source_records":[` + strings.Repeat(`"",`, 20_000) + `""]}}`
	long := strings.Repeat("s", 40_000)
	session := testenv.Must((&fingerprint.Fingerprint{CCS: 1, Time: time.Now(), SessionID: long}).Encode())
	guarded(t, anyone, signed(key, scitt.Header{}, []byte(`{"lifecycle_class":"process",`+wide)), policy.OverLimit, false)
	guarded(t, anyone, signed(key, scitt.Header{Fingerprint: session}, nil), policy.OverLimit, false)
	guarded(t, anyone, signed(key, scitt.Header{}, testenv.Must(agentreceipt.Sign(key, agentreceipt.Claims{Principal: long, Action: "data.api.read"}))), policy.OverLimit, false)
	guarded(t, anyone, signed(key, scitt.Header{}, fmt.Appendf(nil, `{"env": %q}`, testenv.Must(key.PEM()))), policy.PrivateKey, false)

	body := testenv.Must(jsontree.Parse(testlog.Outcome(key))).Without("signature").With("amount", jsontree.Value{Kind: jsontree.Number, Text: "1000000000000000063"})
	signature := base64.RawURLEncoding.EncodeToString(testenv.Must(key.Sign(identity.EdDSA, body.Canonical())))
	guarded(t, anyone, signed(testlog.Key(), scitt.Header{}, body.With("signature", jsontree.Text(signature)).Compact()), policy.Malleable, true)

	_, err := policy.ParseDraft(fmt.Appendf([]byte(policy.Starter), "# %q", testenv.Must(key.PEM())))
	testenv.WantError(t, err, "private key")

	// Opaque JSON is never decoded, so it may be as wide as it likes.
	if _, err := parse(policy.Starter).Admit(signed(key, scitt.Header{}, []byte("{"+wide)), policy.Sources{}, time.Now()); err != nil {
		t.Error(err)
	}
}

func TestWideJSONIsRefusedBeforeItIsDecoded(t *testing.T) {
	p, s := parse(policy.Starter), signed(testlog.Key(), scitt.Header{}, []byte(`{"lifecycle_class":"process","a":[`+strings.Repeat(`{"b":"cd"},`, 50_000)+`0]}`))
	var err error
	if n := testing.AllocsPerRun(1, func() { _, err = p.Admit(s, policy.Sources{}, time.Now()) }); n > 1000 || reasonOf(err) != policy.OverLimit {
		t.Errorf("%v allocations, and %v", n, err)
	}
	for number, want := range map[string]policy.Reason{"0.5": "", "5e-324": policy.OverLimit} {
		s := signed(testlog.Key(), scitt.Header{}, []byte(`{"lifecycle_class":"process","a":[`+strings.Repeat(number+",", 1000)+`0]}`))
		if _, err := p.Admit(s, policy.Sources{}, time.Now()); reasonOf(err) != want {
			t.Errorf("a thousand of %s: %v", number, err)
		}
	}
}

func TestAKeyExpiresUnderEveryName(t *testing.T) {
	key, root := testlog.Key(), testca.NewRoot()
	raw, b64 := key.Public().Crypto().(ed25519.PublicKey), base64.RawURLEncoding.EncodeToString
	jwk := "did:jwk:" + b64(fmt.Appendf(nil, `{"kty":"OKP","crv":"Ed25519","x":%q}`, b64(raw)))
	pin := func(id string, key *identity.Signer, more string) string {
		return fmt.Sprintf(", {id: %q, feeds: f, keys: [{key: %s, %s}]}", id, key.DID(), more)
	}
	const expired = "not_after: 2020-01-01"
	for _, pinnedAs := range []string{key.DID(), jwk, "bot"} {
		for _, name := range []string{key.DID(), jwk, fmt.Sprintf("did:key:%x", raw)} {
			if name != pinnedAs {
				guarded(t, anyone+pin(pinnedAs, key, expired), signed(key, scitt.Header{Issuer: name}, nil), policy.BadKey, true)
			}
		}
	}
	asBot := signed(key, scitt.Header{Issuer: "bot"}, nil)
	guarded(t, anyone+pin(jwk, key, expired)+pin("bot", key, ""), asBot, policy.BadKey, true)
	judge(t, doc(2, anyone+pin("former", key, expired)+pin("bot", key, "")), asBot, "") // it was handed on by name

	middle := root.Issue("middle", testca.AsCA)
	leaf, certified := middle.Issue("leaf"), fmt.Sprintf(`{id: "https://a.example", feeds: f, x509_roots: %q}`, root.PEM())
	s := signed(leaf.Key, scitt.Header{Issuer: "https://a.example", Certificates: leaf.Chain}, nil)
	guarded(t, certified+pin("bot", leaf.Key, expired), s, policy.BadKey, true)
	guarded(t, certified+pin("bot", middle.Key, "revoked: true"), s, policy.BadKey, true)
	judge(t, doc(1, certified+pin("bot", leaf.Key, "revoked: true")), s, policy.BadKey)
}

func TestNoUpdateLocksTheAdministratorsOut(t *testing.T) {
	admin, second := testlog.Key(), testlog.Key()
	only := "administrators: " + admin.DID()
	pin := func(id, period string) string {
		return fmt.Sprintf("{id: %q, keys: [{key: %s, %s}]}", id, admin.DID(), period)
	}
	update := func(from, to string) error {
		_, err := parse(from).Admit(signed(admin, scitt.Header{Feed: scitt.PolicyFeed}, []byte(to)), policy.Sources{}, time.Now())
		return err
	}
	for _, issuer := range []string{
		pin(admin.DID(), "not_after: 2020-01-01"), pin(admin.DID(), "not_after: 2999-01-01"), pin(admin.DID(), "not_before: 2999-01-01"),
		pin("bot", "not_after: 2020-01-01"), pin("bot", "revoked: true"),
	} {
		testenv.WantError(t, update(doc(1, "", only), doc(1, issuer, only)), "lock every administrator out")
		testenv.OK(t, update(doc(1, "", only), doc(2, issuer, fmt.Sprintf("administrators: [%s, %s]", admin.DID(), second.DID()))))
	}
	testenv.WantError(t, update(doc(2, "", only), doc(2, "", "administrators: [null]")), "lock every administrator out")
	// A log from before the guard keeps its administrator.
	testenv.OK(t, update(doc(1, pin("bot", "not_after: 2020-01-01"), only), doc(2, "", only)))
}

func TestAStaleDraftIsToldFromAnEdit(t *testing.T) {
	key, admin := testlog.Key().DID(), "administrators: "+testlog.Key().DID()
	pinned := func(more string) string {
		return doc(2, anyone+fmt.Sprintf(", {id: bot, keys: [{key: %s, %s}]}", key, more), admin)
	}
	plain := doc(2, anyone, admin)
	for _, c := range []struct{ earlier, current, draft, want string }{
		{plain, pinned("revoked: true"), plain, "revoked"},
		{plain, pinned("revoked: true"), pinned("revoked: false"), "revoked"},
		{plain, pinned("not_after: 2020-01-01"), pinned(""), "expired"},
		{plain, pinned("not_after: 2020-01-01"), plain, "expired"},
		{pinned(""), plain, pinned(""), "removed key"},
		{doc(2, "", "administrators: "+key), plain, doc(2, "", "administrators: "+key), "removed administrator"},
		{plain, plain, pinned(""), ""},
		{pinned(""), pinned(""), plain, ""},
		{pinned(""), pinned("not_after: 2020-01-01"), doc(2, "", admin), ""},
		{pinned(""), pinned("revoked: true"), pinned("revoked: true, id: k"), ""},
	} {
		earlier := func(yield func(*policy.Policy, error) bool) { yield(parse(c.earlier), nil) }
		if got := testenv.Must(parse(c.draft).Reinstates(parse(c.current), earlier, time.Now())); (got == "") != (c.want == "") || !strings.Contains(got, c.want) {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}

func TestAddKeyGrantsTheFeedAlone(t *testing.T) {
	key := testlog.Key()
	in := func(feed string) *scitt.Statement { return signed(key, scitt.Header{Feed: feed}, nil) }
	narrow := string(testenv.Must(policy.AddKey([]byte(policy.Starter), key.DID(), key.Public(), []string{"acme/*"})))
	judge(t, narrow, in("acme/a"), "")
	judge(t, narrow, in("other"), policy.BadFeed)
	judge(t, narrow, testlog.Wrap(key, "acme/a", testlog.Outcome(testlog.Key())), policy.BadRelay)
	judge(t, string(testenv.Must(policy.AddKey([]byte(policy.Starter), key.DID(), key.Public(), nil))), in("other"), "")
	wider := string(testenv.Must(policy.AddKey([]byte(doc(2, "{id: "+key.DID()+", feeds: one}")), key.DID(), key.Public(), []string{"two"})))
	judge(t, wider, in("one"), "")
	judge(t, wider, in("two"), "")
}

func TestTheKeyOfAReceiptsPlaceIsTriedFirst(t *testing.T) {
	var line policy.Line
	for n := range 100 {
		line = line.With(policy.Handover{Index: uint64(100 - n), Sequence: int64(10 * (100 - n)), To: fmt.Sprint(100 - n)})
	}
	keys := line.Candidates(receipt.Summary{Chain: &receipt.Link{Sequence: 210}})
	if len(keys) != policy.MaxHandovers || keys[0].Key != "20" || keys[0].Rotation != 20 || keys[1].Key != "19" {
		t.Errorf("got %v", keys)
	}
}

func BenchmarkAdmit(b *testing.B) {
	p, key := parse(policy.Starter), testlog.Key()
	s := testlog.Wrap(key, "f", testlog.Outcome(key))
	b.ReportAllocs()
	for b.Loop() {
		testenv.Must(p.Admit(s, policy.Sources{}, time.Now()))
	}
}
