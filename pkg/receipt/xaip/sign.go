package xaip

import (
	"bytes"
	"context"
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

// Hash returns the hash of a task or result that is text or binary. No value
// at all is hashed as no bytes.
func Hash(data []byte) string { return digest.Hex(data) }

// HashJSON returns the hash of a task or result given as JSON: that of a
// string's content, of nothing for null, and otherwise of the RFC 8785 form.
// It refuses a number that this form would round, such as a 64-bit ID.
func HashJSON(data []byte) (string, error) {
	v, err := jsontree.ParseHashable(data)
	if err != nil {
		return "", err
	}
	return Hash(preimage(v)), nil
}

func preimage(v jsontree.Value) []byte {
	switch v.Kind {
	case jsontree.String:
		return []byte(v.Text)
	case jsontree.Null:
		return nil
	}
	return v.Canonical()
}

// Sign returns a version 1 receipt as JSON, signed by the agent alone.
// AgentDID defaults to the signer's did:key, CallerDID to AgentDID, ResultHash
// to the hash of nothing, and Timestamp to now.
func Sign(agent *identity.Signer, c Claims) ([]byte, error) {
	if c.FormatVersion == "" {
		c.FormatVersion = "1"
	}
	if c.AgentDID == "" {
		c.AgentDID = agent.DID()
	}
	if c.CallerDID == "" {
		c.CallerDID = c.AgentDID
	}
	if c.ResultHash == "" {
		c.ResultHash = Hash(nil)
	}
	if c.Timestamp == "" {
		c.Timestamp = time.Now().UTC().Format("2006-01-02T15:04:05.000Z")
	}
	body, err := jsontree.From(c)
	if err != nil {
		return nil, err
	}
	if _, _, err := readClaims(body); err != nil {
		return nil, err
	}
	signature, err := signAs(agent, c.AgentDID, body.Canonical())
	if err != nil {
		return nil, err
	}
	return body.With("signature", jsontree.Text(hex.EncodeToString(signature))).Compact(), nil
}

func signAs(signer *identity.Signer, did string, payload []byte) ([]byte, error) {
	if identity.HoldsKey(did) && !sameParty(did, signer.DID()) {
		return nil, fmt.Errorf("the key is that of %s, so it cannot sign as %s", signer.DID(), textfile.Quote(did))
	}
	signature, err := signer.Sign(identity.EdDSA, payload)
	if err != nil {
		return nil, fmt.Errorf("XAIP receipts need an Ed25519 key: %w", err)
	}
	return signature, nil
}

// A SigningDelegate signs for the caller, whose key stays with the caller.
// [Caller] is one; another may forward to a Caller elsewhere, over TLS.
type SigningDelegate interface {
	// DID returns the caller's identity.
	DID() string
	// Sign returns the 64-byte Ed25519 signature of a receipt's payload, or an
	// error that wraps ErrDeclined if the caller does not accept the receipt.
	Sign(ctx context.Context, payload []byte) ([]byte, error)
}

// ErrDeclined means that the caller chose not to sign. The receipt is still
// good without its signature.
var ErrDeclined = errors.New("the caller declined to sign")

// CoSign returns a receipt with the caller's signature added, and all else
// kept. It fails if either signature is bad under keys, which may be nil;
// a signature whose key is not known is taken as it is.
func CoSign(ctx context.Context, data []byte, caller SigningDelegate, keys identity.Resolver) ([]byte, error) {
	v, err := jsontree.Parse(data)
	if err != nil {
		return nil, err
	}
	r, err := readUnlessInvalid(v.Without("callerSignature"), keys)
	if err != nil {
		return nil, err
	}
	if !sameParty(r.claims.CallerDID, caller.DID()) {
		return nil, fmt.Errorf("the receipt's callerDid is %s, so %s cannot co-sign it", textfile.Quote(r.claims.CallerDID), textfile.Quote(caller.DID()))
	}
	signature, err := caller.Sign(ctx, r.payload)
	if err != nil {
		return nil, err
	}
	v = v.With("callerSignature", jsontree.Text(hex.EncodeToString(signature)))
	if _, err := readUnlessInvalid(v, keys); err != nil {
		return nil, err
	}
	return v.Compact(), nil
}

func readUnlessInvalid(v jsontree.Value, keys identity.Resolver) (*Receipt, error) {
	r, err := read(v)
	if err != nil {
		return nil, err
	}
	if report := r.Verify(receipt.Options{Keys: keys}); report.Verdict() == receipt.Invalid {
		return nil, report.Err()
	}
	return r, nil
}

// A Caller is a [SigningDelegate] that holds the caller's key. It signs nothing
// but the payload of a receipt that names it as the caller.
type Caller struct {
	Signer *identity.Signer
	// ID is the caller's DID. It defaults to the signer's did:key.
	ID string
	// Approve, if set, declines a receipt by returning the reason.
	Approve func(Claims) error
}

// DID implements [SigningDelegate].
func (c Caller) DID() string {
	if c.ID == "" {
		return c.Signer.DID()
	}
	return c.ID
}

// Sign implements [SigningDelegate].
func (c Caller) Sign(_ context.Context, payload []byte) ([]byte, error) {
	if err := c.review(payload); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrDeclined, err)
	}
	return signAs(c.Signer, c.DID(), payload)
}

func (c Caller) review(payload []byte) error {
	v, err := jsontree.Parse(payload)
	if err != nil {
		return err
	}
	claims, _, err := readClaims(v)
	switch {
	case err != nil:
		return err
	case !bytes.Equal(signedPart(v).Canonical(), payload):
		return errors.New("the payload is not the canonical form of a receipt")
	case !sameParty(claims.CallerDID, c.DID()):
		return fmt.Errorf("the receipt names another caller, %s", textfile.Quote(claims.CallerDID))
	// The agent signs the same bytes, so this signature would pass for the agent's own.
	case sameParty(claims.AgentDID, c.DID()):
		return errors.New("the receipt is self-called, and a second signature adds nothing")
	case c.Approve != nil:
		return c.Approve(claims)
	}
	return nil
}
