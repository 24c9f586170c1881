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

	"github.com/scittd/scittd/internal/base/certpath"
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

	hash    crypto.Hash
	imprint []byte
	signer  *x509.Certificate // nil if the token carries no certificates
	message *pkcs7.PKCS7
}

// Parse reads a bare token in DER. If the token carries certificates, it must
// be signed by one of them that is made for time stamping. The signature of a
// huge key is left for CheckAuthority, as until then it could be anybody's.
func Parse(der []byte) (*Token, error) {
	message, err := parseMessage(der)
	if err != nil {
		return nil, err
	}
	var contentType asn1.ObjectIdentifier
	if message.UnmarshalSignedAttribute(pkcs7.OIDAttributeContentType, &contentType) != nil || !contentType.Equal(oidTSTInfo) {
		return nil, errors.New("the token's content was not signed as a time stamp")
	}
	t := &Token{message: message}
	if len(message.Certificates) > 0 {
		if t.signer = message.GetOnlySigner(); t.signer == nil {
			return nil, errors.New("the token must have exactly one signer")
		}
		if certpath.HugeKey(t.signer) {
			if der, err = withoutCertificates(der); err != nil {
				return nil, fmt.Errorf("not a bare time-stamp token: %w", err)
			}
		}
	}
	info, err := timestamp.Parse(der) // checks the signature, if there are certificates
	switch {
	case err != nil:
		return nil, fmt.Errorf("the token does not verify: %w", err)
	case info.HashAlgorithm == crypto.SHA1 || message.Signers[0].DigestAlgorithm.Algorithm.Equal(pkcs7.OIDDigestAlgorithmSHA1):
		return nil, errors.New("the token relies on SHA-1")
	case t.signer != nil && !onlyStampsTime(t.signer):
		return nil, errors.New("the token's certificate is not for time stamping alone")
	}
	t.Time, t.hash, t.imprint = info.Time, info.HashAlgorithm, info.HashedMessage
	return t, nil
}

// CheckLimits refuses a token whose certificates are beyond what a log takes.
// It checks no signature, and leaves a malformed token to [Parse].
func CheckLimits(der []byte) error {
	var chain [][]byte
	if message, err := parseMessage(der); err == nil {
		for _, cert := range message.Certificates {
			chain = append(chain, cert.Raw)
		}
	}
	return certpath.CheckLimits(chain)
}

func parseMessage(der []byte) (*pkcs7.PKCS7, error) {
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
	return message, nil
}

func withoutCertificates(der []byte) ([]byte, error) {
	var token struct {
		Type       asn1.ObjectIdentifier
		SignedData []asn1.RawValue `asn1:"explicit,tag:0"`
	}
	if _, err := asn1.Unmarshal(der, &token); err != nil {
		return nil, err
	}
	token.SignedData = slices.DeleteFunc(token.SignedData, func(v asn1.RawValue) bool { return v.Class == asn1.ClassContextSpecific && v.Tag == 0 })
	return asn1.Marshal(token)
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
	if _, err := certpath.Verify(t.signer, t.message.Certificates, x509.VerifyOptions{
		Roots:       roots,
		CurrentTime: t.Time,
		KeyUsages:   []x509.ExtKeyUsage{x509.ExtKeyUsageTimeStamping},
	}); err != nil {
		return fmt.Errorf("the token's authority is not trusted: %w", err)
	}
	if certpath.HugeKey(t.signer) {
		if err := t.message.Verify(); err != nil {
			return fmt.Errorf("the token does not verify: %w", err)
		}
	}
	return nil
}
