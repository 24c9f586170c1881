package verify

import (
	"cmp"
	"crypto/x509"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/pkg/fingerprint"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/scitt"
)

// Decoded is a statement with all that can be recognised inside it. It serves
// programs that apply rules of their own; others want [Statement].
type Decoded struct {
	Statement   *scitt.Statement
	Fingerprint *fingerprint.Fingerprint
	Payload
}

// Decode parses a statement's fingerprint and payload. It verifies nothing.
// The report holds a failed check for each part that is malformed.
func Decode(s *scitt.Statement) (*Decoded, receipt.Report) {
	var report receipt.Report
	d := &Decoded{Statement: s}
	if s.Fingerprint != nil {
		var err error
		if d.Fingerprint, err = fingerprint.Decode(s.Fingerprint); err != nil {
			report.Fail(CheckFingerprint, "", err)
		}
	}
	switch {
	case s.PayloadHash != 0:
	case strings.Contains(strings.ToLower(s.ContentType), "json") && jsontree.Deeper(s.Payload, jsontree.MaxDepth):
		report.Fail(CheckPayload, "", fmt.Errorf("the JSON payload is nested more than %d levels deep", jsontree.MaxDepth))
	default:
		d.read(s.Payload, &report)
	}
	return d, report
}

// Authenticate finds the issuer's key and checks the statement's signature. If
// an X.509 root vouched for the key, it also returns the path to that root.
func (d *Decoded) Authenticate(opts Options) (receipt.Report, []*x509.Certificate) {
	var report receipt.Report
	s := d.Statement
	keys, path, err := d.issuerKeys(opts)
	if err != nil {
		report.Signed(CheckIssuerKey, s.Issuer, nil, err)
		report.Skip(CheckSignature, "there is no key to check it with", nil)
		return report, nil
	}
	report.Pass(CheckIssuerKey, string(keys[0].Public.Kind()))
	key, err := identity.FirstVerifying(keys, s.VerifySignature)
	report.Signed(CheckSignature, s.Issuer, key, err)
	return report, path
}

func (d *Decoded) issuerKeys(opts Options) ([]identity.Key, []*x509.Certificate, error) {
	s := d.Statement
	if len(opts.Roots) > 0 && len(s.Certificates) > 0 && !identity.HoldsKey(s.Issuer) {
		path, err := certifiedPath(s, opts.Roots, cmp.Or(opts.Now, time.Now()))
		if err != nil {
			return nil, nil, fmt.Errorf("X.509: %w", err)
		}
		key, err := identity.NewPublicKey(path[0].PublicKey)
		return []identity.Key{{Public: key}}, path, err
	}
	keys, err := opts.Resolve(s.Issuer)
	if err == nil {
		keys, err = identity.Select(s.Issuer, keys, s.KeyID)
	}
	return keys, nil, err
}

func certifiedPath(s *scitt.Statement, roots []Root, at time.Time) ([]*x509.Certificate, error) {
	pool := x509.NewCertPool()
	for _, root := range roots {
		if root.Issuer == "" || root.Issuer == s.Issuer {
			pool.AddCert(root.Certificate)
		}
	}
	path, err := s.CertificatePath(pool, at)
	if err != nil {
		return nil, err
	}
	tied := slices.ContainsFunc(roots, func(r Root) bool { return r.Issuer == s.Issuer && r.Certificate.Equal(path[len(path)-1]) })
	if !tied && !identity.CertificateNames(path[0], s.Issuer) {
		return nil, fmt.Errorf("the certificate does not name the issuer %s, and its root is not tied to that issuer", textfile.Quote(s.Issuer))
	}
	return path, nil
}

// VerifyPayload checks the receipt and the lifecycle annotation, if there are
// any. It takes the statement to be authentic.
func (d *Decoded) VerifyPayload(opts receipt.Options) receipt.Report {
	var report receipt.Report
	opts.Envelope = d.Statement.Issuer
	d.verify(opts, &report)
	return report
}
