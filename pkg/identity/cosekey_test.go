package identity

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/fxamacker/cbor/v2"
	"github.com/mr-tron/base58"

	"github.com/scittd/scittd/internal/base/strictcbor"
	"github.com/scittd/scittd/internal/testenv"
)

func privateMembers(s *Signer) map[int]any {
	members := s.public.coseMembers()
	switch key := s.key.(type) {
	case ed25519.PrivateKey:
		members[coseD] = key.Seed()
	case *ecdsa.PrivateKey:
		members[coseD] = testenv.Must(key.Bytes())
	case *rsa.PrivateKey:
		members[coseRSAD], members[coseP], members[coseQ] = key.D.Bytes(), key.Primes[0].Bytes(), key.Primes[1].Bytes()
	}
	return members
}

func TestPrivateCOSEKeys(t *testing.T) {
	signers := []*Signer{testenv.Must(NewSigner(testenv.Must(rsa.GenerateKey(nil, minRSABits))))}
	for _, kind := range []Kind{Ed25519, P256, P521} {
		signers = append(signers, testenv.Must(Generate(kind)))
	}
	for _, s := range signers {
		members := privateMembers(s)
		wantSame := func(form string) {
			if got, err := ParseSigner(strictcbor.Marshal(members)); err != nil || !got.Public().Equal(s.public) {
				t.Errorf("%s, %s: %v", s.public.kind, form, err)
			}
		}
		wantSame("whole")
		_, err := ParseSigner(s.public.COSEKey())
		testenv.WantError(t, err, "this is a public key")
		if s.public.kind == RSA {
			members[coseP] = make([]byte, 1<<16)
			_, err = ParseSigner(strictcbor.Marshal(members))
			testenv.WantError(t, err, "wrong length")
			continue
		}
		if s.public.kind != Ed25519 {
			members[coseY] = s.public.raw[len(s.public.raw)-1]&1 == 1
			wantSame("compressed")
		}
		mismatched := privateMembers(testenv.Must(Generate(s.public.kind)))
		mismatched[coseD] = members[coseD]
		_, err = ParseSigner(strictcbor.Marshal(mismatched))
		testenv.WantError(t, err, "do not match")
		delete(members, coseX)
		delete(members, coseY)
		wantSame("private half alone")
	}
}

func TestKeySets(t *testing.T) {
	key := testenv.Must(Generate(Ed25519)).Public()
	named := key.coseMembers()
	named[coseID] = []byte("one")
	ed448 := map[int]any{coseType: 1, coseCurve: 7, coseX: make([]byte, 57)}
	jwks := fmt.Sprintf("\xef\xbb\xbf"+`{"keys":[{"kty":"oct"},{"kty":"OKP","crv":"Ed25519","kid":"one","x":%q}]}`, base64.RawURLEncoding.EncodeToString(key.raw))
	set := strictcbor.Marshal([]any{ed448, named})
	for _, data := range [][]byte{set, fmt.Appendf(nil, "%x\r\n", []byte(set)), []byte(jwks)} {
		if keys, err := ParseKeySet(data); err != nil || len(keys) != 1 || keys[0].ID != "one" || !keys[0].Public.Equal(key) {
			t.Errorf("%q: %v, %v", data, keys, err)
		}
	}
	for want, data := range map[string][]byte{
		"it is empty":  {0x80},
		"Ed448":        strictcbor.Marshal([]any{ed448}),
		"limit is 256": strictcbor.Marshal(slices.Repeat([]any{named}, 257)),
		"exponent":     strictcbor.Marshal([]any{map[int]any{coseType: 3, coseN: bytes.Repeat([]byte{0xff}, 256), coseE: bytes.Repeat([]byte{0xff}, 256)}}),
		"not 16384":    strictcbor.Marshal([]any{map[int]any{coseType: 3, coseN: bytes.Repeat([]byte{0xff}, 2048), coseE: []byte{3}}}),
		"not a key":    []byte("some words"),
	} {
		_, err := ParseKeySet(data)
		testenv.WantError(t, err, want)
	}
}

func TestUnsupportedKeysAreNamed(t *testing.T) {
	algorithm, raw := pkix.AlgorithmIdentifier{Algorithm: asn1.ObjectIdentifier{1, 3, 101, 113}}, make([]byte, 57)
	armored := func(kind string, parts ...any) []byte {
		return pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: testenv.Must(asn1.Marshal(parts))})
	}
	for _, data := range [][]byte{
		armored("PUBLIC KEY", algorithm, asn1.BitString{Bytes: raw, BitLength: 8 * len(raw)}),
		armored("PRIVATE KEY", 0, algorithm, testenv.Must(asn1.Marshal(raw))),
		[]byte(`{"kty":"OKP","crv":"Ed448","x":"AA"}`),
		strictcbor.Marshal(map[int]any{coseType: 1, coseCurve: 7, coseX: raw}),
		[]byte("did:key:z" + base58.Encode(append([]byte{0x83, 0x24}, raw...))),
	} {
		_, publicErr := ParsePublicKey(data)
		_, privateErr := ParseSigner(data)
		for _, err := range []error{publicErr, privateErr} {
			if testenv.WantError(t, err, "Ed448, which is not supported"); !errors.Is(err, errors.ErrUnsupported) {
				t.Errorf("%q: %v", data, err)
			}
		}
	}
}

func TestADIDJWKAnswersToItsOwnKid(t *testing.T) {
	key, b64 := testenv.Must(Generate(Ed25519)).Public(), base64.RawURLEncoding.EncodeToString
	for _, c := range []struct {
		own, used string
		ok        bool
	}{{"mine", "mine", true}, {"mine", "#0", true}, {"mine", "other", false}, {"", "#", false}, {"did:web:a.example#k", "did:web:a.example#k", false}} {
		did := "did:jwk:" + b64(fmt.Appendf(nil, `{"kty":"OKP","crv":"Ed25519","kid":%q,"x":%q}`, c.own, b64(key.raw)))
		if _, err := Select(did, testenv.Must(Keyring(nil).Resolve(did)), []byte(c.used)); c.ok != (err == nil) {
			t.Errorf("%+v: %v", c, err)
		}
	}
}

func FuzzParseKeySet(f *testing.F) {
	signer := testenv.Must(Generate(P256))
	f.Add([]byte(strictcbor.Marshal([]any{cbor.RawMessage(signer.public.COSEKey()), privateMembers(signer)})))
	f.Add([]byte(`{"keys":[{"kty":"RSA","n":"AQ","e":"AQAB"}]}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		keys, err := ParseKeySet(data)
		if (err == nil) != (len(keys) > 0) || slices.ContainsFunc(keys, func(k Key) bool { return k.Public == nil }) {
			t.Fatalf("%x: %v, %v", data, keys, err)
		}
	})
}
