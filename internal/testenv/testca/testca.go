// Package testca is a certificate authority for tests.
package testca

import (
	"bytes"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"encoding/pem"
	"math/big"
	"net"
	"net/url"
	"time"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/pkg/identity"
)

// A Cert is a certificate with its key.
type Cert struct {
	*x509.Certificate
	Key *identity.Signer
	// Chain is the certificate and those above it, less the root.
	Chain [][]byte
}

// NewRoot returns a self-signed authority.
func NewRoot() *Cert { return (*Cert)(nil).Issue("root", AsCA) }

// AsCA makes a certificate an authority's.
func AsCA(c *x509.Certificate) {
	c.IsCA, c.BasicConstraintsValid, c.KeyUsage = true, true, x509.KeyUsageCertSign
}

// ForLoopback makes a certificate a loopback server's.
func ForLoopback(c *x509.Certificate) {
	c.DNSNames, c.IPAddresses = []string{"localhost"}, []net.IP{net.IPv4(127, 0, 0, 1)}
}

// ForURI makes a certificate name a URI.
func ForURI(uri string) func(*x509.Certificate) {
	return func(c *x509.Certificate) { c.URIs = []*url.URL{testenv.Must(url.Parse(uri))} }
}

// Issue returns a certificate that is valid for an hour either way.
func (c *Cert) Issue(name string, changes ...func(*x509.Certificate)) *Cert {
	issued := &Cert{Key: testenv.Must(identity.Generate(identity.P256)), Certificate: &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, KeyUsage: x509.KeyUsageDigitalSignature,
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
	}}
	for _, change := range changes {
		change(issued.Certificate)
	}
	parent := c
	if c == nil {
		parent = issued
	}
	der := testenv.Must(x509.CreateCertificate(rand.Reader, issued.Certificate, parent.Certificate, issued.Key.Public().Crypto(), parent.Key.Crypto()))
	issued.Certificate = testenv.Must(x509.ParseCertificate(der))
	if c != nil {
		issued.Chain = append([][]byte{der}, c.Chain...)
	}
	return issued
}

// HugeRSA returns a certificate from c for an RSA modulus of
// so many bytes. Nobody has its private key.
func (c *Cert) HugeRSA(size int, template *x509.Certificate) []byte {
	key := &rsa.PublicKey{N: new(big.Int).SetBytes(bytes.Repeat([]byte{0xff}, size)), E: 1<<31 - 1}
	return testenv.Must(x509.CreateCertificate(rand.Reader, template, c.Certificate, key, c.Key.Crypto()))
}

// DID returns the did:x509 that pins c and sets some conditions.
func (c *Cert) DID(conditions string) string {
	sum := sha256.Sum256(c.Raw)
	return "did:x509:0:sha256:" + base64.RawURLEncoding.EncodeToString(sum[:]) + "::" + conditions
}

// PEM returns the certificate alone.
func (c *Cert) PEM() []byte { return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: c.Raw}) }

// TLS returns the certificate for use in a handshake.
func (c *Cert) TLS() tls.Certificate {
	return tls.Certificate{Certificate: c.Chain, PrivateKey: c.Key.Crypto()}
}
