// Package rfc3161 checks time-stamp tokens.
//
// A token proves something only after all three steps: [Parse] checks it
// against the certificate that it carries, [Token.Covers] ties it to the data,
// and [Token.CheckAuthority] ties that certificate to a trusted root.
// Revocation is not checked.
package rfc3161

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/digitorus/pkcs7"
	"github.com/digitorus/timestamp"
)

// Real tokens take a few kilobytes and nest about twenty levels deep.
const maxSize, maxDepth = 64 << 10, 32

var (
	oidTSTInfo     = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 9, 16, 1, 4}
	oidExtKeyUsage = asn1.ObjectIdentifier{2, 5, 29, 37}
)

// ErrNoCertificate reports a token whose signature nobody can check.
var ErrNoCertificate = errors.New("the token does not carry its authority's certificate; ask the authority for one that does")

// A Token is an authority's statement that some data existed at a time.
type Token struct {
	Time time.Time

	hash         crypto.Hash
	imprint      []byte
	signer       *x509.Certificate // nil if the token carries no certificates
	certificates []*x509.Certificate
}

// Parse reads a bare token in DER. If the token carries certificates, it must
// be signed by one of them that is made for time stamping.
func Parse(der []byte) (*Token, error) {
	if len(der) > maxSize {
		return nil, fmt.Errorf("the token has %d bytes; the limit is %d", len(der), maxSize)
	}
	if err := checkDER(der, maxDepth); err != nil {
		return nil, fmt.Errorf("the token is not DER: %w", err)
	}
	message, err := pkcs7.Parse(der)
	if err != nil {
		return nil, fmt.Errorf("not a bare time-stamp token: %w", err)
	}
	var contentType asn1.ObjectIdentifier
	if message.UnmarshalSignedAttribute(pkcs7.OIDAttributeContentType, &contentType) != nil || !contentType.Equal(oidTSTInfo) {
		return nil, errors.New("the token's content was not signed as a time stamp")
	}
	info, err := timestamp.Parse(der) // checks the signature, if there are certificates
	if err != nil {
		return nil, fmt.Errorf("the token does not verify: %w", err)
	}
	if info.HashAlgorithm == crypto.SHA1 || message.Signers[0].DigestAlgorithm.Algorithm.Equal(pkcs7.OIDDigestAlgorithmSHA1) {
		return nil, errors.New("the token relies on SHA-1")
	}
	t := &Token{Time: info.Time, hash: info.HashAlgorithm, imprint: info.HashedMessage, certificates: message.Certificates}
	if len(t.certificates) == 0 {
		return t, nil
	}
	if t.signer = message.GetOnlySigner(); t.signer == nil {
		return nil, errors.New("the token must have exactly one signer")
	}
	if !onlyStampsTime(t.signer) {
		return nil, errors.New("the token's certificate is not for time stamping alone")
	}
	return t, nil
}

// checkDER makes sure that every element lies within its parent. The BER reader
// of package pkcs7 does not, and takes exponential time on elements that overlap.
func checkDER(data []byte, depth int) error {
	if depth == 0 {
		return fmt.Errorf("it is nested more than %d levels deep", maxDepth)
	}
	for len(data) > 0 {
		var element asn1.RawValue
		var err error
		if data, err = asn1.Unmarshal(data, &element); err == nil && element.IsCompound {
			err = checkDER(element.Bytes, depth-1)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// onlyStampsTime applies section 2.3 of RFC 3161.
func onlyStampsTime(c *x509.Certificate) bool {
	return !c.IsCA && len(c.UnknownExtKeyUsage) == 0 &&
		slices.Equal(c.ExtKeyUsage, []x509.ExtKeyUsage{x509.ExtKeyUsageTimeStamping}) &&
		slices.ContainsFunc(c.Extensions, func(e pkix.Extension) bool { return e.Critical && e.Id.Equal(oidExtKeyUsage) })
}

// Covers reports whether the token's imprint is the hash of data.
func (t *Token) Covers(data []byte) bool {
	h := t.hash.New()
	h.Write(data)
	return bytes.Equal(h.Sum(nil), t.imprint)
}

// CheckAuthority checks that the token's signer was certified under one of
// roots at the token's time. Nil roots trust nobody.
func (t *Token) CheckAuthority(roots *x509.CertPool) error {
	if t.signer == nil {
		return ErrNoCertificate
	}
	if roots == nil { // to package x509, nil means the system's roots
		roots = x509.NewCertPool()
	}
	intermediates := x509.NewCertPool()
	for _, c := range t.certificates {
		intermediates.AddCert(c)
	}
	if _, err := t.signer.Verify(x509.VerifyOptions{
		Roots:         roots,
		Intermediates: intermediates,
		CurrentTime:   t.Time,
		KeyUsages:     []x509.ExtKeyUsage{x509.ExtKeyUsageTimeStamping},
	}); err != nil {
		return fmt.Errorf("the token's authority is not trusted: %w", err)
	}
	return nil
}
