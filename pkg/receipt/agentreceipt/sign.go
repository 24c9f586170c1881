package agentreceipt

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
)

// signedVersion is the newest version with a published schema.
const signedVersion = "0.5.0"

// Claims is what a new receipt says. Only Principal and Action are required.
type Claims struct {
	// Issuer defaults to the signer's did:key, and ChainID to a random ID.
	// [Continue] takes the defaults of all four from the previous receipt.
	Issuer, ChainID, Principal, Session string

	// Action is a type from the taxonomy, a reverse-domain type of your own,
	// or "unknown" with the tool's name in System.
	Action string
	// Risk defaults to the action's [RiskFloor], and may not be lower.
	Risk string
	// System and Resource are what the action was done to.
	System, Resource string
	// Time defaults to now.
	Time time.Time
	// ParametersHash and ResponseHash are made by [Hash].
	ParametersHash, ResponseHash string
	// Status is success, failure or pending. It defaults to failure if Error
	// is set, and otherwise to success.
	Status, Error string
	// IdempotencyKey is shared by the retries of one operation, and
	// CorrelationID by all receipts about one call.
	IdempotencyKey, CorrelationID string

	// Terminal, if [Complete] or [Interrupted], ends the chain.
	Terminal string
	// Reverses is the ID of an earlier receipt of this chain, with the same
	// Action, whose effect this action undoes.
	Reverses string
	// Parent is the receipt in which another agent delegated this chain's task.
	Parent *receipt.Delegation
	// NextKey, if set, takes the chain over from the next receipt on. Action
	// then defaults to agent.key.rotate, at high risk.
	NextKey *identity.PublicKey
	// Stamp, if set, gets an RFC 3161 token in DER for a SHA-256 digest.
	Stamp func(digest []byte) (token []byte, err error)
}

// Sign returns the first receipt of a new chain, as one line of JSON.
func Sign(signer *identity.Signer, c Claims) ([]byte, error) {
	c.Issuer = cmp.Or(c.Issuer, signer.DID())
	c.ChainID = cmp.Or(c.ChainID, "chain_"+newUUID())
	if identity.HoldsKey(c.Issuer) && !spellsOut(c.Issuer, signer.Public()) {
		return nil, fmt.Errorf("the issuer %s is not the signing key, which is %s", textfile.Quote(c.Issuer), signer.DID())
	}
	return sign(signer, c, 1, nil)
}

// Continue returns the receipt that follows previous in its chain. The signer
// must hold the key that signed previous, or the key that previous rotates to.
func Continue(signer *identity.Signer, previous *Receipt, c Claims) ([]byte, error) {
	last, link := previous.summary, previous.summary.Chain
	c.Issuer = cmp.Or(c.Issuer, last.Signer)
	c.ChainID = cmp.Or(c.ChainID, link.ID)
	c.Principal = cmp.Or(c.Principal, last.Principal)
	c.Session = cmp.Or(c.Session, last.Session)
	switch {
	case link.Terminal != "":
		return nil, errors.New("the chain has ended with a terminal receipt; start a new chain")
	case c.Issuer != last.Signer || c.ChainID != link.ID:
		return nil, fmt.Errorf("the chain is %s of %s; another ID or issuer needs a new chain", textfile.Quote(link.ID), textfile.Quote(last.Signer))
	case link.NextKey != nil && !link.NextKey.Equal(signer.Public()):
		return nil, fmt.Errorf("the chain was rotated to %s; sign with that key", link.NextKey.DID())
	case link.NextKey == nil:
		if _, _, err := previous.signedBy([]identity.Key{{Public: signer.Public()}}); err != nil {
			return nil, fmt.Errorf("the previous receipt was altered, or signed with another key: %w", err)
		}
	}
	return sign(signer, c, link.Sequence+1, new(hashPrefix+last.Hash))
}

func sign(signer *identity.Signer, c Claims, sequence int64, previous *string) ([]byte, error) {
	if signer.Public().Kind() != identity.Ed25519 || c.NextKey != nil && c.NextKey.Kind() != identity.Ed25519 {
		return nil, errors.New("an Agent Receipt needs Ed25519 keys")
	}
	if c.Principal == "" {
		return nil, errors.New("an Agent Receipt needs a principal: the person or organisation for whom the agent acts")
	}
	if c.Action == unknownAction && c.System == "" {
		return nil, fmt.Errorf("target.system must name the tool when the action's type is %s", unknownAction)
	}
	now := time.Now()
	doc := newDocument(c.withDefaults(now), now, sequence, previous)
	if c.NextKey != nil {
		doc.Subject.Rotation = newRotation(signer.Public(), c.NextKey)
	}
	body, err := jsontree.From(doc)
	if err == nil && c.Stamp != nil {
		imprint := sha256.Sum256(body.Canonical())
		if doc.Subject.Action.Token, err = c.Stamp(imprint[:]); err != nil {
			return nil, fmt.Errorf("getting a time stamp: %w", err)
		}
		body, err = jsontree.From(doc)
	}
	if err != nil {
		return nil, err
	}
	signature, err := signer.Sign(identity.EdDSA, body.Canonical())
	if err != nil {
		return nil, err
	}
	proof := jsontree.Value{}.
		With("type", jsontree.Text(proofType)).
		With("created", jsontree.Text(doc.Issued)).
		With("verificationMethod", jsontree.Text(methodOf(c.Issuer))).
		With("proofPurpose", jsontree.Text(proofPurpose)).
		With("proofValue", jsontree.Text(encodeMultibase(signature)))
	data := body.With("proof", proof).Compact()
	if err := conforms(data); err != nil {
		return nil, err
	}
	return data, nil
}

func (c Claims) withDefaults(now time.Time) Claims {
	if c.NextKey != nil && c.Action == "" {
		c.Action, c.Risk = rotateAction, cmp.Or(c.Risk, "high")
	}
	floor, _ := RiskFloor(c.Action)
	c.Risk = cmp.Or(c.Risk, floor)
	if c.Error != "" {
		c.Status = cmp.Or(c.Status, receipt.StatusFailure)
	}
	c.Status = cmp.Or(c.Status, receipt.StatusSuccess)
	if c.Time.IsZero() {
		c.Time = now
	}
	return c
}

// conforms holds a new receipt to the rules that a verifier applies.
func conforms(data []byte) error {
	r, err := Parse(data)
	if err != nil {
		return err
	}
	for _, w := range r.warnings {
		if w.Code == WarnRiskBelowFloor {
			return errors.New(w.Detail)
		}
	}
	if r.token != nil {
		_, err = r.readToken()
	}
	return err
}

func methodOf(issuer string) string {
	if key, ok := strings.CutPrefix(issuer, "did:key:"); ok {
		return issuer + "#" + key
	}
	if strings.HasPrefix(issuer, "did:jwk:") {
		return issuer + "#0"
	}
	return issuer + "#key-1"
}

// newUUID returns a random UUID, of version 4.
func newUUID() string {
	var b [16]byte
	rand.Read(b[:])
	b[6], b[8] = b[6]&0x0f|0x40, b[8]&0x3f|0x80
	return fmt.Sprintf("%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:])
}
