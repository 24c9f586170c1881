// Package mocktsa is an RFC 3161 time-stamping authority for tests.
package mocktsa

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"io"
	"math/big"
	"time"

	"github.com/digitorus/timestamp"

	"github.com/scittd/scittd/internal/testenv"
)

// An Authority signs tokens under a root of its own.
type Authority struct {
	Root *x509.Certificate
	// Template is what each token says, but for its imprint. A zero Time is now.
	Template timestamp.Timestamp

	certificate  *x509.Certificate
	key, rootKey crypto.Signer
}

// New returns an authority that is certified for a year either side of now.
// The edits may spoil its certificate.
func New(edits ...func(*x509.Certificate)) *Authority {
	rootKey := testenv.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	a := &Authority{
		rootKey: rootKey,
		key:     testenv.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)),
		Template: timestamp.Timestamp{
			HashAlgorithm:     crypto.SHA256,
			Policy:            asn1.ObjectIdentifier{2, 999, 1}, // the arc for examples
			AddTSACertificate: true,
		},
	}
	root := template("Mock root")
	root.IsCA, root.KeyUsage = true, x509.KeyUsageCertSign
	a.Root = issue(root, root, rootKey, rootKey)

	// Package x509 would not mark the extended key usage critical.
	leaf := template("Mock time-stamping authority")
	leaf.ExtraExtensions = []pkix.Extension{{
		Id:       asn1.ObjectIdentifier{2, 5, 29, 37},
		Critical: true,
		Value:    testenv.Must(asn1.Marshal([]asn1.ObjectIdentifier{{1, 3, 6, 1, 5, 5, 7, 3, 8}})),
	}}
	for _, edit := range edits {
		edit(leaf)
	}
	a.certificate = issue(leaf, a.Root, a.key, rootKey)
	return a
}

func template(name string) *x509.Certificate {
	return &x509.Certificate{
		Subject:               pkix.Name{CommonName: name},
		NotBefore:             time.Now().AddDate(-1, 0, 0),
		NotAfter:              time.Now().AddDate(1, 0, 0),
		KeyUsage:              x509.KeyUsageDigitalSignature,
		BasicConstraintsValid: true,
	}
}

func issue(subject, issuer *x509.Certificate, subjectKey, issuerKey crypto.Signer) *x509.Certificate {
	der := testenv.Must(x509.CreateCertificate(rand.Reader, subject, issuer, subjectKey.Public(), issuerKey))
	return testenv.Must(x509.ParseCertificate(der))
}

// WithHugeKey returns the same authority with an RSA modulus of so many bytes,
// certified by the same root. Its tokens have wrong signatures of that size.
func (a *Authority) WithHugeKey(size int) *Authority {
	huge := *a
	key := hugeKey{&rsa.PublicKey{N: new(big.Int).SetBytes(bytes.Repeat([]byte{0xff}, size)), E: 1<<31 - 1}}
	leaf := *a.certificate
	leaf.ExtraExtensions = leaf.Extensions
	huge.key, huge.certificate = key, issue(&leaf, a.Root, key, a.rootKey)
	return &huge
}

type hugeKey struct{ public *rsa.PublicKey }

func (k hugeKey) Public() crypto.PublicKey { return k.public }

func (k hugeKey) Sign(io.Reader, []byte, crypto.SignerOpts) ([]byte, error) {
	return bytes.Repeat([]byte{1}, k.public.Size()), nil
}

// Roots returns a pool that trusts this authority alone.
func (a *Authority) Roots() *x509.CertPool {
	pool := x509.NewCertPool()
	pool.AddCert(a.Root)
	return pool
}

// Stamp returns a bare token for a digest.
func (a *Authority) Stamp(digest []byte) ([]byte, error) {
	info := a.Template
	info.HashedMessage = digest
	if info.Time.IsZero() {
		info.Time = time.Now()
	}
	info.Time = info.Time.UTC()
	der, err := info.CreateResponseWithOpts(a.certificate, a.key, crypto.SHA256)
	if err != nil {
		return nil, err
	}
	var response struct{ Status, Token asn1.RawValue }
	_, err = asn1.Unmarshal(der, &response)
	return response.Token.FullBytes, err
}
