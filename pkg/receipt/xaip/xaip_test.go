package xaip

import (
	"context"
	"crypto/ed25519"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
)

func Example() {
	agent, _ := identity.Generate(identity.Ed25519)
	callerKey, _ := identity.Generate(identity.Ed25519)
	caller := Caller{Signer: callerKey}

	task, _ := HashJSON([]byte(`{"text": "good morning", "to": "fr"}`))
	data, _ := Sign(agent, Claims{
		CallerDID:  caller.DID(),
		ToolName:   "translate",
		TaskHash:   task,
		ResultHash: Hash([]byte("bonjour")),
		Success:    true,
		LatencyMS:  90,
	})
	// If the caller declines, the agent's receipt stands alone.
	if both, err := CoSign(context.Background(), data, caller, nil); err == nil {
		data = both
	}

	r, _ := Parse(data)
	report := r.Verify(receipt.Options{})
	fmt.Println(r.Parties(), report.Verdict())
	// Output: co-signed valid
}

func newKey() *identity.Signer { return testenv.Must(identity.Generate(identity.Ed25519)) }

func hexDID(s *identity.Signer) string {
	return "did:key:" + hex.EncodeToString(s.Public().Crypto().(ed25519.PublicKey))
}

func call(agent *identity.Signer, callerDID string) jsontree.Value {
	data := testenv.Must(Sign(agent, Claims{CallerDID: callerDID, ToolName: "résumé", TaskHash: Hash([]byte("in")), FailureType: "timeout", LatencyMS: 7}))
	return testenv.Must(jsontree.Parse(data))
}

// signed signs whatever v holds, as an emitter with no checks would.
func signed(v jsontree.Value, member string, key *identity.Signer) jsontree.Value {
	return v.With(member, jsontree.Text(hex.EncodeToString(testenv.Must(key.Sign(identity.EdDSA, signedPart(v).Canonical())))))
}

func literal(text string) jsontree.Value { return testenv.Must(jsontree.Parse([]byte(text))) }

func TestEveryClaimIsSignedByBoth(t *testing.T) {
	caller := newKey()
	v := signed(call(newKey(), caller.DID()), "callerSignature", caller)
	forgeries := map[string]jsontree.Value{
		"formatVersion": v.Without("formatVersion"),
		"success":       v.With("success", literal("true")).With("failureType", jsontree.Text("")),
		"latencyMs":     v.With("latencyMs", jsontree.Int(8)),
	}
	for name, value := range map[string]string{
		"agentDid": newKey().DID(), "callerDid": hexDID(caller), "toolName": "x", "taskHash": Hash(nil),
		"resultHash": Hash([]byte("x")), "failureType": "error", "timestamp": "2020-01-01T00:00:00Z",
	} {
		forgeries[name] = v.With(name, jsontree.Text(value))
	}
	for _, name := range signedMembers {
		report := testenv.Must(read(forgeries[name])).Verify(receipt.Options{})
		if report.Check(receipt.CheckSignature).Result != receipt.Failed || report.Check(CheckCallerSignature).Result != receipt.Failed {
			t.Errorf("with another %s: %+v", name, report.Checks)
		}
	}
}

func TestParties(t *testing.T) {
	agent, caller := newKey(), newKey()
	keys := identity.Keyring{}
	keys.Add("did:web:alias.example", agent.Public())
	for name, c := range map[string]struct {
		callerDID string
		coSigner  *identity.Signer
		parties   Parties
		verdict   receipt.Verdict
	}{
		"co-signed":           {caller.DID(), caller, CoSigned, receipt.Valid},
		"co-signed in hex":    {hexDID(caller), caller, CoSigned, receipt.Valid},
		"agent only":          {caller.DID(), nil, AgentOnly, receipt.Valid},
		"own caller":          {agent.DID(), nil, SelfCalled, receipt.Valid},
		"own caller in hex":   {hexDID(agent), nil, SelfCalled, receipt.Valid},
		"signed twice":        {hexDID(agent), agent, SelfCalled, receipt.Valid},
		"alias with one key":  {"did:web:alias.example", agent, SelfCalled, receipt.Valid},
		"agent as caller":     {caller.DID(), agent, SelfCalled, receipt.Invalid},
		"stranger as caller":  {caller.DID(), newKey(), CoSigned, receipt.Invalid},
		"stranger on its own": {agent.DID(), caller, SelfCalled, receipt.Invalid},
		"caller with no key":  {"did:web:caller.example", caller, CoSigned, receipt.Unverified},
	} {
		v := call(agent, c.callerDID)
		if c.coSigner != nil {
			v = signed(v, "callerSignature", c.coSigner)
		}
		r := testenv.Must(read(v))
		report := r.Verify(receipt.Options{Keys: keys})
		check := report.Check(CheckCallerSignature)
		switch {
		case r.Parties() != c.parties || report.Verdict() != c.verdict || r.Summary().CoSigned != (c.parties == CoSigned):
			t.Errorf("%s: %s and %s", name, r.Parties(), report.Verdict())
		case c.verdict == receipt.Valid && !strings.HasPrefix(check.Detail, string(c.parties)):
			t.Errorf("%s: the report says %q", name, check.Detail)
		case c.verdict == receipt.Unverified && *check.Needs != receipt.Need{Input: "key", For: c.callerDID}:
			t.Errorf("%s: the report asks for %v", name, check.Needs)
		}
	}
}

func TestSummary(t *testing.T) {
	agent, caller := newKey(), newKey()
	v := call(agent, caller.DID())
	plain := testenv.Must(read(v)).Summary()
	if plain.Signer != agent.DID() || plain.Principal != caller.DID() || plain.Action != "résumé" || plain.Status != receipt.StatusFailure ||
		plain.Failure != "timeout" || plain.LatencyMS != 7 || plain.InputHash != Hash([]byte("in")) || plain.OutputHash != Hash(nil) || plain.Time.IsZero() {
		t.Errorf("got %+v", plain)
	}
	v = signed(v, "callerSignature", caller).With("toolMetadata", literal(`{"class": "advisory"}`)).With("note", literal("1")).With("latencyMs", literal("7.0"))
	r := testenv.Must(Parse(append([]byte("\ufeff\r\n"), v.Canonical()...)))
	report := r.Verify(receipt.Options{})
	testenv.OK(t, report.Err())
	if s := r.Summary(); s.Digest != plain.Digest || !slices.Equal(s.Unsigned, []string{"note", "toolMetadata"}) {
		t.Errorf("respelled: got %+v", s)
	}
}

func TestMalformedThoughWellSigned(t *testing.T) {
	agent := newKey()
	v := call(agent, "")
	for _, c := range [][2]string{
		{"formatVersion", `"2"`}, {"formatVersion", `1`}, {"formatVersion", `null`}, {"agentDid", `"agent"`}, {"callerDid", `""`},
		{"callerDid", `null`}, {"toolName", `""`}, {"resultHash", `""`}, {"taskHash", `"0123456789abcdef"`}, {"success", `"false"`},
		{"failureType", `""`}, {"latencyMs", `-1`}, {"latencyMs", `1.5`}, {"latencyMs", `9007199254740992`}, {"timestamp", `"now"`},
		{"callerSignature", `""`}, {"callerSignature", `"` + strings.Repeat("AB", 64) + `"`},
	} {
		_, err := read(signed(v.With(c[0], literal(c[1])), "signature", agent))
		testenv.WantError(t, err, c[0])
	}
	for _, m := range v.Members {
		broken := v.Without(m.Name).Compact()
		if _, err := Parse(broken); err == nil && m.Name != "formatVersion" || !Format().Resembles(receipt.ReadOutline(broken)) {
			t.Errorf("without %s, it is accepted or not recognised", m.Name)
		}
	}
}

func TestLegacy(t *testing.T) {
	agent := newKey()
	v := call(agent, "").Without("formatVersion", "failureType", "resultHash").With("callerDid", literal("null")).With("taskHash", jsontree.Text("0123456789abcdef"))
	v = signed(v, "signature", agent)
	r := testenv.Must(read(v))
	report := r.Verify(receipt.Options{})
	if report.Verdict() != receipt.Valid || len(report.Warnings) != 1 || r.Parties() != AgentOnly {
		t.Errorf("got %s, %+v", r.Parties(), report)
	}
	if want := `"callerDid":"","failureType":"","latencyMs":7,"resultHash":""`; !strings.Contains(string(r.payload), want) {
		t.Errorf("the payload is %s", r.payload)
	}
	_, err := read(signed(v, "callerSignature", newKey()))
	testenv.WantError(t, err, "names nobody")
}

type impostor struct {
	Caller
	key *identity.Signer
}

func (i impostor) Sign(_ context.Context, payload []byte) ([]byte, error) {
	return i.key.Sign(identity.EdDSA, payload)
}

func TestCoSign(t *testing.T) {
	agent, caller := newKey(), Caller{Signer: newKey()}
	v := call(agent, hexDID(caller.Signer)).With("toolMetadata", literal("{}"))
	data, err := CoSign(t.Context(), v.Compact(), caller, nil)
	if want := signed(v, "callerSignature", caller.Signer).Compact(); err != nil || string(data) != string(want) {
		t.Errorf("got %s, %v", data, err)
	}
	_, err = CoSign(t.Context(), v.With("toolName", jsontree.Text("x")).Compact(), caller, nil)
	testenv.WantError(t, err, receipt.CheckSignature)
	_, err = CoSign(t.Context(), v.Compact(), Caller{Signer: newKey()}, nil)
	testenv.WantError(t, err, "cannot co-sign")
	_, err = CoSign(t.Context(), v.Compact(), impostor{caller, newKey()}, nil)
	testenv.WantError(t, err, CheckCallerSignature)
	_, err = Sign(agent, Claims{AgentDID: caller.DID(), ToolName: "x", TaskHash: Hash(nil), Success: true})
	testenv.WantError(t, err, "cannot sign as")
}

func TestCallerDeclines(t *testing.T) {
	caller := Caller{Signer: newKey(), Approve: func(c Claims) error { return errors.New("never asked for " + c.ToolName) }}
	payload := signedPart(call(newKey(), caller.DID()))
	for reason, payload := range map[string][]byte{
		"never asked for résumé": payload.Canonical(),
		"invalid JSON":           []byte("pay the bearer"),
		"not the canonical form": payload.With("pay", jsontree.Int(100)).Canonical(),
		"another caller":         payload.With("callerDid", jsontree.Text(newKey().DID())).Canonical(),
		"self-called":            payload.With("agentDid", jsontree.Text(caller.DID())).Canonical(),
	} {
		if _, err := caller.Sign(t.Context(), payload); !errors.Is(err, ErrDeclined) || !strings.Contains(err.Error(), reason) {
			t.Errorf("got %v, want it declined as %q", err, reason)
		}
	}
}

func FuzzParse(f *testing.F) {
	v := call(newKey(), "did:web:caller.example")
	f.Add(v.Compact())
	f.Add(v.Without("formatVersion", "callerDid").Compact())
	f.Fuzz(func(t *testing.T, data []byte) {
		r, err := Parse(data)
		if err != nil {
			return
		}
		r.Verify(receipt.Options{})
		if claims := testenv.Must(jsontree.From(r.Claims())).Canonical(); string(claims) != string(r.payload) {
			t.Fatalf("the claims are %s, but %s is signed", claims, r.payload)
		}
	})
}
