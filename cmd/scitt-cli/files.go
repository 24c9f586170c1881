package main

import (
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/durable"
	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/scitt"
)

// load reads and parses a file, and names it in any error.
func load[T any](path string, parse func([]byte) (T, error)) (v T, err error) {
	data, err := input.Read(path)
	if err != nil {
		return v, err
	}
	if v, err = parse(data); err != nil {
		err = fmt.Errorf("%s: %w", path, err)
	}
	return v, err
}

func loadTrust(path string) (*scitt.Trust, error) {
	trust, err := load(path, scitt.ParseTrust)
	if err != nil {
		err = fmt.Errorf("%w\nhint: make a trust file with: scitt-cli trust --url URL --out FILE", err)
	}
	return trust, err
}

// loadSigner reads the private key that --key names.
func loadSigner(path string) (*identity.Signer, error) {
	if path == "" {
		return nil, errors.New("signing needs --key FILE\nhint: make a key with: scitt-cli keygen --out agent.pem")
	}
	return load(path, identity.ParseSigner)
}

// loadPublicKey reads a key from a file, or takes a did:key, did:jwk or hex as it is.
func loadPublicKey(source string) (*identity.PublicKey, error) {
	key, err := load(source, identity.ParsePublicKey)
	if _, unreadable := errors.AsType[*fs.PathError](err); unreadable {
		if literal, literalErr := identity.ParsePublicKey([]byte(source)); literalErr == nil || identity.HoldsKey(source) {
			return literal, literalErr
		}
	}
	return key, err
}

func loadPool(paths ...string) (*x509.CertPool, error) {
	var all []*x509.Certificate
	for _, path := range paths {
		certs, err := load(path, identity.ParseCertificates)
		if err != nil {
			return nil, err
		}
		all = append(all, certs...)
	}
	return identity.Pool(all...), nil
}

// splitPair splits a flag's ID=FILE at the last =, since an ID may hold one.
func splitPair(flag, pair string) (id, path string, err error) {
	i := strings.LastIndex(pair, "=")
	if i < 1 || i == len(pair)-1 {
		return "", "", fmt.Errorf("--%s takes ID=FILE, not %q", flag, pair)
	}
	return pair[:i], pair[i+1:], nil
}

// save writes a file whole or not at all. The path - means out.
func save(out io.Writer, path string, data []byte) error {
	if path == input.Stdin {
		return cli.Raw(out, data)
	}
	if info, err := os.Lstat(path); err == nil && !info.Mode().IsRegular() {
		return os.WriteFile(path, data, 0o644) // a link or a device is written through
	}
	return durable.Replace(path, data, 0o644)
}

// notes returns where to talk when the output proper goes to path.
func notes(cmd *cobra.Command, path string) io.Writer {
	if path == input.Stdin {
		return cmd.ErrOrStderr()
	}
	return cmd.OutOrStdout()
}

func jsonFlag(cmd *cobra.Command) *bool {
	return cmd.Flags().Bool("json", false, "print JSON, one value to a line")
}

// parseTimeFlag reads a date, a time or a span before now. "" is the zero time.
func parseTimeFlag(flag, value string) (time.Time, error) {
	at, _, err := api.Filter{Since: value}.Period(time.Now())
	if err != nil {
		err = fmt.Errorf("--%s: %w", flag, err)
	}
	return at, err
}
