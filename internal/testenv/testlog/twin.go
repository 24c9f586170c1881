package testlog

import (
	"crypto/ecdsa"
	"math/big"
	"slices"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/scitt"
)

// Twin returns an ECDSA statement with s replaced by n - s, which anyone can make.
func Twin(s *scitt.Statement, key *identity.PublicKey) *scitt.Statement {
	data := slices.Clone(s.Bytes())
	half := data[len(data)-len(s.Signature)/2:]
	new(big.Int).Sub(key.Crypto().(*ecdsa.PublicKey).Params().N, new(big.Int).SetBytes(half)).FillBytes(half)
	return testenv.Must(scitt.ParseStatement(data))
}
