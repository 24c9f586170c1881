package cli

import (
	"crypto/x509"
	"errors"
	"sync"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/evidence"
	"github.com/scittd/scittd/pkg/fingerprint"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/scitt"
)

// WrapFlags gives a command the flags that say how to wrap a payload in a statement.
func WrapFlags(cmd *cobra.Command) *evidence.Wrapper {
	var h scitt.Header
	w, flags := new(evidence.Wrapper), cmd.Flags()
	key := flags.String("key", "", "private key `FILE` that signs the statement")
	flags.StringVar(&h.Feed, "feed", "", "the `FEED`: what the statement is about, such as acme/support-bot")
	scores := flags.String("fingerprint", "", "JSON `FILE` with a behavioural fingerprint, as scitt-cli fingerprint writes")
	flags.StringVar(&h.Issuer, "issuer", "", "the issuer's `ID` (default the key's did:key)")
	keyID := flags.String("kid", "", "the key's `ID` (default its DID URL, or its thumbprint)")
	algorithm := flags.String("alg", "", "signature `ALGORITHM` (default the usual one for the key)")
	chain := flags.String("x5chain", "", "`FILE` with the key's X.509 certificates, leaf first")
	flags.StringVar(&h.ContentType, "content-type", "", "media `TYPE` of the file (default from its content)")
	flags.BoolVar(&w.Hash, "hash", false, "sign only the file's SHA-256, in a hash envelope")
	flags.StringVar(&h.Location, "location", "", "with --hash, the `URL` where the file can be found")
	load := sync.OnceValues(func() (_ *identity.Signer, err error) {
		switch {
		case h.Feed == "":
			err = errors.New("wrapping a file in a statement needs --key FILE and --feed FEED")
		case h.Location != "" && !w.Hash:
			err = errors.New("--location goes with --hash")
		case *algorithm != "":
			h.Algorithm, err = identity.ParseAlgorithm(*algorithm)
		}
		if *keyID != "" {
			h.KeyID = []byte(*keyID)
		}
		if err == nil && *scores != "" {
			var f *fingerprint.Fingerprint
			if f, err = input.Load(*scores, fingerprint.Parse); err == nil {
				h.Fingerprint, err = f.Encode()
			}
		}
		if err == nil && *chain != "" {
			var certs []*x509.Certificate
			certs, err = input.Load(*chain, identity.ParseCertificates)
			for _, cert := range certs {
				h.Certificates = append(h.Certificates, cert.Raw)
			}
		}
		if err != nil {
			return nil, err
		}
		return LoadSigner(*key)
	})
	w.Signer = func() (*identity.Signer, scitt.Header, error) {
		signer, err := load()
		return signer, h, err
	}
	return w
}
