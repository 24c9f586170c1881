// Package outcome makes and checks execution outcome receipts, which bind an
// agent's outputs to the invocation that asked for them.
//
// The Ed25519 signature covers every member but "signature", unknown ones
// included, written as Python's json.dumps writes them with sorted keys and no
// spaces. A signature over RFC 8785 is accepted too; the two differ only
// outside ASCII and in how numbers are spelled.
package outcome

import (
	"bytes"
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/scittd/scittd/internal/base/digest"
	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/internal/content"
)

// Name is the name of this format.
const Name = "execution-outcome"

// Format describes this format to a verifier.
func Format() receipt.Format {
	return receipt.Format{
		Name:     Name,
		Warnings: []string{"rfc8785_signature"},
		Resembles: func(o receipt.Outline) bool {
			return o.Count("outputs_hash", "context_snapshot_hash", "credential_ref") >= 2
		},
		Lookalike: func(o receipt.Outline) bool {
			return o.Fewer(6, "invocation_id", "agent_id", "action", "inputs_hash", "outputs_hash", "context_snapshot_hash", "credential_ref", "timestamp", "signature")
		},
		Parse: func(data []byte) (receipt.Receipt, error) { return Parse(data) },
	}
}

// Claims are the members that the format defines. Hashes are made by [Hash].
type Claims struct {
	InvocationID        string `json:"invocation_id"`
	AgentID             string `json:"agent_id"`
	Action              string `json:"action"`
	InputsHash          string `json:"inputs_hash"`
	OutputsHash         string `json:"outputs_hash"`
	ContextSnapshotHash string `json:"context_snapshot_hash"`
	CredentialRef       string `json:"credential_ref"`
	// Timestamp is kept as written, since that is what is signed.
	Timestamp string `json:"timestamp"`
}

// A Receipt is a well-formed execution outcome receipt.
type Receipt struct {
	claims    Claims
	time      time.Time
	body      jsontree.Value // all but the signature
	signed    []byte
	signature []byte // nil if the enclosing statement's stands for it
}

// Hash returns the SHA-256 of data as the format writes it.
func Hash(data []byte) string { return digest.Hex(data) }

// Sign returns a signed receipt as JSON. AgentID defaults to the signer's
// did:key, Timestamp to now, and ContextSnapshotHash to the hash of nothing.
func Sign(signer *identity.Signer, c Claims) ([]byte, error) {
	if c.AgentID == "" {
		c.AgentID = signer.DID()
	}
	if c.Timestamp == "" {
		c.Timestamp = time.Now().UTC().Format("2006-01-02T15:04:05.000000Z")
	}
	if c.ContextSnapshotHash == "" {
		c.ContextSnapshotHash = Hash(nil)
	}
	body, err := jsontree.From(c)
	if err != nil {
		return nil, err
	}
	r, err := read(body)
	if err != nil {
		return nil, err
	}
	signature, err := signer.Sign(identity.EdDSA, r.signed)
	if err != nil {
		return nil, fmt.Errorf("execution outcome receipts need an Ed25519 key: %w", err)
	}
	return body.With("signature", jsontree.Text(base64.RawURLEncoding.EncodeToString(signature))).Compact(), nil
}

// Parse reads a receipt. It does not verify it.
func Parse(data []byte) (*Receipt, error) {
	v, err := jsontree.Parse(data)
	if err != nil {
		return nil, err
	}
	return read(v)
}

func read(v jsontree.Value) (*Receipt, error) {
	doc := jsontree.Read(v)
	r := &Receipt{body: v.Without("signature"), claims: Claims{
		InvocationID:        doc.Need("invocation_id").NonEmpty(),
		AgentID:             doc.Need("agent_id").NonEmpty(),
		Action:              doc.Need("action").NonEmpty(),
		InputsHash:          doc.Need("inputs_hash").Digest(""),
		OutputsHash:         doc.Need("outputs_hash").Digest(""),
		ContextSnapshotHash: doc.Need("context_snapshot_hash").Digest(""),
		CredentialRef:       doc.Need("credential_ref").Text(),
		Timestamp:           doc.Need("timestamp").Text(),
	}}
	// Python's utcnow().isoformat() writes no offset, and the format says UTC.
	var err error
	if r.time, err = time.Parse("2006-01-02T15:04:05", r.claims.Timestamp); err != nil {
		r.time = doc.Need("timestamp").Time()
	}
	if field := doc.Maybe("signature"); field.Present() {
		r.signature, err = base64.RawURLEncoding.Strict().DecodeString(strings.TrimSuffix(field.Text(), "=="))
		if err != nil || len(r.signature) != ed25519.SignatureSize {
			field.Failf("must be 64 bytes in base64url")
		}
	}
	if err := doc.Err(); err != nil {
		return nil, err
	}
	r.signed = appendPython(make([]byte, 0, 512), r.body)
	return r, nil
}

// Claims returns the members that the format defines.
func (r *Receipt) Claims() Claims { return r.claims }

// Summary implements [receipt.Receipt].
func (r *Receipt) Summary() receipt.Summary {
	return receipt.Summary{
		Format:     Name,
		Digest:     Hash(r.signed),
		Signer:     r.claims.AgentID,
		Action:     r.claims.Action,
		Time:       r.time,
		Invocation: r.claims.InvocationID,
		InputHash:  r.claims.InputsHash,
		OutputHash: r.claims.OutputsHash,
	}
}

// Verify implements [receipt.Receipt]. A receipt with no signature of its own
// is good only inside a statement issued by its agent.
func (r *Receipt) Verify(opts receipt.Options) receipt.Report {
	var report receipt.Report
	agent := r.claims.AgentID
	switch {
	case r.signature != nil:
		r.verifySignature(&report, opts)
	case opts.Envelope == agent:
		report.Pass(receipt.CheckSignature, "the agent's signature on the statement stands for it")
	case opts.Envelope == "":
		report.Fail(receipt.CheckSignature, "", errors.New("the receipt has no signature, and is not inside a statement signed by its agent"))
	default:
		report.Fail(receipt.CheckSignature, "", fmt.Errorf("the receipt has no signature, so the statement's issuer %s must be its agent_id %s",
			textfile.Quote(opts.Envelope), textfile.Quote(agent)))
	}
	content.Input(opts).Check(&report, r.claims.InputsHash, content.Hashing{Raw: true})
	content.Output(opts).Check(&report, r.claims.OutputsHash, content.Hashing{Raw: true})
	return report
}

func (r *Receipt) verifySignature(report *receipt.Report, opts receipt.Options) {
	keys, err := opts.Resolve(r.claims.AgentID)
	if err != nil {
		report.Signed(receipt.CheckSignature, r.claims.AgentID, nil, err)
		return
	}
	verifyOver := func(message []byte) (*identity.PublicKey, error) {
		return identity.FirstVerifying(keys, func(k *identity.PublicKey) error { return k.Verify(identity.EdDSA, message, r.signature) })
	}
	key, err := verifyOver(r.signed)
	signedAs := pythonNumber
	if err != nil {
		if canonical := r.body.Canonical(); !bytes.Equal(canonical, r.signed) {
			if key, err = verifyOver(canonical); err == nil {
				signedAs = jsontree.CanonicalNumber
				report.Warn("rfc8785_signature", "the signature is over RFC 8785 bytes, which the format's reference verifier refuses")
			}
		}
	}
	if report.Signed(receipt.CheckSignature, r.claims.AgentID, key, err); err == nil {
		r.checkNumbers(report, signedAs)
	}
}

// checkNumbers warns of a number whose signed form has another value, or would
// give another digest: to RFC 8785, 5 and 5.0 are the same, but not to Python.
func (r *Receipt) checkNumbers(report *receipt.Report, signedAs func(number string) string) {
	for number := range r.body.Numbers() {
		if signed := signedAs(number); signed != number && (jsontree.Rounds(number) || pythonNumber(signed) != pythonNumber(number)) {
			report.Warn(receipt.WarnLooseNumber, "the number %s is signed as %s, so anyone could have changed it; write it that way, or as a string", textfile.Quote(number), signed)
			return
		}
	}
}
