package verify

import (
	"cmp"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/scitt"
)

// Authenticate finds the issuer's key and checks the statement's signature. If
// an X.509 root vouched for the key, it also returns the path to that root.
func (d *Decoded) Authenticate(opts Options) (receipt.Report, []*x509.Certificate) {
	var r Result
	s := d.Statement
	if err := s.CheckIssuerName(); err != nil && opts.Rules == RulesV2 {
		r.Fail(CheckHeaders, "", err)
	} else if err != nil && opts.Rules != RulesV1 {
		r.Warn("issuer_not_uri", "%v", err)
	}
	keys, path, err := issuerKeys(s, opts)
	if err != nil {
		r.signed(CheckIssuerKey, s, nil, err)
		r.Skip(CheckSignature, "there is no key to check it with", nil)
		return r.Report, nil
	}
	r.Pass(CheckIssuerKey, string(keys[0].Public.Kind()))
	key, err := identity.FirstVerifying(keys, d.verifySignature)
	protectedChain := len(s.Certificates) > 0 && s.UnprotectedCertificates() == nil
	if err == nil && path == nil && protectedChain && opts.Rules != RulesV1 {
		path = r.checkCertificates(s, key, opts)
	}
	r.signed(CheckSignature, s, key, err)
	return r.Report, path
}

func (r *Result) signed(name string, s *scitt.Statement, key *identity.PublicKey, err error) {
	switch {
	case scitt.Undecided(err):
		r.Lack(name, "", err, nil)
	case errors.Is(err, identity.ErrNoKey) && isX509DID(s.Issuer) && len(s.Certificates) > 0:
		r.Lack(name, "", err, &receipt.Need{Input: "x509-root"})
	default:
		r.Signed(name, s.Issuer, key, err)
	}
}

// authenticateAt does not hold it against a certificate that it has expired, if
// it had not when the statement is said to have been registered.
func (d *Decoded) authenticateAt(c clock, opts Options) receipt.Report {
	opts.Now = c.at
	report, _ := d.Authenticate(opts)
	if fault := report.Fault(); fault != nil && !c.claimed.IsZero() && len(opts.Roots) > 0 {
		opts.Now = c.claimed
		if then, _ := d.Authenticate(opts); then.Fault() == nil {
			then.Lack(CheckCertificates, "", fmt.Errorf("%w; %s", fault.Err, holdsIfClaimed), &receipt.Need{Input: "trust"})
			return then
		}
	}
	return report
}

func isX509DID(id string) bool { return strings.HasPrefix(id, "did:x509:") }

func issuerKeys(s *scitt.Statement, opts Options) ([]identity.Key, []*x509.Certificate, error) {
	if len(opts.Roots) > 0 && len(s.Certificates) > 0 && !identity.HoldsKey(s.Issuer) {
		path, err := certificatePath(s, opts)
		if err == nil {
			err = checkCertified(s.Issuer, path, opts)
		}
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

func (r Root) vouchesFor(issuer string) bool { return r.Issuer == "" || r.Issuer == issuer }

func certificatePath(s *scitt.Statement, opts Options) ([]*x509.Certificate, error) {
	pool := x509.NewCertPool()
	for _, root := range opts.Roots {
		if root.vouchesFor(s.Issuer) {
			pool.AddCert(root.Certificate)
		}
	}
	return s.CertificatePath(pool, cmp.Or(opts.Now, time.Now()))
}

// checkCertified checks that the leaf of a valid path is the issuer's.
func checkCertified(issuer string, path []*x509.Certificate, opts Options) error {
	tied := slices.ContainsFunc(opts.Roots, func(r Root) bool { return r.Issuer == issuer && r.Certificate.Equal(path[len(path)-1]) })
	switch vouched := tied || identity.CertificateNames(path[0], issuer); {
	case isX509DID(issuer) && (opts.Rules != RulesV1 || !vouched):
		return identity.CheckX509DID(issuer, path)
	case !vouched:
		return fmt.Errorf("the certificate does not name the issuer %s, and its root is not tied to that issuer", textfile.Quote(issuer))
	}
	return nil
}

// checkCertificates judges a protected x5chain that the signer's key was not
// taken from. Whoever reads the statement may believe it all the same.
func (r *Result) checkCertificates(s *scitt.Statement, signer *identity.PublicKey, opts Options) []*x509.Certificate {
	if !slices.ContainsFunc(opts.Roots, func(root Root) bool { return root.vouchesFor(s.Issuer) }) {
		if opts.Rules == RulesV2 {
			r.Fail(CheckCertificates, "", fmt.Errorf("the statement has a protected x5chain, but no X.509 root is trusted for %s; sign it without the certificates, or have their root trusted", textfile.Quote(s.Issuer)))
		} else {
			r.Skip(CheckCertificates, "no root vouches for the x5chain, so do not believe the names in it", &receipt.Need{Input: "x509-root"})
		}
		return nil
	}
	path, err := certificatePath(s, opts)
	if err == nil {
		if certified, _ := identity.NewPublicKey(path[0].PublicKey); !certified.Equal(signer) {
			path, err = nil, errors.New("the first certificate of x5chain is not for the key that signed")
		}
	}
	r.check(CheckCertificates, err, "a trusted root certifies the key that signed")
	return path
}

// checkKeyValidity holds the signatures that verified against the periods that
// the resolver gives their keys.
func (r *Result) checkKeyValidity(opts Options, c clock) {
	for _, signature := range r.Signatures {
		if identity.HoldsKey(signature.Signer) {
			continue
		}
		keys, _ := opts.Resolve(signature.Signer) // a certified key or a chain's has no period here
		bounded := func(k identity.Key) bool {
			return k.Public.Equal(signature.Key) && (!k.NotBefore.IsZero() || !k.NotAfter.IsZero())
		}
		if slices.ContainsFunc(keys, bounded) {
			c.check(r, CheckKeyValidity, func(at time.Time) error { return identity.CheckValidity(keys, signature.Key, at) })
		}
	}
}
