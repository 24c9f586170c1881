package api

import "github.com/scittd/scittd/internal/base/digest"

// An Erasure is the payload of a statement that erases an entry's content.
type Erasure struct {
	// Version is 1.
	Version int `json:"version"`
	// Entry is the ID of the entry to erase.
	Entry  string `json:"entry"`
	Reason string `json:"reason"`
	// Place keeps the place of a chain's receipt, so that the chain shows an
	// erasure and not a gap. It is required for such a receipt.
	Place *ChainPlace `json:"place,omitempty"`
}

// A ChainPlace is where an erased receipt stood. It holds no names.
type ChainPlace struct {
	// Chain is the SHA-256 of the chain ID, and Signer that of the signer.
	Chain    string `json:"chain"`
	Signer   string `json:"signer"`
	Sequence int64  `json:"sequence"`
	// Hash and AltHash are what the next receipt may link to.
	Hash     string `json:"hash"`
	AltHash  string `json:"alt_hash,omitempty"`
	Previous string `json:"previous,omitempty"`
	Terminal string `json:"terminal,omitempty"`
	// NextKey is the did:key that the receipt handed the chain over to.
	NextKey string `json:"next_key,omitempty"`
}

// NameDigest returns a chain ID or a signer as a [ChainPlace] holds it.
func NameDigest(name string) string { return digest.Hex([]byte(name)) }
