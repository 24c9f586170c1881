package identity

import (
	"bytes"
	"crypto/ed25519"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/scittd/scittd/internal/testenv"
)

func oneOfEachKind() []*Signer {
	var signers []*Signer
	for _, kind := range []Kind{Ed25519, P256, P384, P521, RSA} {
		signers = append(signers, testenv.Must(Generate(kind)))
	}
	return signers
}

func TestEachAlgorithmIsTiedToItsKind(t *testing.T) {
	message := []byte("message")
	for _, signer := range oneOfEachKind() {
		key := signer.Public()
		for _, alg := range algorithms {
			signature, err := signer.Sign(alg.id, message)
			if alg.kind != key.Kind() {
				own := testenv.Must(signer.Sign(key.Algorithm(), message))
				if !errors.Is(err, ErrAlgorithm) || !errors.Is(key.Verify(alg.id, message, own), ErrAlgorithm) {
					t.Errorf("%s works with a key of kind %s", alg.name, key.Kind())
				}
				continue
			}
			testenv.OK(t, err)
			testenv.OK(t, key.Verify(alg.id, message, signature))
			if !bytes.Equal(signature, testenv.Must(signer.Sign(alg.id, message))) {
				t.Errorf("%s signs differently each time", alg.name)
			}
			for _, err := range []error{key.Verify(alg.id, []byte("forged"), signature), key.Verify(alg.id, message, signature[1:])} {
				if !errors.Is(err, ErrSignature) {
					t.Errorf("%s on a forgery: %v", alg.name, err)
				}
			}
		}
	}
}

func TestEveryFormOfAKeyLoads(t *testing.T) {
	for _, signer := range oneOfEachKind() {
		key, private := signer.Public(), testenv.Must(signer.PEM())
		block, _ := pem.Decode(key.PEM())
		forms := map[string][]byte{
			"PEM": key.PEM(), "private PEM": private, "DER": block.Bytes, "did:key": []byte(key.DID() + "\n"),
			"CR PEM":      bytes.ReplaceAll(key.PEM(), []byte("\n"), []byte("\r")),
			"hex DER":     []byte(hex.EncodeToString(block.Bytes)),
			"Windows PEM": append([]byte("\xef\xbb\xbf"), bytes.ReplaceAll(key.PEM(), []byte("\n"), []byte("\r\n"))...),
		}
		forms["COSE_Key"] = key.COSEKey()
		for name, form := range forms {
			if got, err := ParsePublicKey(form); err != nil || !got.Equal(key) {
				t.Errorf("%s as %s: %v", key.Kind(), name, err)
			}
		}
		if got, err := ParseSigner(private); err != nil || !got.Public().Equal(key) {
			t.Errorf("%s private key: %v", key.Kind(), err)
		}
		_, err := ParseSigner(key.PEM())
		testenv.WantError(t, err, "public key")
	}
}

func TestJWK(t *testing.T) {
	signer := testenv.Must(Generate(Ed25519))
	b64 := base64.RawURLEncoding.EncodeToString
	jwk := func(more string) []byte {
		return fmt.Appendf(nil, `{"kty":"OKP","crv":"Ed25519","x":%q%s}`, b64(signer.public.raw), more)
	}
	private := jwk(`,"d":"` + b64(signer.key.(ed25519.PrivateKey).Seed()) + `"`)
	if got, err := ParseSigner(private); err != nil || got.DID() != signer.DID() {
		t.Errorf("private JWK: %v", err)
	}
	_, err := ParseSigner(jwk(`,"d":"` + b64(make([]byte, 32)) + `"`))
	testenv.WantError(t, err, "do not match")

	keys, err := Keyring(nil).Resolve("did:jwk:" + b64(jwk("")))
	if err != nil || keys[0].ID != "0" || !keys[0].Public.Equal(signer.Public()) {
		t.Errorf("did:jwk: %v, %v", keys, err)
	}
	for want, text := range map[string][]byte{"private key": private, "use": jwk(`,"use":"enc"`), "32 bytes": []byte(`{"kty":"OKP","crv":"Ed25519","x":"AA"}`)} {
		_, err := Keyring(nil).Resolve("did:jwk:" + b64(text))
		testenv.WantError(t, err, want)
	}
}

func TestThumbprint(t *testing.T) {
	// The example of RFC 9679.
	x := testenv.Must(hex.DecodeString("65eda5a12577c2bae829437fe338701a10aaa375e1bb5b5de108de439c08551d"))
	y := testenv.Must(hex.DecodeString("1e52ed75701163f7f9e40ddf9f341b3dc9ba860af7e0ca7ca7e9eecd0084d19c"))
	got := hex.EncodeToString(testenv.Must(parsePoint(P256, x, y)).Thumbprint())
	if want := "496bd8afadf307e5b08c64b0421bf9dc01528a344a43bda88fadd1669da253ec"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestDIDKeyVectors(t *testing.T) {
	var file struct {
		Vectors []struct {
			Hex string `json:"public_key_hex"`
			DID string
		}
	}
	testenv.OK(t, json.Unmarshal(testenv.Vector(t, "receipts/agent-receipts/did-key-vectors.json"), &file))
	for _, v := range file.Vectors {
		for _, form := range []string{v.Hex, v.DID, "did:key:" + v.Hex} {
			if got := testenv.Must(ParsePublicKey([]byte(form))).DID(); got != v.DID {
				t.Errorf("%s: got %s, want %s", form, got, v.DID)
			}
		}
	}
}

func TestSelect(t *testing.T) {
	key, other := testenv.Must(Generate(Ed25519)).Public(), testenv.Must(Generate(Ed25519)).Public()
	did, web := key.DID(), "did:web:a.example"
	ring := Keyring{}
	ring.Add(web+"#one", key)
	ring.Add("agent://a", key)
	ring.Add(did, other) // must not override what the DID spells out
	for _, c := range []struct {
		id, keyID string
		ok        bool
	}{
		{did, "", true},
		{did, did, true},
		{did, did + "#" + strings.TrimPrefix(did, "did:key:"), true},
		{did, string(key.Thumbprint()), true},
		{did, string(other.Thumbprint()), false},
		{did, other.DID(), false},
		{web, "#one", true},
		{web, web + "#two", false},
		{web, "did:web:b.example#one", false},
		{"agent://a", "anything", true},
		{"agent://a", "agent://b#key", false},
		{"agent://a", other.DID(), false},
	} {
		keys, err := Select(c.id, testenv.Must(ring.Resolve(c.id)), []byte(c.keyID))
		if c.ok && (err != nil || !keys[0].Public.Equal(key)) || !c.ok && !errors.Is(err, ErrForeignKeyID) {
			t.Errorf("Select(%q, %q): %v", c.id, c.keyID, err)
		}
	}
}

func FuzzParsePublicKey(f *testing.F) {
	key := testenv.Must(Generate(P256)).Public()
	for _, seed := range [][]byte{key.PEM(), key.COSEKey(), []byte(key.DID()), []byte(`{"kty":"EC","crv":"P-256","x":"AA","y":"AA"}`)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = ParseSigner(data)
		key, err := ParsePublicKey(data)
		if err != nil {
			return
		}
		_ = key.Verify(key.Algorithm(), data, data)
		if again, err := ParsePublicKey(key.PEM()); key.Kind() != RSA && (err != nil || !again.Equal(key)) {
			t.Fatalf("%q does not survive encoding: %v", data, err)
		}
	})
}
