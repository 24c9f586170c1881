package scitt

import (
	"bytes"
	"crypto/x509"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/scittd/scittd/internal/base/certpath"
	"github.com/scittd/scittd/internal/base/strictcbor"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/base/unsupported"
	"github.com/scittd/scittd/pkg/identity"
)

// certificateHash is the value of x5t.
type certificateHash struct {
	_         struct{} `cbor:",toarray"`
	Algorithm int64
	Digest    []byte
}

func encodeChain(chain [][]byte) cbor.RawMessage {
	if len(chain) == 1 {
		return strictcbor.Marshal(chain[0])
	}
	return strictcbor.Marshal(chain)
}

func (s *Statement) readCertificates(protected, unprotected fields) {
	s.certificateHash = field[*certificateHash](protected, labelX5T, "x5t", strictcbor.Array)
	from := protected
	if !protected.has(labelX5Chain) && s.certificateHash != nil {
		from = unprotected // which x5t then authenticates
	}
	if strictcbor.TypeOf(from.m[int64(labelX5Chain)]) == strictcbor.Bytes {
		s.Certificates = [][]byte{from.bytes(labelX5Chain, "x5chain")}
	} else {
		s.Certificates = from.byteStrings(labelX5Chain, "x5chain")
	}
	if len(s.Certificates) > certpath.MaxCertificates {
		protected.fail(unsupported.Errorf("x5chain has %d certificates; the limit is %d", len(s.Certificates), certpath.MaxCertificates))
	}
}

// UnprotectedCertificates returns Certificates if they are not part of [Statement.Bytes].
func (s *Statement) UnprotectedCertificates() [][]byte {
	if s.protected[int64(labelX5Chain)] != nil {
		return nil
	}
	return s.Certificates
}

// CertificatePath validates Certificates at the given time and returns the
// path from the leaf to one of roots. It does not check that the leaf belongs
// to the issuer, nor the statement's signature; but of several paths it prefers
// one that fits a did:x509 issuer.
func (s *Statement) CertificatePath(roots *x509.CertPool, at time.Time) ([]*x509.Certificate, error) {
	if len(s.Certificates) == 0 {
		return nil, errors.New("the statement has no certificate: it needs a protected x5chain (label 33), or a protected x5t (label 34) and the chain")
	}
	if roots == nil {
		return nil, errors.New("no X.509 root is trusted") // x509 would fall back on the system's
	}
	if t := s.certificateHash; t != nil {
		algorithm, ok := hashAlgorithms[t.Algorithm]
		if !ok {
			return nil, unsupported.Errorf("x5t must use SHA-256, SHA-384 or SHA-512")
		}
		h := algorithm.New()
		h.Write(s.Certificates[0])
		if !bytes.Equal(h.Sum(nil), t.Digest) {
			return nil, errors.New("x5t is not the hash of the first certificate of x5chain")
		}
	}
	chain := make([]*x509.Certificate, len(s.Certificates))
	for i, der := range s.Certificates {
		var err error
		if chain[i], err = x509.ParseCertificate(der); err != nil {
			return nil, fmt.Errorf("certificate %d of x5chain: %w", i+1, err)
		}
	}
	leaf := chain[0]
	if leaf.KeyUsage != 0 && leaf.KeyUsage&x509.KeyUsageDigitalSignature == 0 {
		return nil, errors.New("the certificate's key usage does not allow signatures")
	}
	paths, err := certpath.Verify(leaf, chain[1:], x509.VerifyOptions{Roots: roots, CurrentTime: at, KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageAny}})
	if err != nil {
		return nil, err
	}
	fitting := slices.IndexFunc(paths, func(path []*x509.Certificate) bool { return identity.CheckX509DID(s.Issuer, path) == nil })
	return paths[max(fitting, 0)], nil
}

// uri matches the characters of RFC 3986, with brackets only around a host.
var uri = regexp.MustCompile(strings.ReplaceAll(`^[A-Za-z][A-Za-z0-9+.-]*:(//(CHAR*@)?\[[0-9A-Fa-f:.]+\])?CHAR*(#CHAR*)?$`, "CHAR", `([\w.~!$&'()*+,;=:@/?-]|%[0-9A-Fa-f]{2})`))

// CheckIssuerName applies the rule of RFC 9943 for a statement with a protected
// x5chain or x5t: an issuer that has a colon in it must be a URI.
func (s *Statement) CheckIssuerName() error {
	certified := s.protected[int64(labelX5Chain)] != nil || s.certificateHash != nil
	if certified && strings.Contains(s.Issuer, ":") && !uri.MatchString(s.Issuer) {
		return fmt.Errorf("the issuer %s has a colon in it but is not a URI, which it must then be in a statement with x5chain or x5t", textfile.Quote(s.Issuer))
	}
	return nil
}
