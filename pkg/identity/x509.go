package identity

import (
	"crypto/x509"
	"encoding/pem"
	"errors"
	"net/url"
	"slices"

	"github.com/scittd/scittd/internal/base/textfile"
)

// ParseCertificates reads one or more X.509 certificates from PEM or DER.
func ParseCertificates(data []byte) ([]*x509.Certificate, error) {
	var der []byte
	for block, rest := pem.Decode(textfile.Lines(data)); block != nil; block, rest = pem.Decode(rest) {
		if block.Type == "CERTIFICATE" {
			der = append(der, block.Bytes...)
		}
	}
	if der != nil {
		return x509.ParseCertificates(der)
	}
	if certs, err := x509.ParseCertificates(data); err == nil && len(certs) > 0 {
		return certs, nil
	}
	return nil, errors.New("no X.509 certificate found; expected PEM that starts with -----BEGIN CERTIFICATE-----")
}

// CertificateNames reports whether a certificate is issued to an identity: id
// is one of its URIs or e-mail addresses, or is one of its DNS names, bare or
// as a did:web or an https URL with no path.
func CertificateNames(cert *x509.Certificate, id string) bool {
	return slices.ContainsFunc(cert.URIs, func(u *url.URL) bool { return u.String() == id }) ||
		slices.ContainsFunc(cert.EmailAddresses, func(address string) bool { return id == address || id == "mailto:"+address }) ||
		slices.ContainsFunc(cert.DNSNames, func(host string) bool { return id == host || id == "did:web:"+host || id == "https://"+host })
}

// Pool returns a pool of the given certificates, or nil if there are none.
func Pool(certs ...*x509.Certificate) *x509.CertPool {
	if len(certs) == 0 {
		return nil
	}
	pool := x509.NewCertPool()
	for _, cert := range certs {
		pool.AddCert(cert)
	}
	return pool
}
