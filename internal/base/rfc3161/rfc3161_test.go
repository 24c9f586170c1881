package rfc3161

import (
	"bytes"
	"crypto/sha256"
	"crypto/x509"
	"encoding/asn1"
	"errors"
	"testing"
	"time"

	"github.com/digitorus/pkcs7"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/mocktsa"
)

var (
	data    = []byte("some data")
	imprint = sha256.Sum256(data)
)

func stamp(a *mocktsa.Authority) []byte { return testenv.Must(a.Stamp(imprint[:])) }

func TestToken(t *testing.T) {
	authority := mocktsa.New()
	authority.Template.Time = time.Now().Add(-time.Hour).Truncate(time.Second)
	token := testenv.Must(Parse(stamp(authority)))
	if !token.Covers(data) || token.Covers([]byte("other data")) || !token.Time.Equal(authority.Template.Time) {
		t.Errorf("the token was misread: %v, %x", token.Time, token.imprint)
	}
	testenv.OK(t, token.CheckAuthority(authority.Roots()))
	testenv.WantError(t, token.CheckAuthority(mocktsa.New().Roots()), "not trusted")
	testenv.WantError(t, token.CheckAuthority(nil), "not trusted")

	authority.Template.Time = time.Now().AddDate(-2, 0, 0)
	testenv.WantError(t, testenv.Must(Parse(stamp(authority))).CheckAuthority(authority.Roots()), "not yet valid")

	authority.Template.AddTSACertificate = false
	if err := testenv.Must(Parse(stamp(authority))).CheckAuthority(authority.Roots()); !errors.Is(err, ErrNoCertificate) {
		t.Errorf("a token with no certificate gave %v", err)
	}
}

func TestRefusals(t *testing.T) {
	good := stamp(mocktsa.New())
	other := sha256.Sum256(nil)
	resigned := bytes.Clone(good)
	resigned[len(resigned)-1] ^= 1
	// The library will not make SHA-1 tokens, so patch one whose signature cannot
	// be checked. SHA-256 is named first for the message, then for the imprint.
	uncertified := mocktsa.New()
	uncertified.Template.AddTSACertificate = false
	sha1 := append(testenv.Must(asn1.Marshal(pkcs7.OIDDigestAlgorithmSHA1)), 4, 2, 0, 0) // padded to the same length
	weak := bytes.Replace(stamp(uncertified), testenv.Must(asn1.Marshal(pkcs7.OIDDigestAlgorithmSHA256)), sha1, 2)
	otherType := testenv.Must(asn1.Marshal(asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 9, 16, 1, 5}))
	certified := func(edit func(*x509.Certificate)) []byte { return stamp(mocktsa.New(edit)) }

	// Each element claims two bytes, and its child all the rest.
	overlapping := []byte{5, 0}
	for range 30 {
		overlapping = append([]byte{0x30, 2, 0x30, byte(len(overlapping))}, overlapping...)
	}
	deep := []byte{5, 0}
	for range maxDepth {
		deep = append([]byte{0x30, byte(len(deep))}, deep...)
	}

	for name, c := range map[string]struct {
		token []byte
		want  string
	}{
		"another imprint":   {bytes.Replace(good, imprint[:], other[:], 1), "does not verify"},
		"another signature": {resigned, "does not verify"},
		"another type":      {bytes.ReplaceAll(good, testenv.Must(asn1.Marshal(oidTSTInfo)), otherType), "not signed as a time stamp"},
		"SHA-1":             {weak, "SHA-1"},
		"no key usage":      {certified(func(c *x509.Certificate) { c.ExtraExtensions = nil }), "time stamping alone"},
		"not critical":      {certified(func(c *x509.Certificate) { c.ExtraExtensions[0].Critical = false }), "time stamping alone"},
		"a CA":              {certified(func(c *x509.Certificate) { c.IsCA = true }), "time stamping alone"},
		"empty":             {nil, "not a bare"},
		"cut short":         {good[:len(good)-1], "not DER"},
		"overlapping":       {overlapping, "not DER"},
		"deep":              {deep, "levels deep"},
		"large":             {make([]byte, maxSize+1), "limit"},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := Parse(c.token)
			testenv.WantError(t, err, c.want)
		})
	}
}

// The signature is wrong, so an error shows whether it was checked.
func TestAHugeKeyIsUsedOnlyIfARootVouchesForIt(t *testing.T) {
	authority := mocktsa.New()
	largest, huge := stamp(authority.WithHugeKey(1024)), stamp(authority.WithHugeKey(1025))
	testenv.OK(t, CheckLimits(largest))
	_, err := Parse(largest)
	testenv.WantError(t, err, "does not verify")

	testenv.WantError(t, CheckLimits(huge), "more than 8192 bits")
	token := testenv.Must(Parse(huge))
	if !token.Covers(data) {
		t.Error("the token was misread")
	}
	testenv.WantError(t, token.CheckAuthority(mocktsa.New().Roots()), "not trusted")
	testenv.WantError(t, token.CheckAuthority(authority.Roots()), "does not verify")
}

func FuzzParse(f *testing.F) {
	f.Add(stamp(mocktsa.New()))
	f.Add(stamp(mocktsa.New().WithHugeKey(1025)))
	stranger := mocktsa.New().Roots()
	f.Fuzz(func(t *testing.T, der []byte) {
		if token, err := Parse(der); err == nil && (token.Covers(der) || token.CheckAuthority(stranger) == nil) {
			t.Error("a token covers itself, or is trusted under a root that never signed")
		}
	})
}
