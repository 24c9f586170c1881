package main

import (
	"cmp"
	"crypto"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/pkg/fingerprint"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// An envelope is the flags that say how to wrap a payload in a statement.
type envelope struct {
	key, keyID, algorithm, fingerprint, chain string
	hash                                      bool
	header                                    scitt.Header
	signer                                    *identity.Signer
}

func envelopeFlags(cmd *cobra.Command) *envelope {
	e, flags := new(envelope), cmd.Flags()
	flags.StringVar(&e.key, "key", "", "private key `FILE` that signs the statement")
	flags.StringVar(&e.header.Feed, "feed", "", "the `FEED`: what the statement is about, such as acme/support-bot")
	flags.StringVar(&e.fingerprint, "fingerprint", "", "JSON `FILE` with a behavioural fingerprint, as scitt-cli fingerprint writes")
	flags.StringVar(&e.header.Issuer, "issuer", "", "the issuer's `ID` (default the key's did:key)")
	flags.StringVar(&e.keyID, "kid", "", "the key's `ID` (default its DID URL, or its thumbprint)")
	flags.StringVar(&e.algorithm, "alg", "", "signature `ALGORITHM` (default the usual one for the key)")
	flags.StringVar(&e.chain, "x5chain", "", "`FILE` with the key's X.509 certificates, leaf first")
	flags.StringVar(&e.header.ContentType, "content-type", "", "media `TYPE` of the file (default from its content)")
	flags.BoolVar(&e.hash, "hash", false, "sign only the file's SHA-256, in a hash envelope")
	flags.StringVar(&e.header.Location, "location", "", "with --hash, the `URL` where the file can be found")
	return e
}

// prepare loads what the flags name, once.
func (e *envelope) prepare() (err error) {
	if e.signer != nil {
		return nil
	}
	if e.header.Feed == "" {
		return errors.New("wrapping a file in a statement needs --key FILE and --feed FEED")
	}
	if e.header.Location != "" && !e.hash {
		return errors.New("--location goes with --hash")
	}
	if e.keyID != "" {
		e.header.KeyID = []byte(e.keyID)
	}
	if e.algorithm != "" {
		if e.header.Algorithm, err = identity.ParseAlgorithm(e.algorithm); err != nil {
			return err
		}
	}
	if e.fingerprint != "" {
		f, err := load(e.fingerprint, fingerprint.Parse)
		if err == nil {
			e.header.Fingerprint, err = f.Encode()
		}
		if err != nil {
			return err
		}
	}
	if e.chain != "" {
		certs, err := load(e.chain, identity.ParseCertificates)
		if err != nil {
			return err
		}
		for _, cert := range certs {
			e.header.Certificates = append(e.header.Certificates, cert.Raw)
		}
	}
	e.signer, err = loadSigner(e.key)
	return err
}

// wrapReceipt signs a receipt without its white space, so that it makes the
// same statement however its file was saved.
func (e *envelope) wrapReceipt(data []byte) (*scitt.Statement, error) {
	payload, err := jsontree.Minify(data)
	if err == nil && verify.FormatOf(data) == "" {
		err = errors.New("this JSON is not a receipt of any known format")
	}
	if err != nil {
		return nil, cli.Bad(err)
	}
	h := e.header
	h.ContentType = cmp.Or(h.ContentType, api.TypeJSON)
	return scitt.Sign(e.signer, h, payload)
}

// wrapFile signs a file byte for byte, or its digest.
func (e *envelope) wrapFile(f *input.File) (*scitt.Statement, error) {
	if len(f.Head) == 0 {
		return nil, cli.Bad(errors.New("it is empty"))
	}
	if !e.hash && isPrivateKey(f.Head) {
		return nil, cli.Bad(errors.New("it holds a private key, which must not be logged"))
	}
	h := e.header
	if _, err := jsontree.Parse(f.Head); h.ContentType == "" && err == nil {
		h.ContentType = api.TypeJSON
	} else if h.ContentType == "" {
		h.ContentType, _, _ = strings.Cut(http.DetectContentType(f.Head), ";")
	}
	if e.hash {
		h.PayloadHash = crypto.SHA256
		digest := h.PayloadHash.New()
		if _, err := io.Copy(digest, f); err != nil {
			return nil, err
		}
		return scitt.Sign(e.signer, h, digest.Sum(nil))
	}
	data, err := f.Bytes()
	if err != nil {
		return nil, fmt.Errorf("%w\nhint: sign its digest with --hash", err)
	}
	return scitt.Sign(e.signer, h, data)
}

// isPrivateKey keeps a key that lies among receipts out of a log that never forgets.
func isPrivateKey(head []byte) bool {
	text := strings.TrimSpace(string(textfile.Decode(head)))
	if strings.HasPrefix(text, "{") {
		if _, err := identity.ParseSigner(head); err == nil {
			return true
		}
	}
	return strings.Contains(text, "-----BEGIN ") && strings.Contains(text, "PRIVATE KEY-----")
}

// takesReceipts reports whether a file is to be wrapped receipt by receipt.
func (e *envelope) takesReceipts(f *input.File) bool {
	if e.hash || scitt.IsMessage(f.Head) {
		return false
	}
	format, _ := f.Format()
	return format != ""
}

// wrapOne signs a file that holds one receipt, or none.
func (e *envelope) wrapOne(path string) (*scitt.Statement, error) {
	f, err := input.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	if !e.takesReceipts(f) {
		return e.wrapFile(f)
	}
	var only input.Document
	for doc := range input.Documents(f) {
		if doc.Err != nil {
			return nil, cli.Bad(doc.Err)
		}
		if only.Data != nil {
			return nil, fmt.Errorf("line %d: more follows the first receipt, and a statement holds one\nhint: scitt-cli register wraps each in turn", doc.Line)
		}
		only = doc
	}
	return e.wrapReceipt(only.Data)
}

func signCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "sign --key FILE --feed FEED FILE",
		Short:   "Wrap a file in a signed statement",
		Example: "  scitt-cli sign --key agent.pem --feed acme/support-bot --out receipt.cose receipt.json",
		Args:    cli.Args(1, 1),
	}
	e := envelopeFlags(cmd)
	out := cmd.Flags().String("out", "", "`FILE` for the statement, or - (default the input's name and .cose)")
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := e.prepare(); err != nil {
			return err
		}
		s, err := e.wrapOne(args[0])
		if err == nil {
			if _, report := verify.Decode(s); report.Fault() != nil {
				err = cli.Bad(report.Err()) // no log would take it
			}
		}
		if err != nil {
			return fmt.Errorf("%s: %w", args[0], err)
		}
		path := cmp.Or(*out, args[0]+".cose")
		if *out == "" && args[0] == input.Stdin {
			path = input.Stdin
		}
		if err := save(cmd.OutOrStdout(), path, s.Bytes()); err != nil {
			return err
		}
		if *asJSON {
			return cli.JSON(notes(cmd, path), map[string]string{"id": s.ID().String(), "issuer": s.Issuer, "feed": s.Feed, "saved": path})
		}
		cli.Linef(notes(cmd, path), "Signed statement %s, saved in %s", s.ID(), path)
		return nil
	}
	return cmd
}
