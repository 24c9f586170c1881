package identity

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha512"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/oasisprotocol/curve25519-voi/curve"
	"github.com/oasisprotocol/curve25519-voi/curve/scalar"

	"github.com/scittd/scittd/internal/testenv"
)

// sameVerdict compares the two verifiers, and returns the verdict.
func sameVerdict(t *testing.T, key, message, signature []byte) bool {
	t.Helper()
	want := ed25519.Verify(key, message, signature)
	if got := tabledVerifier(key)(message, signature); got != want {
		t.Fatalf("key %x, message %x, signature %x: got %v, crypto/ed25519 gives %v", key, message, signature, got, want)
	}
	return want
}

func encodePoint(p *curve.EdwardsPoint) []byte { return testenv.Must(p.MarshalBinary()) }

func TestEd25519AgreesOnOddPoints(t *testing.T) {
	var points [][]byte
	for _, p := range curve.EIGHT_TORSION {
		points = append(points, encodePoint(p))
	}
	for low := 0xed; low <= 0xff; low++ { // every y from the field's prime up
		points = append(points, slices.Concat([]byte{byte(low)}, bytes.Repeat([]byte{0xff}, 30), []byte{0x7f}))
	}
	for _, p := range points { // the other sign, which is not canonical where x is 0
		points = append(points, append(slices.Clone(p[:31]), p[31]^0x80))
	}
	accepted := 0
	for _, key := range points {
		for i, r := range points {
			if sameVerdict(t, key, []byte{byte(i)}, slices.Concat(r, make([]byte, 32))) {
				accepted++
			}
		}
	}
	if accepted == 0 {
		t.Error("no case was accepted, so the comparison shows little")
	}
}

// Signatures with a small-order part in the key or in R pass or fail by whether
// a verifier multiplies by the cofactor.
func TestEd25519AgreesOnMixedOrdersAndLargeScalars(t *testing.T) {
	random := rand.NewChaCha8([32]byte{})
	verdicts := map[bool]int{}
	for round := range 4 * 64 {
		secret, nonce := testenv.Must(scalar.New().SetRandom(random)), testenv.Must(scalar.New().SetRandom(random))
		mixed := func(s *scalar.Scalar, torsion int) []byte {
			p := curve.NewEdwardsPoint().MulBasepoint(curve.ED25519_BASEPOINT_TABLE, s)
			return encodePoint(p.Add(p, curve.EIGHT_TORSION[torsion%8]))
		}
		key, r, message := mixed(secret, round), mixed(nonce, round/8), []byte{byte(round)}
		digest := sha512.Sum512(slices.Concat(r, key, message))
		s := testenv.Must(scalar.NewFromBytesModOrderWide(digest[:]))
		signature := slices.Concat(r, testenv.Must(s.Add(s.Mul(s, secret), nonce).MarshalBinary()))
		verdicts[sameVerdict(t, key, message, signature)]++

		carry := 0 // add the group's order to s
		for i, b := range testenv.Must(scalar.BASEPOINT_ORDER.MarshalBinary()) {
			carry += int(signature[32+i]) + int(b)
			signature[32+i], carry = byte(carry), carry>>8
		}
		if sameVerdict(t, key, message, signature) {
			t.Fatal("a signature has a twin")
		}
	}
	if verdicts[true] < 8 || verdicts[false] < 8 {
		t.Errorf("the cases are one-sided: %v", verdicts)
	}
}

func FuzzEd25519(f *testing.F) {
	private := ed25519.NewKeyFromSeed(make([]byte, 32))
	f.Add([]byte(private[32:]), []byte("m"), ed25519.Sign(private, []byte("m")))
	f.Fuzz(func(t *testing.T, key, message, signature []byte) {
		if len(key) == ed25519.PublicKeySize {
			sameVerdict(t, key, message, signature)
		}
	})
}

func TestABusyKeyStillRefusesForgeries(t *testing.T) {
	signer := testenv.Must(Generate(Ed25519))
	for i := range byte(2 * busyAfter) {
		signature := testenv.Must(signer.Sign(EdDSA, []byte{i}))
		testenv.OK(t, signer.Public().Verify(EdDSA, []byte{i}, signature))
		signature[i%64] ^= 1
		testenv.WantError(t, signer.Public().Verify(EdDSA, []byte{i}, signature), "does not verify")
	}
}

func BenchmarkEd25519(b *testing.B) {
	private, message := ed25519.NewKeyFromSeed(make([]byte, 32)), make([]byte, 700)
	key, signature := private.Public().(ed25519.PublicKey), ed25519.Sign(private, message)
	tabled := tabledVerifier(key)
	for name, run := range map[string]func(){
		"standard": func() { ed25519.Verify(key, message, signature) },
		"tabled":   func() { tabled(message, signature) },
		"table":    func() { tabledVerifier(key) },
	} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				run()
			}
		})
	}
}
