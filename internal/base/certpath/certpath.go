// Package certpath validates a stranger's X.509 certificates at a bounded cost.
package certpath

import (
	"bytes"
	"crypto/rsa"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
)

// What a log takes in one chain.
const (
	MaxCertificates = 10
	MaxBytes        = 32 << 10
	// MaxRSABits is there because the cost of a check grows with the square of
	// the modulus. The standard library itself keeps exponents below 2^31.
	MaxRSABits = 8192
)

// HugeKey reports whether a certificate's key is too dear to check a signature with.
func HugeKey(cert *x509.Certificate) bool {
	key, ok := cert.PublicKey.(*rsa.PublicKey)
	return ok && key.N.BitLen() > MaxRSABits
}

// CheckLimits refuses certificates that are too many or too long, or that have
// huge keys. It does not say whether they are well formed.
func CheckLimits(chain [][]byte) error {
	if len(chain) > MaxCertificates {
		return fmt.Errorf("it has %d certificates; the limit is %d", len(chain), MaxCertificates)
	}
	for i, der := range chain {
		if len(der) > MaxBytes {
			return fmt.Errorf("certificate %d has %d bytes; the limit is %d", i+1, len(der), MaxBytes)
		}
		if cert, err := x509.ParseCertificate(der); err == nil && HugeKey(cert) {
			return fmt.Errorf("certificate %d has an RSA key of more than %d bits, which is the limit", i+1, MaxRSABits)
		}
	}
	return nil
}

// Verify is leaf.Verify with intermediates taken from candidates.
//
// Package x509 searches upwards, and so checks up to a hundred signatures under
// keys of the sender's choosing. Here the search runs down from the roots, and
// no key is used until they are known to vouch for it.
func Verify(leaf *x509.Certificate, candidates []*x509.Certificate, opts x509.VerifyOptions) ([][]*x509.Certificate, error) {
	if opts.Roots == nil { // to package x509, nil means the system's roots
		opts.Roots = x509.NewCertPool()
	}
	opts.Intermediates = x509.NewCertPool()
	anyUse := opts
	anyUse.KeyUsages = []x509.ExtKeyUsage{x509.ExtKeyUsageAny}

	var orphans []*x509.Certificate
	var unfit error
	for todo := slices.Clone(candidates); len(todo) > 0; {
		cert := todo[len(todo)-1] // chains mostly come leaf first
		todo = todo[:len(todo)-1]
		if cert.Equal(leaf) {
			continue
		}
		if _, err := cert.Verify(anyUse); err != nil {
			if orphans = append(orphans, cert); unfit == nil && !unknownAuthority(err) {
				unfit = fmt.Errorf("the certificate of %q: %w", cert.Subject, err)
			}
			continue
		}
		opts.Intermediates.AddCert(cert)
		orphans = slices.DeleteFunc(orphans, func(orphan *x509.Certificate) bool {
			child := bytes.Equal(orphan.RawIssuer, cert.RawSubject)
			if child {
				todo = append(todo, orphan)
			}
			return child
		})
	}
	paths, err := leaf.Verify(opts)
	if unknownAuthority(err) && unfit != nil {
		return nil, unfit
	}
	return paths, err
}

func unknownAuthority(err error) bool {
	_, unknown := errors.AsType[x509.UnknownAuthorityError](err)
	return unknown
}
