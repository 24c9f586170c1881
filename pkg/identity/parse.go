package identity

import (
	"bytes"
	"crypto"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/asn1"
	"encoding/hex"
	"encoding/pem"
	"errors"
	"fmt"
	"strings"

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
	if key, ok := readCOSEKey(der); ok {
		return key.public()
	}
	if kind := otherKindIn(der); kind != "" {
		return nil, unsupportedKind(kind)
	}
	return nil, errors.New("not a key: expected PEM, a JWK, a COSE_Key, hex or a did:key")
}

// ParseSigner reads a private key from PEM or DER (PKCS #8, SEC 1, PKCS #1), a
// JWK, a COSE_Key, or hex (a 32-byte Ed25519 seed, or DER).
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
	if key, ok := readCOSEKey(der); ok {
		return key.private()
	}
	if _, err := ParsePublicKey(data); err == nil {
		return nil, errPublicOnly
	} else if errors.Is(err, errors.ErrUnsupported) {
		return nil, err
	}
	return nil, errors.New("not a private key: expected PEM, a JWK, a COSE_Key or hex")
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
	return nil
}

// otherKinds names, by the OID of its algorithm or curve, each kind of key that
// package x509 does not read.
var otherKinds = map[string]string{
	"1.3.101.110":             "X25519",
	"1.3.101.111":             "X448",
	"1.3.101.113":             "Ed448",
	"1.3.132.0.10":            "secp256k1",
	"1.3.36.3.3.2.8.1.1.7":    "brainpoolP256r1",
	"1.3.36.3.3.2.8.1.1.11":   "brainpoolP384r1",
	"1.3.36.3.3.2.8.1.1.13":   "brainpoolP512r1",
	"1.2.156.10197.1.301":     "SM2",
	"1.2.840.10040.4.1":       "DSA",
	"1.2.840.113549.1.1.10":   "RSA-PSS",
	"2.16.840.1.101.3.4.3.17": "ML-DSA-44",
	"2.16.840.1.101.3.4.3.18": "ML-DSA-65",
	"2.16.840.1.101.3.4.3.19": "ML-DSA-87",
}

// otherKindIn returns the first of otherKinds that some DER names. It is only
// for saying why a key or a certificate was not read.
func otherKindIn(der []byte) string {
	const deepest = 5 // a curve, in a certificate
	var search func(data []byte, depth int) string
	search = func(data []byte, depth int) (kind string) {
		for len(data) > 0 && kind == "" && depth <= deepest {
			var element asn1.RawValue
			var oid x509.OID
			var err error
			if data, err = asn1.Unmarshal(data, &element); err != nil {
				break
			} else if element.IsCompound {
				kind = search(element.Bytes, depth+1)
			} else if element.Tag == asn1.TagOID && len(element.Bytes) < 16 && oid.UnmarshalBinary(element.Bytes) == nil {
				kind = otherKinds[oid.String()]
			}
		}
		return kind
	}
	return search(der, 1)
}

// maxPrivateDER fits the largest RSA key. Package x509 does arithmetic on a
// private key as it reads it, whatever its size.
const maxPrivateDER = 6 << 10

func privateFromDER(der []byte) crypto.Signer {
	if len(der) > maxPrivateDER {
		return nil
	}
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
