package identity

import (
	"crypto"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/base64"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/base/unsupported"
)

var (
	x509DIDPart   = regexp.MustCompile(`^([\w.-]|%[0-9A-Fa-f]{2})+$`)
	x509DIDHashes = map[string]crypto.Hash{"sha256": crypto.SHA256, "sha384": crypto.SHA384, "sha512": crypto.SHA512}
	// subjectLabels holds the attributes that a did:x509 names by other than their OIDs.
	subjectLabels = map[string]string{"CN": "2.5.4.3", "C": "2.5.4.6", "L": "2.5.4.7", "ST": "2.5.4.8", "STREET": "2.5.4.9", "O": "2.5.4.10", "OU": "2.5.4.11"}

	oidAltNames     = asn1.ObjectIdentifier{2, 5, 29, 17}
	oidExtKeyUsage  = asn1.ObjectIdentifier{2, 5, 29, 37}
	oidFulcioIssuer = asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 57264, 1, 1}
)

// CheckX509DID checks that a did:x509 stands for the leaf of a path, which the
// caller has validated. Such a DID pins one of the authorities above the leaf
// by its hash, and then sets conditions that the leaf must all meet:
//
//	did:x509:0:sha256:HASH::subject:O:Acme:CN:Release%20Signing::eku:1.3.6.1.5.5.7.3.3
func CheckX509DID(did string, path []*x509.Certificate) error {
	rest, ok := strings.CutPrefix(did, "did:x509:")
	var sections [][]string
	for section := range strings.SplitSeq(rest, "::") {
		parts := strings.Split(section, ":")
		for i, part := range parts {
			ok = ok && x509DIDPart.MatchString(part)
			parts[i], _ = url.PathUnescape(part) // x509DIDPart admits only good escapes
		}
		sections = append(sections, parts)
	}
	pin, conditions := sections[0], sections[1:]
	switch {
	case ok && pin[0] != "0":
		return unsupported.Errorf("the did:x509 has version %s; only version 0 is supported", textfile.Quote(pin[0]))
	case !ok || len(pin) != 3 || len(conditions) == 0:
		return fmt.Errorf("%s is not of the form did:x509:0:sha256:HASH::CONDITION, with its values percent-encoded", textfile.Quote(did))
	case x509DIDHashes[pin[1]] == 0:
		return unsupported.Errorf("the did:x509 uses the hash %s; only sha256, sha384 and sha512 are supported", textfile.Quote(pin[1]))
	}
	if len(path) == 0 || !slices.ContainsFunc(path[1:], func(authority *x509.Certificate) bool {
		h := x509DIDHashes[pin[1]].New()
		h.Write(authority.Raw)
		return base64.RawURLEncoding.EncodeToString(h.Sum(nil)) == pin[2]
	}) {
		return errors.New("the authority that the did:x509 pins is not on the certificate's path to the trusted root")
	}
	var unknown error
	for _, condition := range conditions {
		switch met, known := meets(path[0], condition[0], condition[1:]); {
		case !known:
			unknown = unsupported.Errorf("the did:x509 has a condition of the unknown kind %s", textfile.Quote(condition[0]))
		case !met:
			return fmt.Errorf("the certificate does not meet the did:x509's condition %s", textfile.Quote(strings.Join(condition, ":")))
		}
	}
	return unknown
}

func meets(leaf *x509.Certificate, kind string, values []string) (met, known bool) {
	switch kind {
	case "subject":
		return hasSubject(leaf, values), true
	case "san":
		// Package x509 would respell a URI.
		tag := map[string]int{"email": 1, "dns": 2, "uri": 6}
		return len(values) == 2 && tag[values[0]] != 0 && listsInExtension(leaf, oidAltNames, func(name asn1.RawValue) bool {
			return name.Class == asn1.ClassContextSpecific && name.Tag == tag[values[0]] && string(name.Bytes) == values[1]
		}), true
	case "eku":
		return len(values) == 1 && listsInExtension(leaf, oidExtKeyUsage, func(use asn1.ObjectIdentifier) bool { return use.String() == values[0] }), true
	case "fulcio-issuer":
		return len(values) == 1 && string(extension(leaf, oidFulcioIssuer)) == "https://"+values[0], true
	}
	return false, false
}

// hasSubject takes names and values in turn. The method allows no attribute to
// be repeated, in the DID or in the certificate.
func hasSubject(leaf *x509.Certificate, pairs []string) bool {
	subject := map[string][]any{}
	for _, attribute := range leaf.Subject.Names {
		oid := attribute.Type.String()
		subject[oid] = append(subject[oid], attribute.Value)
	}
	for pair := range slices.Chunk(pairs, 2) {
		oid := pair[0]
		if labelled, ok := subjectLabels[oid]; ok {
			oid = labelled
		}
		if len(pair) != 2 || len(subject[oid]) != 1 || subject[oid][0] != pair[1] {
			return false
		}
		delete(subject, oid)
	}
	return len(pairs) > 0
}

func extension(cert *x509.Certificate, id asn1.ObjectIdentifier) []byte {
	if i := slices.IndexFunc(cert.Extensions, func(e pkix.Extension) bool { return e.Id.Equal(id) }); i >= 0 {
		return cert.Extensions[i].Value
	}
	return nil
}

func listsInExtension[T any](cert *x509.Certificate, id asn1.ObjectIdentifier, wanted func(T) bool) bool {
	var items []T
	_, err := asn1.Unmarshal(extension(cert, id), &items)
	return err == nil && slices.ContainsFunc(items, wanted)
}
