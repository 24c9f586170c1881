package identity

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/x509"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"github.com/mr-tron/base58"
)

// multicodecs holds the varint that starts a did:key of each kind.
var multicodecs = map[Kind]string{
	Ed25519: "\xed\x01",
	P256:    "\x80\x24",
	P384:    "\x81\x24",
	P521:    "\x82\x24",
	RSA:     "\x85\x24",
}

// otherMulticodecs names the kinds of signing key that are not supported.
var otherMulticodecs = map[string]string{
	"\xe7\x01": "secp256k1",
	"\x83\x24": "Ed448",
	"\xea\x01": "BLS12-381",
	"\xeb\x01": "BLS12-381",
}

// DID returns the did:key of k.
func (k *PublicKey) DID() string {
	raw := k.raw
	if k.kind.curve() != nil {
		raw = append([]byte{2 | raw[len(raw)-1]&1}, raw[1:1+len(raw)/2]...) // the compressed point
	}
	return "did:key:z" + base58.Encode(append([]byte(multicodecs[k.kind]), raw...))
}

// MarshalText returns the did:key of k.
func (k *PublicKey) MarshalText() ([]byte, error) { return []byte(k.DID()), nil }

// UnmarshalText reads any form that [ParsePublicKey] does.
func (k *PublicKey) UnmarshalText(text []byte) error {
	key, err := ParsePublicKey(text)
	if err == nil {
		*k = *key
	}
	return err
}

// HoldsKey reports whether id is a did:key or did:jwk, which spell out their key.
func HoldsKey(id string) bool {
	return strings.HasPrefix(id, "did:key:") || strings.HasPrefix(id, "did:jwk:")
}

// keyOfDID returns the key inside a did:key or did:jwk.
func keyOfDID(did string) (Key, error) {
	if encoded, ok := strings.CutPrefix(did, "did:jwk:"); ok {
		text, err := base64.RawURLEncoding.DecodeString(encoded)
		if err != nil {
			return Key{}, errors.New("invalid did:jwk: it is not unpadded base64url")
		}
		key, err := parsePublicJWK(text)
		if err != nil {
			return Key{}, unusable("did:jwk", err)
		}
		return Key{ID: "0", Public: key.Public, alias: key.ID}, nil
	}
	encoded := strings.TrimPrefix(did, "did:key:")
	// The XAIP SDK spells an Ed25519 did:key in hex.
	if raw, err := hex.DecodeString(encoded); err == nil && len(raw) == ed25519.PublicKeySize {
		public, err := NewPublicKey(ed25519.PublicKey(raw))
		return Key{ID: encoded, Public: public}, err
	}
	public, err := parseMultibase(encoded)
	if err != nil {
		return Key{}, unusable("did:key", err)
	}
	return Key{ID: encoded, Public: public}, nil
}

func unusable(method string, err error) error {
	if errors.Is(err, errors.ErrUnsupported) {
		return fmt.Errorf("%s: %w", method, err)
	}
	return fmt.Errorf("invalid %s: %w", method, err)
}

// maxMultibase fits the largest RSA key, and bounds base58's quadratic time.
const maxMultibase = 1500

func parseMultibase(text string) (*PublicKey, error) {
	var data []byte
	err := errors.ErrUnsupported
	switch {
	case len(text) > maxMultibase:
		return nil, errors.New("it is too long to be a key")
	case strings.HasPrefix(text, "z"):
		data, err = base58.Decode(text[1:])
	case strings.HasPrefix(text, "u"):
		data, err = base64.RawURLEncoding.DecodeString(text[1:])
	}
	if err != nil {
		return nil, errors.New("it must be z and base58, or u and base64url")
	}
	for kind, prefix := range multicodecs {
		if raw, ok := bytes.CutPrefix(data, []byte(prefix)); ok {
			return parseMulticodec(kind, raw)
		}
	}
	if name := otherMulticodecs[string(data[:min(len(data), 2)])]; name != "" {
		return nil, unsupportedKind(name)
	}
	return nil, errors.New("it does not hold an Ed25519, P-256, P-384, P-521 or RSA key")
}

func parseMulticodec(kind Kind, raw []byte) (*PublicKey, error) {
	switch kind {
	case Ed25519:
		return NewPublicKey(ed25519.PublicKey(raw))
	case RSA:
		key, err := x509.ParsePKCS1PublicKey(raw)
		if err != nil {
			return nil, err
		}
		return NewPublicKey(key)
	}
	x, y := elliptic.UnmarshalCompressed(kind.curve(), raw)
	if x == nil {
		return nil, fmt.Errorf("it is not a compressed point on %s", kind)
	}
	return parsePoint(kind, raw[1:], y.FillBytes(make([]byte, len(raw)-1)))
}

func parsePoint(kind Kind, x, y []byte) (*PublicKey, error) {
	key, err := ecdsa.ParseUncompressedPublicKey(kind.curve(), bytes.Join([][]byte{{4}, x, y}, nil))
	if err != nil || len(x) != len(y) {
		return nil, fmt.Errorf("x and y are not a point on %s", kind)
	}
	return NewPublicKey(key)
}
