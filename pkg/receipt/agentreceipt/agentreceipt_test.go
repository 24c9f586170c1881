package agentreceipt

import (
	"bytes"
	"crypto/ed25519"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/scittd/scittd/internal/base/digest"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/mocktsa"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
)

func TestSummary(t *testing.T) {
	agent, next := newKey(), newKey()
	first := one(agent, Claims{ChainID: "c/1", Session: "s"})
	when := time.Date(2026, 1, 2, 3, 4, 5, 6e6, time.UTC)
	parent := receipt.Delegation{Signer: "did:agent:boss", Chain: "c/0", Receipt: someID}
	data := testenv.Must(Continue(agent, parse(first), Claims{
		Action: "filesystem.file.delete", Time: when, ParametersHash: someHash, ResponseHash: testenv.Must(Hash([]byte(" 1.0"))),
		Error: "busy", IdempotencyKey: "k", CorrelationID: "call", Terminal: Interrupted, Reverses: someID, Parent: &parent, NextKey: next.Public(),
	}))
	hash := digest.Hex(tree(data).Without("proof").Canonical())
	want := receipt.Summary{
		Format: Name, Digest: hash, Hash: hash, ID: tree(data).Get("id").Text, Signer: agent.DID(), Principal: user,
		Action: "filesystem.file.delete", Status: "failure", Failure: "busy", Risk: "high", Time: when, Invocation: "call", Session: "s",
		InputHash: digest.Hex(nil), OutputHash: digest.Hex([]byte("1")), Unsigned: []string{"proof.created", "proof.verificationMethod"},
		Chain: &receipt.Link{
			ID: "c/1", Sequence: 2, Previous: parse(first).Summary().Hash, Terminal: Interrupted,
			IdempotencyKey: "k", Reverses: someID, NextKey: next.Public(), Parent: &parent,
		},
	}
	otherProof := edit(edit(data, "proof.created", `"2001-01-01T00:00:00Z"`), "proof.extra", "null")
	for _, data := range [][]byte{data, otherProof} {
		got := parse(data).Summary()
		if got.Chain.NextKey.Equal(want.Chain.NextKey) { // keys are compared with Equal
			got.Chain.NextKey = want.Chain.NextKey
		}
		if !reflect.DeepEqual(got, want) {
			t.Errorf("got  %+v %+v\nwant %+v %+v", got, got.Chain, want, want.Chain)
		}
	}
	if got := parse(first).Summary().Invocation; got != tree(first).Get("credentialSubject", "action", "id").Text {
		t.Errorf("with no correlation_id the invocation is %q", got)
	}
}

func TestSchemaFaults(t *testing.T) {
	good := one(newKey(), Claims{})
	for _, c := range [][3]string{
		{"@context", `["https://www.w3.org/ns/credentials/v2"]`, "@context must start with"},
		{"version", `"0.4.0"`, "context/v1 in version 0.4.0"},
		{"version", `"0.8.0"`, "from 0.1.0 to 0.7.0"},
		{"type", `["AgentReceipt"]`, "type must be"},
		{"id", "null", "id is missing"},
		{"issuer", `"me"`, "issuer is a string"},
		{"issuer.operator.id", `"x"`, "operator.name is missing"},
		{"issuer.runtime.agent_id", "1", "agent_id is a number"},
		{"issuanceDate", `"today"`, "must be a time"},
		{"proof", "", "proof is missing"},
		{"proof.created", "", "created is missing"},
		{"proof.type", `"RsaSignature2018"`, "proof.type"},
		{"proof.proofPurpose", `"authentication"`, "proofPurpose"},
		{"proof.proofValue", quoted(strings.Repeat("A", 86)), "proofValue"},
		{"proof.proofValue", quoted("u" + strings.Repeat("A", 85) + "B"), "proofValue"},
		{".principal", "", "principal is missing"},
		{".correlation_id", `""`, "correlation_id is empty"},
		{".action.target.system", "1", "system is a number"},
		{".action.risk_level", `"none"`, "risk_level"},
		{".action.parameters_hash", quoted(digest.Hex(nil)), "parameters_hash"},
		{".action.idempotency_key", `""`, "idempotency_key is empty"},
		{".action.parameters_disclosure", `{"a": 1}`, "only strings"},
		{".action.parameters_disclosure", `{"v": "1", "recipients": []}`, "alg is missing"},
		{".action.peer_credential", `{"platform": "linux", "pid": 1, "uid": -1}`, "uid"},
		{".action.emitter_metadata.drop_count", "0.5", "drop_count"},
		{".intent.reasoning_hash", `"x"`, "reasoning_hash"},
		{".outcome.status", `"refused"`, "outcome.status"},
		{".outcome.state_change.before_hash", quoted(someHash), "after_hash is missing"},
		{".outcome.response_disclosure", `{"a": "b"}`, "v is missing"},
		{".authorization.scopes", "[1]", "scopes[0] is a number"},
		{".delegation.parent_chain_id", `"c"`, "delegator is missing"},
		{".keyRotation.event_type", `"key_rotated"`, "new_public_key is missing"},
		{".chain.sequence", "0", "sequence"},
		{".chain.sequence", "2", "previous_receipt_hash is null"},
		{".chain.previous_receipt_hash", "", "previous_receipt_hash is missing"},
		{".chain.previous_receipt_hash", quoted(someHash), "must be null"},
		{".chain.terminal", "false", "true or left out"},
		{".chain.status", `"complete"`, "only on a terminal"},
		{".chain", `{"chain_id": "c", "sequence": 1, "previous_receipt_hash": null, "terminal": true, "status": "unknown"}`, "complete or interrupted"},
	} {
		t.Run(c[0], func(t *testing.T) {
			data := edit(good, c[0], c[1])
			_, err := Parse(data)
			testenv.WantError(t, err, c[2])
			if o := receipt.ReadOutline(data); !resembles(o) || lookalike(o) {
				t.Error("it would pass for an opaque payload")
			}
		})
	}
}

func TestResembles(t *testing.T) {
	for text, want := range map[string]bool{
		string(one(newKey(), Claims{})[:200]):                                 true,
		`{"type": ["VerifiableCredential", "AIActionReceipt"], "type": `:      true,
		`{"type": ["VerifiableCredential", "Degree"], "credentialSubject":1}`: false,
		`{"type": "note", "text": "AgentReceipt", "id": "urn:receipt:1"}`:     false,
	} {
		if Format().Resembles(receipt.ReadOutline([]byte(text))) != want {
			t.Errorf("want %v for %s", want, text)
		}
	}
}

// Each change is an oddity if the issuer signed it, and a forgery if not.
func TestWarningsAndForgeries(t *testing.T) {
	agent := newKey()
	good := one(agent, Claims{System: "tool"})
	for _, c := range [][3]string{
		{"extra", "1", WarnUnknownMember},
		{".action.tool_name", `"Read"`},
		{".action.tool_name", "1", WarnUnknownMember},
		{"issuer.runtime.job", "1234567890123456789", receipt.WarnLooseNumber},
		{".action.type", `"financial.payment.initiate"`, WarnRiskBelowFloor},
		{".action.type", `"unknown"`, WarnRiskBelowFloor},
		{".action.type", `"com.example.lead.create"`, WarnUnknownActionType},
		{".action.type", `"agent.key.rotate"`, WarnUnknownActionType},
		{".action.id", `"act_1"`, WarnNonstandardValue},
		{".principal.type", `"Robot"`, WarnNonstandardValue},
		{"type", `["VerifiableCredential", "AIActionReceipt"]`, WarnNonstandardValue},
		{"@context", `["https://www.w3.org/ns/credentials/v2", "https://attest.sh/v1"]`, WarnNonstandardValue},
		{".action.risk_level", `"critical"`},
		{"issuer.runtime.anything", "[null]"},
	} {
		t.Run(c[0], func(t *testing.T) {
			data := edit(good, c[0], c[1])
			wantFault(t, parse(data).Verify(receipt.Options{}), receipt.Invalid, receipt.CheckSignature, CodeInvalidSignature)
			wantValid(t, parse(resign(agent, data)).Verify(receipt.Options{}), strings.Fields(c[2])...)
		})
	}
	draft := edit(edit(good, "version", `"0.7.0"`), "@context", `["`+credentialsContext+`", "https://agentreceipts.ai/context/v4"]`)
	wantValid(t, parse(resign(agent, draft)).Verify(receipt.Options{}))
}

func TestNulls(t *testing.T) {
	agent := newKey()
	plain := resign(agent, edit(one(agent, Claims{}), "issuer.runtime.list", `[null, {"b": 1}]`))
	padded := edit(plain, "issuer.runtime.list", `[null, {"a": null, "b": 1}]`)
	padded = edit(edit(padded, ".outcome.error", "null"), "previous_receipt_hash", "null")
	want, got := parse(plain).Summary(), parse(padded).Summary()
	if got.Digest != want.Digest || got.Hash != want.Hash || want.Chain.AltHash != "" ||
		got.Chain.AltHash != digest.Hex(tree(padded).Without("proof").Canonical()) {
		t.Errorf("nulls changed %+v %+v to %+v %+v", want, want.Chain, got, got.Chain)
	}
	wantValid(t, parse(padded).Verify(receipt.Options{}))
	wantValid(t, parse(resign(agent, padded)).Verify(receipt.Options{}), WarnSignedNulls)
	shorter := edit(plain, "issuer.runtime.list", `[{"b": 1}]`)
	wantFault(t, parse(shorter).Verify(receipt.Options{}), receipt.Invalid, receipt.CheckSignature, CodeInvalidSignature)
}

func TestKeyBelongsToIssuer(t *testing.T) {
	const issuer = "did:agent:a"
	agent, forger := newKey(), newKey()
	opts := trusting(issuer, agent.Public())
	good := one(agent, Claims{Issuer: issuer})
	naming := func(method string) []byte { return edit(good, "proof.verificationMethod", quoted(method)) }
	wantValid(t, parse(good).Verify(opts))
	wantValid(t, parse(naming("did:agent:ab#key-1")).Verify(opts), WarnForeignMethod)
	wantValid(t, parse(naming(methodOf(agent.DID()))).Verify(opts), WarnForeignMethod)

	misnamed := naming(methodOf(forger.DID()))
	forged := resign(forger, misnamed)
	wantFault(t, parse(misnamed).Verify(opts), receipt.Invalid, receipt.CheckSignature, CodeInvalidSignature)
	wantFault(t, parse(forged).Verify(opts), receipt.Invalid, receipt.CheckSignature, CodeInvalidSignature)
	keyless := parse(forged).Verify(receipt.Options{})
	wantFault(t, keyless, receipt.Unverified, receipt.CheckSignature, CodeUnresolvableDID)
	wantSkipped(t, keyless, receipt.CheckSignature, "key")
	wantFault(t, parse(edit(good, "issuer.id", `"did:key:z1"`)).Verify(opts), receipt.Invalid, receipt.CheckSignature, CodeUnresolvableDID)
}

func TestResponse(t *testing.T) {
	r := parse(one(newKey(), Claims{ResponseHash: testenv.Must(Hash([]byte(`{"a":1,"b":null}`)))}))
	verify := func(body string) receipt.Report {
		return r.Verify(receipt.Options{Responses: map[string][]byte{r.summary.ID: []byte(body)}})
	}
	wantValid(t, verify("\ufeff{\r\n\"b\": null, \"a\": 1.0}"))
	wantFault(t, verify(`{"a":1}`), receipt.Invalid, CheckResponse, "")
	wantFault(t, verify(`{"a":1`), receipt.Invalid, CheckResponse, "")
	wantSkipped(t, r.Verify(receipt.Options{}), CheckResponse, "response")
}

func TestTimestamp(t *testing.T) {
	agent, authority := newKey(), mocktsa.New()
	trusted := receipt.Options{TimestampRoots: authority.Roots()}
	good := one(agent, Claims{Stamp: authority.Stamp})
	wantValid(t, parse(good).Verify(trusted))
	wantValid(t, parse(good).Verify(receipt.Options{}))
	wantSkipped(t, parse(good).Verify(receipt.Options{}), CheckTimestampAuthority, "tsa-root")
	wantFault(t, parse(good).Verify(receipt.Options{TimestampRoots: mocktsa.New().Roots()}), receipt.Invalid, CheckTimestampAuthority, CodeInvalidTimestamp)

	withToken := func(der []byte) []byte {
		return edit(good, ".action.trusted_timestamp", quoted(base64.StdEncoding.EncodeToString(der)))
	}
	stampAfter := func(delay time.Duration) []byte {
		authority.Template.Time = parse(good).summary.Time.Add(delay)
		imprint := testenv.Must(hex.DecodeString(digest.Hex(stamped(parse(good).forms[0].body))))
		return testenv.Must(authority.Stamp(imprint))
	}
	wantValid(t, parse(resign(agent, withToken(stampAfter(59*time.Minute)))).Verify(trusted))
	spoilt := stampAfter(0)
	spoilt[len(spoilt)-1] ^= 1
	for want, data := range map[string][]byte{
		"imprint":         edit(good, ".outcome.status", `"failure"`),
		"does not verify": withToken(spoilt),
		"1h0m0s after":    withToken(stampAfter(61 * time.Minute)),
		"5m0s before":     withToken(stampAfter(-6 * time.Minute)),
		"base64":          edit(good, ".action.trusted_timestamp", `"?"`),
		"not a bare":      withToken(nil),
	} {
		report := parse(resign(agent, data)).Verify(receipt.Options{})
		wantFault(t, report, receipt.Invalid, CheckTimestamp, CodeInvalidTimestamp)
		testenv.WantError(t, report.Err(), want)
	}

	authority.Template.AddTSACertificate = false
	wantFault(t, parse(resign(agent, withToken(stampAfter(0)))).Verify(trusted), receipt.Unverified, CheckTimestampAuthority, CodeInvalidTimestamp)
}

func TestSignRefusals(t *testing.T) {
	agent, other := newKey(), newKey()
	for want, c := range map[string]Claims{
		"needs a principal":       {Action: read},
		"action.type is empty":    {Principal: user},
		"at least high":           {Principal: user, Action: "filesystem.file.delete", Risk: "low"},
		"must name the tool":      {Principal: user, Action: "unknown"},
		"complete or interrupted": {Principal: user, Action: read, Terminal: Unknown},
		"not the signing key":     {Principal: user, Action: read, Issuer: other.DID()},
		"Ed25519":                 {Principal: user, NextKey: testenv.Must(identity.Generate(identity.P256)).Public()},
		"offline":                 {Principal: user, Action: read, Stamp: func([]byte) ([]byte, error) { return nil, errors.New("offline") }},
		"the action's time":       {Principal: user, Action: read, Stamp: mocktsa.New().Stamp, Time: time.Now().AddDate(0, 0, -1)},
	} {
		_, err := Sign(agent, c)
		testenv.WantError(t, err, want)
	}
	for want, previous := range map[string][]byte{
		"has ended":   one(agent, Claims{ChainID: "c", Terminal: Complete}),
		"rotated to":  one(agent, Claims{ChainID: "c", NextKey: other.Public()}),
		"another key": one(other, Claims{ChainID: "c"}),
		"another ID":  one(agent, Claims{ChainID: "d"}),
	} {
		_, err := Continue(agent, parse(previous), Claims{ChainID: "c", Action: read})
		testenv.WantError(t, err, want)
	}
}

// Whatever verifies under a key must be the one receipt that the key signed.
func FuzzParse(f *testing.F) {
	agent := testenv.Must(identity.NewSigner(ed25519.NewKeyFromSeed(bytes.Repeat([]byte{1}, ed25519.SeedSize))))
	good := one(agent, Claims{})
	// Fuzzing runs in several processes, which must agree on that receipt.
	good = edit(good, "credentialSubject", `{"principal": {"id": "p"}, "outcome": {"status": "success"},
		"action": {"id": "a", "type": "t", "risk_level": "low", "timestamp": "2026-01-01T00:00:00Z"},
		"chain": {"chain_id": "c", "sequence": 1, "previous_receipt_hash": null}}`)
	good = resign(agent, edit(edit(good, "id", `"r"`), "issuanceDate", `"2026-01-01T00:00:00Z"`))
	want := parse(good).summary.Digest
	f.Add(good)
	f.Add(edit(good, ".outcome.error", "null"))
	f.Add(one(newKey(), Claims{NextKey: agent.Public(), Terminal: Complete, Stamp: mocktsa.New().Stamp}))
	f.Fuzz(func(t *testing.T, data []byte) {
		r, err := Parse(data)
		if err != nil {
			return
		}
		s, report := r.Summary(), r.Verify(receipt.Options{})
		if report.Err() == nil && s.Signer == agent.DID() && s.Digest != want {
			t.Errorf("a forgery verifies: %s", data)
		}
		if again := parse(tree(data).Canonical()).Summary(); again.Digest != s.Digest {
			t.Errorf("the digest depends on the spelling of %s", data)
		}
	})
}

func BenchmarkParse(b *testing.B) {
	data := one(newKey(), Claims{ParametersHash: someHash, ResponseHash: someHash})
	b.ReportAllocs()
	for b.Loop() {
		parse(data)
	}
}

func BenchmarkVerify(b *testing.B) {
	r := parse(one(newKey(), Claims{}))
	b.ReportAllocs()
	for b.Loop() {
		report := r.Verify(receipt.Options{})
		testenv.OK(b, report.Err())
	}
}
