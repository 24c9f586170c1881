package identity

import (
	"cmp"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"encoding/base64"
	"errors"
	"fmt"
	"math/big"
	"strings"

	"github.com/scittd/scittd/internal/base/jsontree"
)

// A jwk is a JSON Web Key being read.
type jwk struct{ jsontree.Field }

func readJWK(text []byte) (jwk, error) {
	v, err := jsontree.Parse(text)
	return jwk{jsontree.Read(v)}, err
}

func (j jwk) bytes(name string) []byte {
	member := j.Need(name)
	data, err := base64.RawURLEncoding.DecodeString(strings.TrimRight(member.Text(), "="))
	if err != nil {
		member.Failf("is not base64url")
	}
	return data
}

func (j jwk) number(name string) *big.Int { return new(big.Int).SetBytes(j.bytes(name)) }

func (j jwk) public() (key *PublicKey, err error) {
	if curve := j.Value.Get("crv").Text; curve == "Ed448" || curve == "secp256k1" {
		return nil, unsupportedKind(curve)
	}
	j.Maybe("use").OneOf("sig")
	switch j.Need("kty").OneOf("OKP", "EC", "RSA") {
	case "OKP":
		j.Need("crv").OneOf(string(Ed25519))
		key, err = NewPublicKey(ed25519.PublicKey(j.bytes("x")))
	case "EC":
		if kind := Kind(j.Need("crv").OneOf(string(P256), string(P384), string(P521))); j.Err() == nil {
			key, err = parsePoint(kind, j.bytes("x"), j.bytes("y"))
		}
	case "RSA":
		e := j.number("e")
		if e.BitLen() > 31 {
			j.Need("e").Failf("is too large")
		}
		key, err = NewPublicKey(&rsa.PublicKey{N: j.number("n"), E: int(e.Int64())})
	}
	if j.Err() != nil {
		return nil, fmt.Errorf("JWK: %w", j.Err())
	}
	return key, err
}

// parsePublicJWK reads a JWK that is published, and so must hold no secret.
// The key is named by its kid, if it has one.
func parsePublicJWK(text []byte) (Key, error) {
	j, err := readJWK(text)
	if err != nil {
		return Key{}, err
	}
	if j.Maybe("d").Present() {
		return Key{}, errors.New("the JWK holds a private key")
	}
	public, err := j.public()
	return Key{ID: j.Value.Get("kid").Text, Public: public}, err
}

func (j jwk) private() (*Signer, error) {
	public, err := j.public()
	if err != nil {
		return nil, err
	}
	if !j.Maybe("d").Present() {
		return nil, errPublicOnly
	}
	d := j.bytes("d")
	var primes [][]byte
	if public.kind == RSA {
		primes = [][]byte{j.bytes("p"), j.bytes("q")}
	}
	signer, err := signerOf(public, d, primes)
	if err := cmp.Or(j.Err(), err); err != nil {
		return nil, fmt.Errorf("JWK: %w", err)
	}
	return signer, nil
}

// signerOf joins a public key with its private numbers, as a JWK or a COSE_Key
// holds them.
func signerOf(public *PublicKey, d []byte, primes [][]byte) (*Signer, error) {
	var key crypto.Signer
	var err error
	switch {
	case public.kind == Ed25519 && len(d) == ed25519.SeedSize:
		key = ed25519.NewKeyFromSeed(d)
	case public.kind == RSA && max(len(d), len(primes[0]), len(primes[1])) <= len(public.raw):
		number := func(b []byte) *big.Int { return new(big.Int).SetBytes(b) }
		private := &rsa.PrivateKey{PublicKey: *public.key.(*rsa.PublicKey), D: number(d), Primes: []*big.Int{number(primes[0]), number(primes[1])}}
		key, err = private, private.Validate()
	case public.kind.curve() != nil:
		key, err = ecdsa.ParseRawPrivateKey(public.kind.curve(), d)
	default:
		err = errors.New("its private half has the wrong length")
	}
	if err != nil {
		return nil, err
	}
	signer, err := NewSigner(key)
	if err == nil && !signer.public.Equal(public) {
		return nil, errors.New("its private and public halves do not match")
	}
	return signer, err
}
