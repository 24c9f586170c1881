package identity_test

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"strings"
	"testing"

	"github.com/scittd/scittd/internal/testenv/testca"
	"github.com/scittd/scittd/pkg/identity"
)

func releasePath() (root, ca, leaf *testca.Cert, path []*x509.Certificate) {
	root = testca.NewRoot()
	ca = root.Issue("ca", testca.AsCA)
	leaf = ca.Issue("Release: a+b", testca.ForURI("https://a.example/x"), func(c *x509.Certificate) {
		c.Subject.Organization, c.Subject.OrganizationalUnit, c.Subject.SerialNumber = []string{"Acme"}, []string{"one", "two"}, "7"
		c.EmailAddresses, c.DNSNames = []string{"bot@a.example"}, []string{"a.example"}
		c.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageCodeSigning}
		c.ExtraExtensions = []pkix.Extension{{Id: asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 57264, 1, 1}, Value: []byte("https://login.example")}}
	})
	return root, ca, leaf, []*x509.Certificate{leaf.Certificate, ca.Certificate, root.Certificate}
}

func TestX509DID(t *testing.T) {
	root, ca, leaf, path := releasePath()
	const acme = "subject:O:Acme"
	for _, did := range []string{
		ca.DID(acme),
		root.DID("subject:CN:Release%3A%20a%2Bb:O:Acme:2.5.4.5:7"),
		root.DID("san:email:bot%40a.example::san:dns:a.example::san:uri:https%3A%2F%2Fa.example%2Fx"),
		root.DID("eku:1.3.6.1.5.5.7.3.3::fulcio-issuer:login.example"),
	} {
		if err := identity.CheckX509DID(did, path); err != nil {
			t.Errorf("%s: %v", did, err)
		}
	}
	wrong := []string{leaf.DID(acme), testca.NewRoot().DID(acme), strings.TrimSuffix(root.DID(""), "::"), strings.TrimPrefix(root.DID(acme), "did:x509:")}
	for _, conditions := range []string{
		"", "subject", "subject:O", "subject:O:Acm", "subject:O:acme", "subject:L:Acme", "subject:OU:one", "subject:O:Acme:O:Acme", "subject:CN:ca",
		acme + "::eku:1.3.6.1.5.5.7.3.1", acme + "#0", acme + "/path", "subject:O:%zz", "san:dns:bot%40a.example", "san:email:bot@a.example", "san:dn:a.example",
		"fulcio-issuer:other.example", "novel:1::subject:O:Other",
	} {
		wrong = append(wrong, root.DID(conditions))
	}
	for _, did := range wrong {
		if err := identity.CheckX509DID(did, path); err == nil || errors.Is(err, errors.ErrUnsupported) {
			t.Errorf("%s: %v", did, err)
		}
	}
	for _, did := range []string{root.DID(acme + "::novel:1"), strings.Replace(root.DID(acme), ":0:", ":1:", 1), strings.Replace(root.DID(acme), "sha256", "sha3", 1)} {
		if err := identity.CheckX509DID(did, path); !errors.Is(err, errors.ErrUnsupported) {
			t.Errorf("%s: %v", did, err)
		}
	}
}

func FuzzX509DID(f *testing.F) {
	root, _, _, path := releasePath()
	f.Add("subject:O:Acme::san:dns:a.example::eku:1.2")
	f.Fuzz(func(t *testing.T, conditions string) {
		if identity.CheckX509DID(root.DID(conditions+"::subject:O:Other"), path) == nil || identity.CheckX509DID("did:x509:"+conditions, path) == nil {
			t.Fatalf("%q passes", conditions)
		}
	})
}
