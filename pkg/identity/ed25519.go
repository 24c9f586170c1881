package identity

import (
	"crypto/ed25519"
	"sync"

	voi "github.com/oasisprotocol/curve25519-voi/primitives/ed25519"
)

// ed25519Verifier returns a function that accepts exactly the signatures that
// crypto/ed25519 accepts, but keeps the tables that it computes for the key.
// Implementations differ on small-order and non-canonical points, and a log and
// its auditors must not, so a test holds the two against each other.
func ed25519Verifier(key ed25519.PublicKey) func(message, signature []byte) bool {
	expand := sync.OnceValues(func() (*voi.ExpandedPublicKey, error) { return voi.NewExpandedPublicKey(voi.PublicKey(key)) })
	return func(message, signature []byte) bool {
		expanded, err := expand()
		return err == nil && voi.VerifyExpandedWithOptions(expanded, message, signature, &voi.Options{Verify: voi.VerifyOptionsStdLib})
	}
}
