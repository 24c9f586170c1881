package outcome

import (
	"bytes"
	"encoding/json"
	"fmt"
	"testing"

	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
)

func Example() {
	agent, _ := identity.Generate(identity.Ed25519)
	data, _ := Sign(agent, Claims{
		InvocationID: "req-1",
		Action:       "summarise",
		InputsHash:   Hash([]byte("a long report")),
		OutputsHash:  Hash([]byte("a short one")),
	})

	r, _ := Parse(data)
	report := r.Verify(receipt.Options{})
	fmt.Println(r.Summary().Action, report.Verdict())
	// Output: summarise valid
}

func sample() (*identity.Signer, jsontree.Value) {
	agent := testenv.Must(identity.Generate(identity.Ed25519))
	data := testenv.Must(Sign(agent, Claims{InvocationID: "req-1", Action: "résumé", InputsHash: Hash([]byte("in")), OutputsHash: Hash([]byte("out"))}))
	return agent, testenv.Must(jsontree.Parse(data))
}

func TestEveryMemberIsSigned(t *testing.T) {
	_, v := sample()
	other := testenv.Must(identity.Generate(identity.Ed25519))
	for name, value := range map[string]string{
		"invocation_id": "req-2", "agent_id": other.DID(), "action": "x", "inputs_hash": Hash(nil), "outputs_hash": Hash(nil),
		"context_snapshot_hash": Hash([]byte("x")), "credential_ref": "x", "timestamp": "2020-01-01T00:00:00", "extra": "x",
	} {
		report := testenv.Must(read(v.With(name, jsontree.Text(value)))).Verify(receipt.Options{})
		if report.Verdict() != receipt.Invalid {
			t.Errorf("with another %s: %s", name, report.Verdict())
		}
	}
}

func TestUnsignedReceiptNeedsItsAgentsEnvelope(t *testing.T) {
	agent, v := sample()
	r := testenv.Must(read(v.Without("signature")))
	for envelope, want := range map[string]receipt.Verdict{agent.DID(): receipt.Valid, "": receipt.Invalid, "did:web:relay.example": receipt.Invalid} {
		if report := r.Verify(receipt.Options{Envelope: envelope}); report.Verdict() != want {
			t.Errorf("inside %q: %s, want %s", envelope, report.Verdict(), want)
		}
	}
	for _, signature := range []jsontree.Value{jsontree.Text(""), {Kind: jsontree.Null}} {
		_, err := read(v.With("signature", signature))
		testenv.WantError(t, err, "signature")
	}
}

func TestPythonNumbers(t *testing.T) {
	for text, want := range map[string]string{
		"2.0": "2.0", "2.50": "2.5", "1E2": "100.0", "1e-7": "1e-07", "0.0001": "0.0001", "1e16": "1e+16",
		"-0": "0", "-0.0": "-0.0", "123456789012345678901234567890": "123456789012345678901234567890",
	} {
		if got := pythonNumber(text); got != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
}

func TestSignedBytesMatchTheReference(t *testing.T) {
	var manifest struct {
		Cases []struct {
			Files  struct{ Receipt string }
			Expect struct {
				SignedBytes string `json:"signed_bytes"`
			}
		}
	}
	testenv.OK(t, json.Unmarshal(testenv.Vector(t, "receipts/manifest.json"), &manifest))
	checked := 0
	for _, c := range manifest.Cases {
		if c.Expect.SignedBytes != "" {
			checked++
			if r := testenv.Must(Parse(testenv.Vector(t, "receipts/"+c.Files.Receipt))); string(r.signed) != c.Expect.SignedBytes {
				t.Errorf("%s: signed bytes are %s", c.Files.Receipt, r.signed)
			}
		}
	}
	if checked == 0 {
		t.Error("the manifest gave no signed bytes")
	}
}

func FuzzParse(f *testing.F) {
	_, v := sample()
	f.Add(v.Compact())
	f.Fuzz(func(t *testing.T, data []byte) {
		r, err := Parse(data)
		if err != nil {
			return
		}
		if again, err := Parse(r.signed); err != nil || !bytes.Equal(again.signed, r.signed) {
			t.Fatalf("the signed bytes of %q are not a fixed point: %v", data, err)
		}
	})
}
