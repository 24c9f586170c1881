// Package evidence takes whatever a user holds: it recognises it, unwraps it and
// judges it. The commands only say what to read, and print what is found.
//
// All commands read alike: a path leads to sources, and a source yields documents,
// which are receipts and statements. A [Wrapper] makes statements of those. A
// [Verifier] first gathers them all by what they claim, keeping only where each
// is, and then reads them again and judges them chain by chain.
package evidence

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/scittd/scittd/internal/locallog"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
)

type badError struct{ error }

func (e badError) Unwrap() error { return e.error }

// Bad marks an error, if there is one, as a fault of the evidence.
func Bad(err error) error {
	if err == nil {
		return nil
	}
	return badError{err}
}

// IsBad reports whether err was marked by Bad.
func IsBad(err error) bool {
	_, bad := errors.AsType[badError](err)
	return bad
}

// FaultOf returns the first fault of a report as an error with the right exit
// status, or nil.
func FaultOf(where string, report receipt.Report) error {
	switch fault := report.Fault(); {
	case fault == nil:
		return nil
	case fault.Result == receipt.Failed:
		return Bad(fmt.Errorf("%s: invalid: %w", where, report.Err()))
	case fault.Needs != nil:
		return fmt.Errorf("%s: could not check: %w\nhint: give %s", where, report.Err(), FlagFor(*fault.Needs))
	}
	return fmt.Errorf("%s: could not check: %w", where, report.Err())
}

// FlagFor names the flag that would supply what a check needs.
func FlagFor(need receipt.Need) string {
	switch need.Input {
	case "probe-digest":
		return "--probe-digest HEX"
	case "key", "secret", "response":
		flag := fmt.Sprintf("--%s %s=FILE", need.Input, cmp.Or(need.For, "ID"))
		if need.Input == "key" && strings.HasPrefix(need.For, "did:web:") {
			flag += " or --resolve-web"
		}
		return flag
	}
	return "--" + need.Input + " FILE"
}

// Place names a file, and a line of it if there is one.
func Place(path string, line int) string {
	if line == 0 {
		return path
	}
	return fmt.Sprintf("%s:%d", path, line)
}

// TransparentSuffix ends the name of a saved transparent statement.
const TransparentSuffix = ".scitt"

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
