package certpath_test

import (
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"slices"
	"testing"
	"time"

	"github.com/scittd/scittd/internal/base/certpath"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testca"
	"github.com/scittd/scittd/pkg/identity"
)

func verify(root, leaf *testca.Cert, candidates ...*x509.Certificate) error {
	_, err := certpath.Verify(leaf.Certificate, candidates, x509.VerifyOptions{Roots: identity.Pool(root.Certificate)})
	return err
}

func TestPathsAreFoundInAnyOrder(t *testing.T) {
	root := testca.NewRoot()
	upper := root.Issue("upper", testca.AsCA)
	lower := upper.Issue("lower", testca.AsCA)
	leaf, stray := lower.Issue("leaf"), testca.NewRoot()
	testenv.OK(t, verify(root, leaf, lower.Certificate, upper.Certificate, root.Certificate))
	testenv.OK(t, verify(root, leaf, upper.Certificate, stray.Certificate, leaf.Certificate, lower.Certificate))
	testenv.WantError(t, verify(root, leaf, lower.Certificate), "unknown authority")
	testenv.WantError(t, verify(stray, leaf, lower.Certificate, upper.Certificate, root.Certificate), "unknown authority")

	expired := root.Issue("expired", testca.AsCA, func(c *x509.Certificate) { c.NotAfter = time.Now().Add(-time.Minute) })
	testenv.WantError(t, verify(root, expired.Issue("leaf"), expired.Certificate), "has expired")
}

func TestAStrangersKeyIsNeverUsed(t *testing.T) {
	ca := testca.NewRoot().Issue("ca", testca.AsCA)
	leaf := ca.Issue("leaf")
	leaf.SignatureAlgorithm = x509.SHA256WithRSA
	booby := *ca.Certificate
	booby.PublicKeyAlgorithm, booby.PublicKey = x509.RSA, (*rsa.PublicKey)(nil) // any use of it panics
	testenv.WantError(t, verify(testca.NewRoot(), leaf, &booby), "unknown authority")

	defer func() {
		if recover() == nil {
			t.Error("package x509 did not use the key either, so this shows nothing")
		}
	}()
	_, _ = leaf.Verify(x509.VerifyOptions{Roots: x509.NewCertPool(), Intermediates: identity.Pool(&booby)})
}

func TestLimits(t *testing.T) {
	root := testca.NewRoot()
	largest := root.HugeRSA(certpath.MaxRSABits/8, &x509.Certificate{Subject: pkix.Name{CommonName: "large"}})
	testenv.OK(t, certpath.CheckLimits(slices.Repeat([][]byte{largest}, certpath.MaxCertificates)))
	for want, chain := range map[string][][]byte{
		"11 certificates":           slices.Repeat([][]byte{root.Raw}, 11),
		"certificate 2 has an RSA":  {root.Raw, root.HugeRSA(certpath.MaxRSABits/8+1, new(x509.Certificate))},
		"bytes; the limit is 32768": {make([]byte, certpath.MaxBytes+1)},
	} {
		testenv.WantError(t, certpath.CheckLimits(chain), want)
	}
}
