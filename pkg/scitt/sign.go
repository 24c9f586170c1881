package scitt

import (
	"cmp"
	"crypto"
	"crypto/sha256"
	"fmt"
	"strings"
	"time"

	"github.com/scittd/scittd/internal/base/strictcbor"
	"github.com/scittd/scittd/pkg/identity"
)

// A Header says what to put in a new statement. Only Feed is required.
type Header struct {
	// Issuer defaults to the signer's did:key.
	Issuer string
	Feed   string
	// Audience names whom the statement is meant for.
	Audience string
	// KeyID defaults to the key's DID URL for a did:key or did:jwk issuer, and
	// otherwise to its thumbprint.
	KeyID []byte
	// Algorithm defaults to the usual one for the signer's kind of key.
	Algorithm   identity.Algorithm
	ContentType string
	// PayloadHash, if set, makes a hash envelope: the payload given to [Sign]
	// is the digest of the content, which can be found at Location.
	PayloadHash crypto.Hash
	Location    string
	// IssuedAt is left out if zero, so that signing twice gives one statement.
	IssuedAt time.Time
	// Fingerprint is an encoded behavioural fingerprint.
	Fingerprint []byte
	// Replaces is the ID of the policy that a policy update replaces.
	Replaces Hash
	// Certificates is the signer's X.509 chain, leaf first, in DER.
	Certificates [][]byte
	// LogKeys are the keys that a log announces in its own statements.
	LogKeys *Announcement
}

// Sign makes a statement.
func Sign(signer *identity.Signer, h Header, payload []byte) (*Statement, error) {
	issuer := h.Issuer
	if issuer == "" {
		issuer = signer.DID()
	}
	claims := map[int64]any{claimIssuer: issuer, claimSubject: h.Feed}
	if h.Audience != "" {
		claims[claimAudience] = h.Audience
	}
	if !h.IssuedAt.IsZero() {
		claims[claimIssuedAt] = h.IssuedAt.Unix()
	}
	protected := map[int64]any{labelClaims: claims, labelKeyID: h.KeyID}
	if h.KeyID == nil {
		protected[labelKeyID] = defaultKeyID(issuer, signer.Public())
	}
	if err := h.describeContent(protected); err != nil {
		return nil, err
	}
	if h.Fingerprint != nil {
		item, err := strictcbor.Embed(h.Fingerprint)
		if err != nil {
			return nil, fmt.Errorf("the fingerprint is not one item of CBOR; encode it with pkg/fingerprint: %w", err)
		}
		protected[labelFingerprint] = item
		if !resemblesFingerprint(h.Fingerprint) { // or a mistake would pass for another profile's value
			protected[labelCritical] = []int64{labelFingerprint}
		}
	}
	if h.Replaces != (Hash{}) {
		protected[labelReplaces] = h.Replaces[:]
	}
	if len(h.Certificates) > 0 {
		leaf := sha256.Sum256(h.Certificates[0])
		protected[labelX5Chain] = encodeChain(h.Certificates)
		protected[labelX5T] = certificateHash{Algorithm: -16, Digest: leaf[:]}
	}
	if h.LogKeys != nil {
		protected[labelLogKeys] = h.LogKeys.encode()
	}
	m, err := signMessage(signer, cmp.Or(h.Algorithm, signer.Public().Algorithm()), protected, payload)
	if err != nil {
		return nil, err
	}
	return ParseStatement(m.encode([]byte(emptyMap)))
}

func defaultKeyID(issuer string, key *identity.PublicKey) []byte {
	if encoded, ok := strings.CutPrefix(issuer, "did:key:"); ok {
		return []byte(issuer + "#" + encoded)
	}
	if strings.HasPrefix(issuer, "did:jwk:") {
		return []byte(issuer + "#0")
	}
	return key.Thumbprint()
}

func (h Header) describeContent(protected map[int64]any) error {
	typeLabel := int64(labelContentType)
	if h.PayloadHash != 0 {
		typeLabel = labelPreimageType
		for number, hash := range hashAlgorithms {
			if hash == h.PayloadHash {
				protected[labelPayloadHash] = number
			}
		}
		if protected[labelPayloadHash] == nil {
			return fmt.Errorf("a hash envelope takes SHA-256, SHA-384 or SHA-512, not %v", h.PayloadHash)
		}
	}
	if h.ContentType != "" {
		protected[typeLabel] = h.ContentType
	}
	if h.Location != "" {
		protected[labelLocation] = h.Location
	}
	return nil
}
