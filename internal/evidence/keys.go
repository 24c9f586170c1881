package evidence

import (
	"errors"
	"fmt"
	"strings"

	"github.com/scittd/scittd/internal/locallog"
	"github.com/scittd/scittd/pkg/identity"
)

// Keys resolves signers to the keys that a user gives.
type Keys struct {
	Ring   identity.Keyring
	cached identity.Resolver
	web    func(did string) ([]identity.Key, error)
}

// NewKeys returns the keys of a ring. A did:web that has none there is asked of
// web, unless that is nil.
func NewKeys(ring identity.Keyring, web func(did string) ([]identity.Key, error)) Keys {
	return Keys{ring, identity.Cached(ring), web}
}

func (g Keys) Resolve(id string) ([]identity.Key, error) {
	keys, err := g.cached.Resolve(id)
	if g.web != nil && errors.Is(err, identity.ErrNoKey) && strings.HasPrefix(id, "did:web:") {
		if keys, err = g.web(id); err != nil {
			// A document that is missing or broken today says nothing against the evidence.
			err = fmt.Errorf("%w: %s", identity.ErrUnavailable, strings.TrimPrefix(err.Error(), identity.ErrUnavailable.Error()+": "))
		}
	}
	return keys, err
}

// TrustSeals sets whose seals count: the keys that are named for that purpose,
// or else those that were given for any signer.
func TrustSeals(opts *locallog.Options, named ...*identity.PublicKey) {
	opts.SealKeys, opts.OnlySealKeys = named, len(named) > 0
	if given, ok := opts.Keys.(Keys); ok && !opts.OnlySealKeys {
		for _, keys := range given.Ring {
			for _, key := range keys {
				opts.SealKeys = append(opts.SealKeys, key.Public)
			}
		}
	}
}
