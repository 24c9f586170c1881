package cli

import (
	"crypto/x509"
	"errors"
	"strings"
	"sync"
	"unicode"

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
	w, flags := &evidence.Wrapper{Skipped: Skipper(cmd)}, cmd.Flags()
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
		WarnOfFeed(cmd, h.Feed)
		return LoadSigner(*key)
	})
	w.Signer = func() (*identity.Signer, scitt.Header, error) {
		signer, err := load()
		return signer, h, err
	}
	return w
}

// WarnOfFeed warns of a feed that was probably not meant as it was typed. A feed
// is signed, and so cannot be corrected later.
func WarnOfFeed(cmd *cobra.Command, feed string) {
	unseen := func(r rune) bool { return r != ' ' && !unicode.IsPrint(r) }
	var why string
	switch {
	case strings.Contains(feed, "*"):
		why = "is a pattern, but a statement has one feed, and the * will be part of its name"
	case strings.TrimSpace(feed) != feed, strings.Contains(feed, " /"), strings.Contains(feed, "/ "), strings.Contains(feed, "  "):
		why = "has stray space, which will be part of its name"
	case strings.ContainsFunc(feed, unseen):
		why = "has a character that cannot be seen"
	case strings.HasSuffix(feed, "/"), strings.HasPrefix(feed, "/"), strings.Contains(strings.Replace(feed, "://", "", 1), "//"):
		why = "has an empty part, as an unset variable leaves"
	case strings.Trim(feed, `"'`) != feed:
		why = "has quotation marks, which will be part of its name"
	default:
		return
	}
	Linef(cmd.ErrOrStderr(), "warning: the feed %q %s", feed, why)
}

// Skipper tells of the files that a command passes over.
func Skipper(cmd *cobra.Command) evidence.Skipper {
	return func(path, why string) { Linef(cmd.ErrOrStderr(), "%s: skipped: %s", path, why) }
}
