// Package identity deals with signing keys and with whom they belong to.
//
// A [PublicKey] is always valid, and verifies only the algorithms of its own
// kind. A [Resolver] says which keys may speak for an identity; a [Keyring] is
// one that knows configured keys, did:key and did:jwk, and uses no network.
package identity

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"math/big"
	"slices"
	"sync"

	"github.com/scittd/scittd/internal/base/certpath"
	"github.com/scittd/scittd/internal/base/strictcbor"
	"github.com/scittd/scittd/internal/base/unsupported"
)

// Kind is a kind of key.
type Kind string

// The kinds of key that can sign.
const (
	Ed25519 Kind = "Ed25519"
	P256    Kind = "P-256"
	P384    Kind = "P-384"
	P521    Kind = "P-521"
	RSA     Kind = "RSA"
)

// The upper bound keeps a stranger's key from costing much to check.
const minRSABits, maxRSABits = 2048, certpath.MaxRSABits

func (k Kind) curve() elliptic.Curve {
	switch k {
	case P256:
		return elliptic.P256()
	case P384:
		return elliptic.P384()
	case P521:
		return elliptic.P521()
	}
	return nil
}

// A PublicKey is a valid public key of a supported kind. Its text form is its
// did:key. Compare keys with [PublicKey.Equal].
type PublicKey struct {
	kind Kind
	key  crypto.PublicKey
	raw  []byte // the 32 Ed25519 bytes, the uncompressed point, or PKCS #1 DER

	thumbprint    func() [sha256.Size]byte
	verifyEd25519 func(message, signature []byte) bool
}

// NewPublicKey checks a key of the standard library's types.
func NewPublicKey(key crypto.PublicKey) (*PublicKey, error) {
	k, err := checkKey(key)
	if err == nil {
		k.thumbprint = sync.OnceValue(func() [sha256.Size]byte { return sha256.Sum256(strictcbor.Marshal(k.coseMembers())) })
	}
	return k, err
}

func checkKey(key crypto.PublicKey) (*PublicKey, error) {
	switch key := key.(type) {
	case ed25519.PublicKey:
		if len(key) != ed25519.PublicKeySize {
			return nil, fmt.Errorf("an Ed25519 key has 32 bytes, not %d", len(key))
		}
		key = slices.Clone(key)
		return &PublicKey{kind: Ed25519, key: key, raw: key, verifyEd25519: ed25519Verifier(key)}, nil
	case *ecdsa.PublicKey:
		kind := Kind(key.Params().Name)
		raw, err := key.Bytes()
		if err != nil || kind.curve() == nil {
			return nil, fmt.Errorf("not a valid key on P-256, P-384 or P-521 (its curve is %s)", kind)
		}
		return &PublicKey{kind: kind, key: key, raw: raw}, nil
	case *rsa.PublicKey:
		if bits := key.N.BitLen(); bits < minRSABits || bits > maxRSABits {
			return nil, fmt.Errorf("an RSA key must have %d to %d bits, not %d", minRSABits, maxRSABits, bits)
		}
		return &PublicKey{kind: RSA, key: key, raw: x509.MarshalPKCS1PublicKey(key)}, nil
	}
	return nil, fmt.Errorf("keys of type %T cannot sign; use Ed25519, ECDSA or RSA", key)
}

// unsupportedKind reports a sound key that no code here can use.
func unsupportedKind(name string) error {
	return unsupported.Errorf("the key is of the kind %s, which is not supported; use Ed25519, P-256, P-384, P-521 or RSA", name)
}

// Kind returns the kind of k.
func (k *PublicKey) Kind() Kind { return k.kind }

// Crypto returns k as the standard library's type.
func (k *PublicKey) Crypto() crypto.PublicKey { return k.key }

// Equal reports whether k and other are the same key.
func (k *PublicKey) Equal(other *PublicKey) bool {
	return k != nil && other != nil && k.kind == other.kind && string(k.raw) == string(other.raw)
}

// PEM returns k as a PEM "PUBLIC KEY".
func (k *PublicKey) PEM() []byte {
	der, err := x509.MarshalPKIXPublicKey(k.key)
	if err != nil {
		panic(err) // NewPublicKey admits only keys that can be encoded
	}
	return pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der})
}

// COSEKey returns k as a COSE_Key, with its thumbprint as the key ID.
func (k *PublicKey) COSEKey() []byte {
	members := k.coseMembers()
	members[2] = k.Thumbprint()
	members[3] = k.Algorithm()
	return strictcbor.Marshal(members)
}

// Thumbprint returns the SHA-256 COSE key thumbprint of RFC 9679.
func (k *PublicKey) Thumbprint() []byte {
	sum := k.thumbprint()
	return sum[:]
}

func (k *PublicKey) coseMembers() map[int]any {
	switch key := k.key.(type) {
	case *rsa.PublicKey:
		return map[int]any{1: 3, -1: key.N.Bytes(), -2: big.NewInt(int64(key.E)).Bytes()}
	case *ecdsa.PublicKey:
		curve := map[Kind]int{P256: 1, P384: 2, P521: 3}[k.kind]
		point := k.raw[1:]
		return map[int]any{1: 2, -1: curve, -2: point[:len(point)/2], -3: point[len(point)/2:]}
	}
	return map[int]any{1: 1, -1: 6, -2: k.raw}
}

// A Signer is a private key, which may live in hardware.
type Signer struct {
	key    crypto.Signer
	public *PublicKey
}

// NewSigner wraps a private key of a supported kind.
func NewSigner(key crypto.Signer) (*Signer, error) {
	public, err := NewPublicKey(key.Public())
	if err != nil {
		return nil, err
	}
	return &Signer{key: key, public: public}, nil
}

// Generate makes a new key. RSA keys have 3072 bits.
func Generate(kind Kind) (*Signer, error) {
	var key crypto.Signer
	var err error
	switch kind {
	case Ed25519:
		_, key, err = ed25519.GenerateKey(rand.Reader)
	case P256, P384, P521:
		key, err = ecdsa.GenerateKey(kind.curve(), rand.Reader)
	case RSA:
		key, err = rsa.GenerateKey(rand.Reader, 3072)
	default:
		err = fmt.Errorf("unknown kind of key %q; use Ed25519, P-256, P-384, P-521 or RSA", kind)
	}
	if err != nil {
		return nil, err
	}
	return NewSigner(key)
}

// Public returns the public half of s.
func (s *Signer) Public() *PublicKey { return s.public }

// DID returns the did:key of s.
func (s *Signer) DID() string { return s.public.DID() }

// Crypto returns the key that s wraps.
func (s *Signer) Crypto() crypto.Signer { return s.key }

// PEM returns s as an unencrypted PKCS #8 "PRIVATE KEY".
func (s *Signer) PEM() ([]byte, error) {
	der, err := x509.MarshalPKCS8PrivateKey(s.key)
	if err != nil {
		return nil, err
	}
	return pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), nil
}
