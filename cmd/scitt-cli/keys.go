package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/pkg/identity"
)

// givenKeys resolves signers to the keys that the command line gives.
type givenKeys struct {
	ring   identity.Keyring
	cached identity.Resolver
	// web, if set, is asked for a did:web that has no key in the ring.
	web func(did string) ([]identity.Key, error)
}

func (g givenKeys) Resolve(id string) ([]identity.Key, error) {
	keys, err := g.cached.Resolve(id)
	if g.web != nil && errors.Is(err, identity.ErrNoKey) && strings.HasPrefix(id, "did:web:") {
		if keys, err = g.web(id); err != nil {
			// A document that is missing or broken today says nothing against the evidence.
			err = fmt.Errorf("%w: %s", identity.ErrUnavailable, strings.TrimPrefix(err.Error(), identity.ErrUnavailable.Error()+": "))
		}
	}
	return keys, err
}

// keyringFlag gives a command --key ID=FILE, and returns what loads the keys.
func keyringFlag(cmd *cobra.Command) func() (givenKeys, error) {
	pairs := cmd.Flags().StringArray("key", nil, "public key of a signer, as `ID=FILE` (PEM, JWK, hex or did:key); may be repeated")
	return func() (givenKeys, error) {
		ring := identity.Keyring{}
		for _, pair := range *pairs {
			id, source, err := splitPair("key", pair)
			if err != nil {
				return givenKeys{}, err
			}
			key, err := loadPublicKey(source)
			if err != nil {
				return givenKeys{}, err
			}
			ring.Add(id, key)
		}
		return givenKeys{ring: ring, cached: identity.Cached(ring)}, nil
	}
}
