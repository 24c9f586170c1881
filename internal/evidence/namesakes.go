package evidence

import (
	"fmt"
	"slices"

	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
)

// findNamesakes tells of receipts at one place that have neither a key nor a past
// in common. Emitters share default names, so these need not be one chain.
func findNamesakes(here []*piece) error {
	i := slices.IndexFunc(here, func(p *piece) bool { return p.signingKey() != nil })
	for _, p := range here[i+1:] {
		if i < 0 || !otherKeys(here[i], p) {
			continue
		}
		if a, b := here[i].Claims(), p.Claims(); a.Hash != b.Hash && (p.sequence == 1 || a.Chain.Previous != b.Chain.Previous) {
			return fmt.Errorf("%s and %s have one issuer, chain ID and sequence, but two keys, so they may be of two chains; verify each key's files by themselves", here[i].where(), p.where())
		}
	}
	return nil
}

func otherKeys(a, b *piece) bool {
	return a.signingKey() != nil && b.signingKey() != nil && !a.signingKey().Equal(b.signingKey())
}

// signingKey is nil unless the piece is a chain's receipt whose signature verified.
func (p *piece) signingKey() *identity.PublicKey {
	for _, s := range p.result.Signatures {
		if s.Check == receipt.CheckSignature && p.Claims() != nil {
			return s.Key
		}
	}
	return nil
}
