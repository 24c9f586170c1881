package cli

import (
	"bufio"
	"cmp"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/base/durable"
	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/base/typed"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/scitt"
)

func LoadTrust(path string) (*scitt.Trust, error) {
	trust, err := input.Load(path, scitt.ParseTrust)
	if err != nil {
		err = fmt.Errorf("%w\nhint: make a trust file with: scitt-cli trust --url URL --out FILE", err)
	}
	return trust, err
}

// LoadSigner reads the private key that --key names.
func LoadSigner(path string) (*identity.Signer, error) {
	if path == "" {
		return nil, errors.New("signing needs --key FILE\nhint: make a key with: scitt-cli keygen --out agent.pem")
	}
	return input.Load(path, identity.ParseSigner)
}

// LoadPublicKey reads a key from a file, or takes a did:key, did:jwk or hex as it is.
func LoadPublicKey(source string) (*identity.PublicKey, error) {
	return loadKey(source, identity.ParsePublicKey)
}

// LoadLogKeys is LoadPublicKey for the key, or the set of keys, of another log.
func LoadLogKeys(source string) (*scitt.Trust, error) { return loadKey(source, scitt.ParseLogKeys) }

func loadKey[T any](source string, parse func([]byte) (T, error)) (T, error) {
	key, err := input.Load(source, parse)
	if _, unreadable := errors.AsType[*fs.PathError](err); unreadable {
		if literal, literalErr := parse([]byte(source)); literalErr == nil || identity.HoldsKey(source) {
			return literal, literalErr
		}
	}
	return key, err
}

// LoadPool returns the certificates in some files, or nil if no file is named.
func LoadPool(paths ...string) (pool *x509.CertPool, _ error) {
	for _, path := range paths {
		if path == "" {
			continue
		}
		certs, err := input.Load(path, identity.ParseCertificates)
		if err != nil {
			return nil, err
		}
		pool = cmp.Or(pool, x509.NewCertPool())
		for _, cert := range certs {
			pool.AddCert(cert)
		}
	}
	return pool, nil
}

// Save writes a file whole or not at all. The path - means out.
func Save(out io.Writer, path string, data []byte) error {
	if path == input.Stdin {
		return Raw(out, data)
	}
	return SaveStream(out, path, func(w io.Writer) error { return Raw(w, data) })
}

// Notes returns where to talk when the output proper goes to path.
func Notes(cmd *cobra.Command, path string) io.Writer {
	if path == input.Stdin {
		return cmd.ErrOrStderr()
	}
	return cmd.OutOrStdout()
}

func JSONFlag(cmd *cobra.Command) *bool {
	return cmd.Flags().Bool("json", false, "print JSON, one value to a line")
}

// ParseTimeFlag reads a date, a time, or a span: 10m is past and +10m ahead.
// "" is the zero time.
func ParseTimeFlag(flag, value string) (time.Time, error) {
	if value == "" {
		return time.Time{}, nil
	}
	read := typed.Since
	if strings.HasPrefix(strings.TrimSpace(value), "+") {
		read = typed.Expiry // a span ahead
	}
	at, err := read(value, time.Now())
	if err != nil {
		err = fmt.Errorf("--%s: %w", flag, err)
	}
	return at, err
}

// SaveStream is [Save] for what is too large to hold.
func SaveStream(out io.Writer, path string, write func(io.Writer) error) error {
	buffered := func(w io.Writer) error {
		b := bufio.NewWriterSize(w, 256<<10)
		if err := write(b); err != nil {
			return err
		}
		return b.Flush()
	}
	if path == input.Stdin {
		return buffered(out)
	}
	if info, err := os.Lstat(path); err == nil && !info.Mode().IsRegular() {
		f, err := os.Create(path) // a link or a device is written through
		if err != nil {
			return err
		}
		return errors.Join(buffered(f), f.Close())
	}
	return durable.Stream(path, 0o644, buffered)
}
