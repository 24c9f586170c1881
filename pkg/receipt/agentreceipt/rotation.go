package agentreceipt

import (
	"crypto/ed25519"
	"errors"
	"fmt"

	"github.com/scittd/scittd/internal/base/digest"
	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
)

// A rotation hands a chain over to a new key. The outgoing key signs it.
type rotation struct {
	Event          string `json:"event_type"`
	NewKey         string `json:"new_public_key"`
	OldFingerprint string `json:"old_key_fingerprint"`
	NewFingerprint string `json:"new_key_fingerprint"`
	OldAlgorithm   string `json:"old_algorithm"`
	NewAlgorithm   string `json:"new_algorithm"`
	SignedWith     string `json:"signed_with"`
}

const rotationEvent, rotationAlgorithm, rotationSigner = "key_rotated", "ed25519", "old"

// newRotation takes two Ed25519 keys.
func newRotation(from, to *identity.PublicKey) *rotation {
	return &rotation{
		Event:          rotationEvent,
		NewKey:         encodeMultibase(rawKey(to)),
		OldFingerprint: fingerprint(rawKey(from)),
		NewFingerprint: fingerprint(rawKey(to)),
		OldAlgorithm:   rotationAlgorithm,
		NewAlgorithm:   rotationAlgorithm,
		SignedWith:     rotationSigner,
	}
}

func (r *Receipt) readRotation(f jsontree.Field) {
	if !f.Present() {
		return
	}
	r.known(f, "event_type", "new_public_key", "old_key_fingerprint", "new_key_fingerprint", "old_algorithm", "new_algorithm", "signed_with")
	r.rotation = &rotation{
		Event:          f.Need("event_type").OneOf(rotationEvent),
		NewKey:         f.Need("new_public_key").Matching(func(s string) bool { return len(decodeMultibase(s)) > 0 }, "u and then unpadded base64url"),
		OldFingerprint: f.Need("old_key_fingerprint").Digest(hashPrefix),
		NewFingerprint: f.Need("new_key_fingerprint").Digest(hashPrefix),
		OldAlgorithm:   f.Need("old_algorithm").NonEmpty(),
		NewAlgorithm:   f.Need("new_algorithm").NonEmpty(),
		SignedWith:     f.Need("signed_with").OneOf(rotationSigner),
	}
	r.summary.Chain.NextKey, _ = r.rotation.nextKey() // Verify reports the error
}

func (k *rotation) nextKey() (*identity.PublicKey, error) {
	if k.OldAlgorithm != rotationAlgorithm || k.NewAlgorithm != rotationAlgorithm {
		return nil, fmt.Errorf("the rotation is from %s to %s, but both must be %s",
			textfile.Quote(k.OldAlgorithm), textfile.Quote(k.NewAlgorithm), rotationAlgorithm)
	}
	raw := decodeMultibase(k.NewKey)
	if fingerprint(raw) != k.NewFingerprint {
		return nil, errors.New("new_key_fingerprint is not that of new_public_key")
	}
	return identity.NewPublicKey(ed25519.PublicKey(raw))
}

// verify takes the key that verified the receipt, or nil if none did.
func (k *rotation) verify(report *receipt.Report, signer *identity.PublicKey) {
	switch next, err := k.nextKey(); {
	case err != nil:
		report.Fail(CheckKeyRotation, "", err)
	case signer == nil:
		report.Skip(CheckKeyRotation, "a rotation counts only if its signature verifies", nil)
	case fingerprint(rawKey(signer)) != k.OldFingerprint:
		report.Fail(CheckKeyRotation, "", errors.New("old_key_fingerprint is not that of the key that signed"))
	default:
		report.Pass(CheckKeyRotation, "the chain passes to "+next.DID())
	}
}

func rawKey(key *identity.PublicKey) []byte { return key.Crypto().(ed25519.PublicKey) }

func fingerprint(raw []byte) string { return hashPrefix + digest.Hex(raw) }
