package identity

import (
	"bytes"
	"cmp"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"errors"
	"fmt"
	"math/big"

	"github.com/fxamacker/cbor/v2"

	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/base/strictcbor"
	"github.com/scittd/scittd/internal/base/textfile"
)

// The members of a COSE_Key (RFC 9053, RFC 8230), and its type for RSA.
const (
	coseType, coseID               = 1, 2
	coseCurve, coseX, coseY, coseD = -1, -2, -3, -4
	coseN, coseE, coseRSAD         = -1, -2, -3
	coseP, coseQ                   = -4, -5
	coseTypeRSA                    = 3
)

var coseCurves = map[int64]Kind{1: P256, 2: P384, 3: P521, 4: "X25519", 5: "X448", 6: Ed25519, 7: "Ed448", 8: "secp256k1"}

// A coseKey is a COSE_Key being read.
type coseKey map[any]cbor.RawMessage

func readCOSEKey(data []byte) (coseKey, bool) {
	k, err := strictcbor.Decode[coseKey](data, strictcbor.Map)
	return k, err == nil && k[int64(coseCurve)] != nil
}

// bytes and int read a member of another type as absent.
func (k coseKey) bytes(label int64) []byte {
	b, _ := strictcbor.Decode[[]byte](k[label], strictcbor.Bytes)
	return b
}

func (k coseKey) int(label int64) int64 {
	n, _ := strictcbor.Decode[int64](k[label], strictcbor.Uint)
	return n
}

func (k coseKey) kind() Kind {
	if k.int(coseType) == coseTypeRSA {
		return RSA
	}
	return coseCurves[k.int(coseCurve)]
}

func (k coseKey) public() (key *PublicKey, err error) {
	const no, yes = "\xf4", "\xf5"
	switch kind, x, y := k.kind(), k.bytes(coseX), string(k[int64(coseY)]); {
	case kind == "":
		err = errors.New("it is not a signing key of any known kind")
	case kind == RSA:
		e := new(big.Int).SetBytes(k.bytes(coseE))
		if e.BitLen() > 31 {
			return nil, errors.New("COSE_Key: the RSA exponent is too large")
		}
		key, err = NewPublicKey(&rsa.PublicKey{N: new(big.Int).SetBytes(k.bytes(coseN)), E: int(e.Int64())})
	case kind != Ed25519 && kind.curve() == nil:
		err = unsupportedKind(string(kind))
	case x == nil && k.bytes(coseD) != nil: // a private key may leave its public half out
		key, err = publicOf(kind, k.bytes(coseD))
	case kind == Ed25519:
		key, err = NewPublicKey(ed25519.PublicKey(x))
	case y == no: // only the sign of y is given
		key, err = parseMulticodec(kind, append([]byte{2}, x...))
	case y == yes:
		key, err = parseMulticodec(kind, append([]byte{3}, x...))
	default:
		key, err = parsePoint(kind, x, k.bytes(coseY))
	}
	if err != nil {
		return nil, fmt.Errorf("COSE_Key: %w", err)
	}
	return key, nil
}

func publicOf(kind Kind, d []byte) (*PublicKey, error) {
	if kind == Ed25519 {
		if len(d) != ed25519.SeedSize {
			return nil, errors.New("its private half has the wrong length")
		}
		return NewPublicKey(ed25519.NewKeyFromSeed(d).Public())
	}
	key, err := ecdsa.ParseRawPrivateKey(kind.curve(), d)
	if err != nil {
		return nil, err
	}
	return NewPublicKey(key.Public())
}

func (k coseKey) private() (*Signer, error) {
	public, err := k.public()
	if err != nil {
		return nil, err
	}
	d := k.bytes(coseD)
	if public.kind == RSA {
		d = k.bytes(coseRSAD)
	}
	if d == nil {
		return nil, errPublicOnly
	}
	signer, err := signerOf(public, d, [][]byte{k.bytes(coseP), k.bytes(coseQ)})
	if err != nil {
		return nil, fmt.Errorf("COSE_Key: %w", err)
	}
	return signer, nil
}

// maxKeySet bounds the signature checks that a message with no key ID can cause.
const maxKeySet = 256

// ParseKeySet reads a COSE Key Set or a JWK Set, and names each key by its kid.
// It passes over keys that it cannot use, as both standards ask. Anything that
// [ParsePublicKey] reads is a set of one key, which has no name.
func ParseKeySet(data []byte) ([]Key, error) {
	single, singleErr := ParsePublicKey(data)
	if singleErr == nil {
		return []Key{{Public: single}}, nil
	}
	if text := bytes.TrimSpace(textfile.Decode(data)); bytes.HasPrefix(text, []byte("{")) {
		set, _ := jsontree.Parse(text) // singleErr says what is wrong with it
		if members := set.Get("keys"); members.Kind == jsontree.Array {
			return usableKeys(members.Items, func(member jsontree.Value) (Key, error) { return parsePublicJWK(member.Compact()) })
		}
	}
	binary, _ := unarmor(data) // so too here
	members, err := strictcbor.Decode[[]coseKey](binary, strictcbor.Array)
	if err != nil {
		return nil, singleErr
	}
	return usableKeys(members, func(k coseKey) (Key, error) {
		public, err := k.public()
		return Key{ID: string(k.bytes(coseID)), Public: public}, err
	})
}

func usableKeys[M any](members []M, parse func(M) (Key, error)) ([]Key, error) {
	if len(members) > maxKeySet {
		return nil, fmt.Errorf("the key set has %d keys; the limit is %d", len(members), maxKeySet)
	}
	var keys []Key
	var failure error
	for _, member := range members {
		key, err := parse(member)
		if failure = cmp.Or(failure, err); err == nil {
			keys = append(keys, key)
		}
	}
	if len(keys) == 0 {
		return nil, fmt.Errorf("the key set has no key that can be used: %w", cmp.Or(failure, errors.New("it is empty")))
	}
	return keys, nil
}
