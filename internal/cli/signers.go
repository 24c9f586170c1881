package cli

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/evidence"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/verify"
)

// Web returns a resolver of did:web that lasts as long as the command.
func Web(cmd *cobra.Command) func(did string) ([]identity.Key, error) {
	web := identity.NewWeb(nil)
	return func(did string) ([]identity.Key, error) { return web.Resolve(cmd.Context(), did) }
}

// SignerFlags gives a command the flags that say how signers are known, and
// returns what loads them.
func SignerFlags(cmd *cobra.Command) func() (verify.Options, error) {
	flags := cmd.Flags()
	keys := flags.StringArray("key", nil, "public key of a signer, as `ID=FILE` (PEM, JWK, hex or did:key); may be repeated")
	secrets := flags.StringArray("secret", nil, "HS256 secret of a signer, as `ID=FILE`, byte for byte")
	roots := flags.StringArray("x509-root", nil, "X.509 root `FILE` for issuers that its certificates name, or ID=FILE for one issuer")
	resolveWeb := flags.Bool("resolve-web", false, "fetch the keys of did:web signers from the network")
	return func() (opts verify.Options, err error) {
		var web func(did string) ([]identity.Key, error)
		if *resolveWeb {
			web = Web(cmd)
		}
		for _, value := range *roots {
			issuer, path, _ := splitPair("x509-root", value) // or else it is only a file
			certs, loadErr := input.Load(cmp.Or(path, value), identity.ParseCertificates)
			for _, cert := range certs {
				opts.Roots = append(opts.Roots, verify.Root{Certificate: cert, Issuer: issuer})
			}
			err = errors.Join(err, loadErr)
		}
		ring := identity.Keyring{}
		opts.Secrets = map[string][][]byte{}
		err = errors.Join(err,
			LoadPairs("key", *keys, LoadPublicKey, func(id string, key *identity.PublicKey) { ring.Add(id, key) }),
			LoadPairs("secret", *secrets, os.ReadFile, func(id string, secret []byte) { opts.Secrets[id] = append(opts.Secrets[id], secret) }))
		opts.Keys = evidence.NewKeys(ring, web)
		return opts, err
	}
}

// LoadPairs loads the file of each ID=FILE that a flag was given.
func LoadPairs[T any](flag string, pairs []string, load func(path string) (T, error), add func(id string, v T)) error {
	for _, pair := range pairs {
		id, path, err := splitPair(flag, pair)
		if err != nil {
			return err
		}
		v, err := load(path)
		if err != nil {
			return err
		}
		add(id, v)
	}
	return nil
}

// splitPair splits a flag's ID=FILE at the last =, since an ID may hold one.
func splitPair(flag, pair string) (id, path string, err error) {
	i := strings.LastIndex(pair, "=")
	if i < 1 || i == len(pair)-1 {
		return "", "", fmt.Errorf("--%s takes ID=FILE, not %q", flag, pair)
	}
	return pair[:i], pair[i+1:], nil
}
