package identity

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha512"
	"io"
	"sync"
	"sync/atomic"

	"github.com/oasisprotocol/curve25519-voi/curve"
	"github.com/oasisprotocol/curve25519-voi/curve/scalar"
)

// busyAfter is how many good signatures earn a key its table, which takes 40 KB.
const busyAfter = 32

// ed25519Verifier returns a function that accepts exactly the signatures that
// crypto/ed25519 accepts, and that gets faster once the key is busy.
func ed25519Verifier(key ed25519.PublicKey) func(message, signature []byte) bool {
	var good atomic.Int32
	tabled := sync.OnceValue(func() func(message, signature []byte) bool { return tabledVerifier(key) })
	return func(message, signature []byte) bool {
		if good.Load() >= busyAfter {
			return tabled()(message, signature)
		}
		ok := ed25519.Verify(key, message, signature)
		if ok {
			good.Add(1)
		}
		return ok
	}
}

// tabledVerifier checks that R is the encoding of [S]B - [k]A, as the standard
// library does, but with the multiples of A worked out beforehand. Verifiers
// differ on small-order and non-canonical points, and a log and its auditors
// must not, so a test holds the two against each other.
func tabledVerifier(key ed25519.PublicKey) func(message, signature []byte) bool {
	verify := streamVerifier(key)
	return func(message, signature []byte) bool {
		return verify(func(w io.Writer) { _, _ = w.Write(message) }, signature) // a hash takes all
	}
}

// streamVerifier is tabledVerifier for a message that is written to it.
func streamVerifier(key ed25519.PublicKey) func(write func(io.Writer), signature []byte) bool {
	var a curve.EdwardsPoint
	if a.UnmarshalBinary(key) != nil {
		return func(func(io.Writer), []byte) bool { return false }
	}
	multiples := curve.NewEdwardsBasepointTable(&a)
	return func(write func(io.Writer), signature []byte) bool {
		var s, k scalar.Scalar
		if len(signature) != ed25519.SignatureSize {
			return false
		}
		if _, err := s.SetCanonicalBytes(signature[32:]); err != nil {
			return false
		}
		h := sha512.New()
		h.Write(signature[:32])
		h.Write(key)
		write(h)
		if _, err := k.SetBytesModOrderWide(h.Sum(nil)); err != nil {
			return false
		}
		var sB, kA curve.EdwardsPoint
		var r curve.CompressedEdwardsY
		r.SetEdwardsPoint(sB.Sub(sB.MulBasepoint(curve.ED25519_BASEPOINT_TABLE, &s), kA.MulBasepoint(multiples, &k)))
		return bytes.Equal(r[:], signature[:32])
	}
}
