package identity

import (
	"cmp"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	_ "crypto/sha512" // registers SHA-384 and SHA-512
	"encoding/asn1"
	"errors"
	"fmt"
	"io"
	"math/big"
	"slices"
	"strconv"
	"strings"
)

// An Algorithm is a signature algorithm, numbered as in COSE.
type Algorithm int64

// The supported algorithms. ESP256, ESP384, ESP512 and EdDSA25519 are the
// fully specified names (RFC 9864) of ES256, ES384, ES512 and EdDSA.
const (
	ES256      Algorithm = -7
	EdDSA      Algorithm = -8
	ESP256     Algorithm = -9
	EdDSA25519 Algorithm = -19
	ES384      Algorithm = -35
	ES512      Algorithm = -36
	PS256      Algorithm = -37
	PS384      Algorithm = -38
	PS512      Algorithm = -39
	ESP384     Algorithm = -51
	ESP512     Algorithm = -52
	RS256      Algorithm = -257
)

type algorithmInfo struct {
	id   Algorithm
	name string
	kind Kind
	hash crypto.Hash
}

// The first algorithm of each kind is that kind's default.
var algorithms = []algorithmInfo{
	{EdDSA, "EdDSA", Ed25519, 0},
	{EdDSA25519, "Ed25519", Ed25519, 0},
	{ES256, "ES256", P256, crypto.SHA256},
	{ESP256, "ESP256", P256, crypto.SHA256},
	{ES384, "ES384", P384, crypto.SHA384},
	{ESP384, "ESP384", P384, crypto.SHA384},
	{ES512, "ES512", P521, crypto.SHA512},
	{ESP512, "ESP512", P521, crypto.SHA512},
	{PS256, "PS256", RSA, crypto.SHA256},
	{PS384, "PS384", RSA, crypto.SHA384},
	{PS512, "PS512", RSA, crypto.SHA512},
	{RS256, "RS256", RSA, crypto.SHA256},
}

func (a Algorithm) info() algorithmInfo {
	for _, info := range algorithms {
		if info.id == a {
			return info
		}
	}
	return algorithmInfo{name: strconv.FormatInt(int64(a), 10)}
}

// String returns the name of a, or its number if it is not supported.
func (a Algorithm) String() string { return a.info().name }

// Kind returns the one kind of key that a works with, or "" if a is not supported.
func (a Algorithm) Kind() Kind { return a.info().kind }

// ParseAlgorithm reads an algorithm's name or COSE number.
func ParseAlgorithm(s string) (Algorithm, error) {
	var names []string
	for _, info := range algorithms {
		if strings.EqualFold(s, info.name) || s == strconv.Itoa(int(info.id)) {
			return info.id, nil
		}
		names = append(names, info.name)
	}
	return 0, fmt.Errorf("unknown algorithm %q; use one of %s", s, strings.Join(names, ", "))
}

// Algorithm returns the algorithm most widely accepted for keys of k's kind.
func (k *PublicKey) Algorithm() Algorithm {
	for _, info := range algorithms {
		if info.kind == k.kind {
			return info.id
		}
	}
	return 0
}

// Errors of [PublicKey.Verify].
var (
	ErrSignature = errors.New("the signature does not verify")
	ErrAlgorithm = errors.New("wrong algorithm")
)

// scheme returns how the key's primitive signs under alg.
func (k *PublicKey) scheme(alg Algorithm) (crypto.SignerOpts, error) {
	info := alg.info()
	if info.kind != k.kind {
		return nil, fmt.Errorf("%w: %v does not go with a key of kind %s", ErrAlgorithm, alg, k.kind)
	}
	if k.kind == RSA && alg != RS256 {
		return &rsa.PSSOptions{SaltLength: rsa.PSSSaltLengthEqualsHash, Hash: info.hash}, nil
	}
	return info.hash, nil
}

// prepare returns what the key's primitive signs, and how.
func (k *PublicKey) prepare(alg Algorithm, message []byte) ([]byte, crypto.SignerOpts, error) {
	opts, err := k.scheme(alg)
	if err != nil || k.kind == Ed25519 {
		return message, opts, err
	}
	h := opts.HashFunc().New()
	h.Write(message)
	return h.Sum(nil), opts, nil
}

// Verify checks a signature over message. ECDSA signatures are r and s at
// fixed width, never DER.
func (k *PublicKey) Verify(alg Algorithm, message, signature []byte) error {
	signed, opts, err := k.prepare(alg, message)
	if err != nil {
		return err
	}
	return k.verifyPrepared(alg, signed, opts, signature)
}

// VerifyReader is Verify for a message that is too large to hold.
func (k *PublicKey) VerifyReader(alg Algorithm, message io.Reader, signature []byte) error {
	opts, err := k.scheme(alg)
	if err != nil {
		return err
	}
	if key, ok := k.key.(ed25519.PublicKey); ok {
		if streamVerifier(key)(func(w io.Writer) { _, err = io.Copy(w, message) }, signature) {
			return err
		}
		return cmp.Or(err, ErrSignature)
	}
	h := opts.HashFunc().New()
	if _, err := io.Copy(h, message); err != nil {
		return err
	}
	return k.verifyPrepared(alg, h.Sum(nil), opts, signature)
}

func (k *PublicKey) verifyPrepared(alg Algorithm, signed []byte, opts crypto.SignerOpts, signature []byte) error {
	var ok bool
	switch key := k.key.(type) {
	case ed25519.PublicKey:
		ok = k.verifyEd25519(signed, signature)
	case *ecdsa.PublicKey:
		width := len(k.raw) / 2
		if len(signature) != 2*width {
			return fmt.Errorf("%w: %v takes %d bytes (r then s, not DER), not %d", ErrSignature, alg, 2*width, len(signature))
		}
		ok = ecdsa.Verify(key, signed, new(big.Int).SetBytes(signature[:width]), new(big.Int).SetBytes(signature[width:]))
	case *rsa.PublicKey:
		if pss, isPSS := opts.(*rsa.PSSOptions); isPSS {
			ok = rsa.VerifyPSS(key, pss.Hash, signed, signature, pss) == nil
		} else {
			ok = rsa.VerifyPKCS1v15(key, opts.HashFunc(), signed, signature) == nil
		}
	}
	if !ok {
		return ErrSignature
	}
	return nil
}

// Twin returns the other ECDSA signature, (r, n-s), which anyone can make from
// (r, s) and which verifies just as well. Ed25519 and RSA signatures, as they
// are verified here, have no second form; for them it returns nil.
func (a Algorithm) Twin(signature []byte) []byte {
	curve := a.Kind().curve()
	if curve == nil {
		return nil
	}
	n := curve.Params().N
	width := (n.BitLen() + 7) / 8
	if len(signature) != 2*width {
		return nil
	}
	s := new(big.Int).SetBytes(signature[width:])
	if s.Sign() == 0 || s.Cmp(n) >= 0 {
		return nil
	}
	twin := slices.Clone(signature)
	s.Sub(n, s).FillBytes(twin[width:])
	return twin
}

// Sign signs message. With a key held in memory the signature depends only on
// key and message, so that signing something twice does not log it twice.
func (s *Signer) Sign(alg Algorithm, message []byte) ([]byte, error) {
	signed, opts, err := s.public.prepare(alg, message)
	if err != nil {
		return nil, err
	}
	random := rand.Reader
	switch s.key.(type) {
	case *ecdsa.PrivateKey:
		random = nil // RFC 6979
	case *rsa.PrivateKey:
		random = saltFrom(signed)
	}
	signature, err := s.key.Sign(random, signed, opts)
	if err != nil || s.public.kind.curve() == nil {
		return signature, err
	}
	var der struct{ R, S *big.Int }
	width := len(s.public.raw) / 2
	if _, err := asn1.Unmarshal(signature, &der); err != nil || max(der.R.BitLen(), der.S.BitLen()) > 8*width {
		return nil, errors.New("the signer returned a malformed ECDSA signature")
	}
	return append(der.R.FillBytes(make([]byte, width)), der.S.FillBytes(make([]byte, width))...), nil
}

// saltFrom uses the digest as its own PSS salt. RFC 8017, section 8.1, allows
// a salt that is not random.
func saltFrom(digest []byte) io.Reader { return strings.NewReader(string(digest)) }
