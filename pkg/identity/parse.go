package identity

import (
	"bytes"
	"crypto"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/hex"
	"encoding/pem"
	"errors"
	"fmt"
	"strings"

	"github.com/fxamacker/cbor/v2"
	"github.com/veraison/go-cose"

	"github.com/scittd/scittd/internal/base/textfile"
)

var errPublicOnly = errors.New("this is a public key; signing needs the private key")

// ParsePublicKey reads a public key from PEM or DER (a key or a certificate),
// a JWK, a COSE_Key, hex (32 Ed25519 bytes, or DER), a did:key or a did:jwk.
// Given a private key, it returns the public half.
func ParsePublicKey(data []byte) (*PublicKey, error) {
	text := bytes.TrimSpace(textfile.Decode(data))
	switch did, _, _ := strings.Cut(string(text), "#"); {
	case HoldsKey(did):
		key, err := keyOfDID(did)
		return key.Public, err
	case bytes.HasPrefix(text, []byte("{")):
		j, err := readJWK(text)
		if err != nil {
			return nil, err
		}
		return j.public()
	}
	der, err := unarmor(data)
	if err != nil {
		return nil, err
	}
	if key := publicFromBinary(der); key != nil {
		return NewPublicKey(key)
	}
	return nil, errors.New("not a key: expected PEM, a JWK, hex or a did:key")
}

// ParseSigner reads a private key from PEM or DER (PKCS #8, SEC 1, PKCS #1), a
// JWK, or hex (a 32-byte Ed25519 seed, or DER).
func ParseSigner(data []byte) (*Signer, error) {
	if text := bytes.TrimSpace(textfile.Decode(data)); bytes.HasPrefix(text, []byte("{")) {
		j, err := readJWK(text)
		if err != nil {
			return nil, err
		}
		return j.private()
	}
	der, err := unarmor(data)
	if err != nil {
		return nil, err
	}
	if len(der) == ed25519.SeedSize {
		return NewSigner(ed25519.NewKeyFromSeed(der))
	}
	if key := privateFromDER(der); key != nil {
		return NewSigner(key)
	}
	if _, err := ParsePublicKey(data); err == nil {
		return nil, errPublicOnly
	}
	return nil, errors.New("not a private key: expected PEM, a JWK or hex")
}

// unarmor returns the bytes inside PEM or hex. Other data is taken as binary.
func unarmor(data []byte) ([]byte, error) {
	text := textfile.Lines(data)
	digits := strings.TrimPrefix(strings.Join(strings.Fields(string(text)), ""), "0x")
	if raw, err := hex.DecodeString(digits); err == nil {
		return raw, nil
	}
	if !bytes.Contains(text, []byte("-----BEGIN")) {
		if len(data) == ed25519.PublicKeySize {
			// Any 32 bytes would pass for a key, a passphrase included.
			return nil, errors.New("32 raw bytes could be anything; write the key as 64 hex digits")
		}
		return data, nil
	}
	for {
		var block *pem.Block
		switch block, text = pem.Decode(text); {
		case block == nil:
			return nil, errors.New("the PEM is damaged or holds no key")
		case strings.Contains(block.Type, "ENCRYPTED") || block.Headers["DEK-Info"] != "":
			return nil, errors.New("the key is encrypted; decrypt it with: openssl pkey -in FILE -out plain.pem")
		case strings.Contains(block.Type, "OPENSSH"):
			return nil, fmt.Errorf("%s is not supported; use a PKCS #8 key", block.Type)
		case block.Type != "EC PARAMETERS":
			return block.Bytes, nil
		}
	}
}

func publicFromBinary(data []byte) crypto.PublicKey {
	if len(data) == ed25519.PublicKeySize {
		return ed25519.PublicKey(data)
	}
	if key, err := x509.ParsePKIXPublicKey(data); err == nil {
		return key
	}
	if key, err := x509.ParsePKCS1PublicKey(data); err == nil {
		return key
	}
	if cert, err := x509.ParseCertificate(data); err == nil {
		return cert.PublicKey
	}
	if key := privateFromDER(data); key != nil {
		return key.Public()
	}
	return publicFromCOSE(data)
}

func publicFromCOSE(data []byte) crypto.PublicKey {
	var key struct {
		Curve cose.Curve `cbor:"-1,keyasint"`
		X     []byte     `cbor:"-2,keyasint"`
		Y     []byte     `cbor:"-3,keyasint"`
	}
	if cbor.Unmarshal(data, &key) != nil {
		return nil
	}
	if key.Curve == cose.CurveEd25519 {
		return ed25519.PublicKey(key.X)
	}
	if kind := Kind(key.Curve.String()); kind.curve() != nil {
		if public, err := parsePoint(kind, key.X, key.Y); err == nil {
			return public.key
		}
	}
	return nil
}

func privateFromDER(der []byte) crypto.Signer {
	if key, err := x509.ParsePKCS8PrivateKey(der); err == nil {
		signer, _ := key.(crypto.Signer) // nil for X25519
		return signer
	}
	if key, err := x509.ParseECPrivateKey(der); err == nil {
		return key
	}
	if key, err := x509.ParsePKCS1PrivateKey(der); err == nil {
		return key
	}
	return nil
}
