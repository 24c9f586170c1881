package verify

import (
	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/pkg/receipt"
)

// PlaceOf returns what an erasure must keep of a receipt: nil unless it is part
// of a chain.
func PlaceOf(s *receipt.Summary) *api.ChainPlace {
	if s == nil || s.Chain == nil {
		return nil
	}
	place := &api.ChainPlace{
		Chain: api.NameDigest(s.Chain.ID), Signer: api.NameDigest(s.Signer), Sequence: s.Chain.Sequence,
		Hash: s.Hash, AltHash: s.Chain.AltHash, Previous: s.Chain.Previous, Terminal: s.Chain.Terminal,
	}
	if s.Chain.NextKey != nil {
		place.NextKey = s.Chain.NextKey.DID()
	}
	return place
}
