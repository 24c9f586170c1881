package sep2787

import (
	"cmp"
	"crypto/rand"
	"crypto/x509"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"time"

	"github.com/scittd/scittd/internal/base/digest"
	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
)

// An Issuer signs attestations and receipts, with either a Signer or a Secret.
type Issuer struct {
	// ID is the issuer's identity. It defaults to the signer's did:key.
	ID string
	// Signer is a P-256 key for ES256, or an RSA key for RS256.
	Signer *identity.Signer
	// Secret is for HS256, which proves nothing to a third party.
	Secret []byte
	// SecretVersion labels the key. It defaults to eight digits of the key's hash.
	SecretVersion string
}

// A Request is what an attestation authorises.
type Request struct {
	// Subject is the agent that asks.
	Subject string
	// Intent says why, and Capability, if set, what right the calls need.
	Intent, Capability string
	Calls              []ToolCall
	// IssuedAt defaults to now, Lifetime to five minutes, and Nonce to a random one.
	IssuedAt time.Time
	Lifetime time.Duration
	Nonce    string
}

// An Outcome is what a receipt reports.
type Outcome struct {
	Status Status
	// Result, if not zero, commits to what the call returned.
	Result Commitment
	// DecisionDigest, if set, pins a separate record of the decision.
	DecisionDigest string
	// CompletedAt and IssuedAt default to now, and Nonce to a random one.
	CompletedAt, IssuedAt time.Time
	Nonce                 string
}

// document is the wire form of both formats, less the signature.
type document struct {
	Version int    `json:"version"`
	Alg     string `json:"alg"`
	Planner struct {
		Intent     string `json:"intent"`
		Capability string `json:"requestedCapability,omitempty"`
	} `json:"plannerDeclared,omitzero"`
	IssuerAsserted assertions `json:"issuerAsserted,omitzero"`
	Payload        struct {
		Calls []ToolCall `json:"toolCalls"`
	} `json:"payloadDerived,omitzero"`
	BackLink        backLink   `json:"backLink,omitzero"`
	ReceiptAsserted assertions `json:"receiptAsserted,omitzero"`
	Outcome         struct {
		Status         Status     `json:"status"`
		CompletedAt    string     `json:"completedAt"`
		Result         Commitment `json:"resultCommitment,omitzero"`
		DecisionDigest string     `json:"decisionDigest,omitempty"`
	} `json:"outcomeDerived,omitzero"`
}

type assertions struct {
	Issuer        string `json:"iss"`
	Subject       string `json:"sub"`
	IssuedAt      string `json:"iat"`
	ExpSeconds    int64  `json:"expSeconds,omitzero"`
	Nonce         string `json:"nonce"`
	SecretVersion string `json:"secretVersion"`
	Alg           string `json:"alg"`
}

// SignAttestation returns a signed attestation as JSON.
func SignAttestation(issuer Issuer, r Request) ([]byte, error) {
	asserted, err := issuer.assert(r.Subject, r.IssuedAt, r.Nonce)
	if err != nil {
		return nil, err
	}
	if r.Lifetime != 0 && r.Lifetime < time.Second {
		return nil, fmt.Errorf("the lifetime is %v, but must be a second at least", r.Lifetime)
	}
	asserted.ExpSeconds = cmp.Or(int64(r.Lifetime/time.Second), defaultExpSeconds)
	doc := document{Version: 1, Alg: asserted.Alg, IssuerAsserted: asserted}
	doc.Planner.Intent, doc.Planner.Capability, doc.Payload.Calls = r.Intent, r.Capability, r.Calls
	return issuer.sign(doc, AttestationFormat())
}

// SignReceipt returns a signed receipt, as JSON, that answers an attestation
// and has the same subject. It does not verify the attestation.
func SignReceipt(issuer Issuer, answers *Attestation, o Outcome) ([]byte, error) {
	asserted, err := issuer.assert(answers.subject, o.IssuedAt, o.Nonce)
	if err != nil {
		return nil, err
	}
	doc := document{Version: 1, Alg: asserted.Alg, BackLink: answers.backLink(), ReceiptAsserted: asserted}
	doc.Outcome.Status, doc.Outcome.CompletedAt = o.Status, timestamp(o.CompletedAt)
	doc.Outcome.Result, doc.Outcome.DecisionDigest = o.Result, o.DecisionDigest
	return issuer.sign(doc, ReceiptFormat())
}

func timestamp(t time.Time) string {
	if t.IsZero() {
		t = time.Now()
	}
	return t.UTC().Format(time.RFC3339)
}

func (i Issuer) assert(subject string, at time.Time, nonce string) (assertions, error) {
	a := assertions{Issuer: i.ID, Subject: subject, IssuedAt: timestamp(at), Nonce: nonce, Alg: hs256}
	material := i.Secret
	if (i.Signer == nil) == (i.Secret == nil) {
		return a, errors.New("an issuer needs either a key or a secret, and not both")
	}
	if i.Signer != nil {
		public := i.Signer.Public()
		var err error
		if a.Alg, err = i.algorithm(); err != nil {
			return a, err
		}
		if material, err = x509.MarshalPKIXPublicKey(public.Crypto()); err != nil {
			return a, err
		}
		a.Issuer = cmp.Or(i.ID, public.DID())
	}
	a.SecretVersion = cmp.Or(i.SecretVersion, digest.Hex(material)[:8])
	if a.Nonce == "" {
		var random [18]byte
		rand.Read(random[:])
		a.Nonce = base64.RawURLEncoding.EncodeToString(random[:])
	}
	return a, nil
}

func (i Issuer) algorithm() (string, error) {
	switch kind := i.Signer.Public().Kind(); kind {
	case identity.P256:
		return identity.ES256.String(), nil
	case identity.RSA:
		return identity.RS256.String(), nil
	default:
		return "", fmt.Errorf("SEP-2787 needs a P-256 or RSA key, not %s", kind)
	}
}

func (i Issuer) signature(algName string, message []byte) ([]byte, error) {
	if algName == hs256 {
		return mac(i.Secret, message)
	}
	alg, err := identity.ParseAlgorithm(algName)
	if err != nil {
		return nil, err
	}
	return i.Signer.Sign(alg, message)
}

// sign hands out nothing that a verifier would refuse.
func (i Issuer) sign(doc document, format receipt.Format) ([]byte, error) {
	body, err := jsontree.From(doc)
	if err != nil {
		return nil, err
	}
	signature, err := i.signature(doc.Alg, body.Canonical())
	if err != nil {
		return nil, err
	}
	data := body.With("signature", jsontree.Text(hex.EncodeToString(signature))).Compact()
	made, err := format.Parse(data)
	if err != nil {
		return nil, err
	}
	if report := made.Verify(receipt.Options{}); report.Verdict() == receipt.Invalid {
		return nil, fmt.Errorf("signed as %s, it would be invalid: %w", textfile.Quote(made.Summary().Signer), report.Err())
	}
	return data, nil
}
