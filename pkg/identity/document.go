package identity

import (
	"crypto/ed25519"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/mr-tron/base58"

	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/base/typed"
)

// maxAssertionKeys bounds the signature checks that one statement can cause.
const maxAssertionKeys = 32

// assertionKeys returns the usable keys in a DID document's assertionMethod.
// It brings until forward to the moment when one of them expires.
func assertionKeys(did string, document []byte, until *time.Time) ([]Key, error) {
	v, err := jsontree.Parse(document)
	if err != nil {
		return nil, err
	}
	doc := jsontree.Read(v)
	doc.Need("id").OneOf(did)
	// name is empty for a method of another DID.
	name := func(id string) string {
		if base, fragment, _ := strings.Cut(id, "#"); base == "" || base == did {
			return fragment
		}
		return ""
	}
	methods := map[string]jsontree.Field{}
	for _, method := range slices.Backward(doc.Maybe("verificationMethod").Items()) {
		methods[name(method.Value.Get("id").Text)] = method
	}
	var keys []Key
	for _, method := range doc.Need("assertionMethod").Items() {
		if len(keys) == maxAssertionKeys {
			break
		}
		if method.Value.Kind == jsontree.String {
			wanted := name(method.Text())
			var found bool
			if method, found = methods[wanted]; !found {
				continue
			}
			delete(methods, wanted) // a reference is short, and a key is dear to read
		}
		key := Key{ID: name(method.Need("id").Text()), Public: methodKey(method.Value)}
		if key.ID != "" && key.Public != nil && method.Need("controller").Text() == did && inUse(method, until) {
			key.NotBefore, key.NotAfter = validity(method.Value)
			keys = append(keys, key)
		}
	}
	switch {
	case doc.Err() != nil:
		return nil, doc.Err()
	case len(keys) == 0:
		return nil, errors.New("assertionMethod lists no current signing key that the DID controls")
	}
	return keys, nil
}

func inUse(method jsontree.Field, until *time.Time) bool {
	for _, member := range []string{"expires", "revoked"} {
		switch end := method.Maybe(member).Time(); {
		case end.IsZero():
		case !end.After(time.Now()):
			return false
		case end.Before(*until):
			*until = end
		}
	}
	return true
}

// validity reads a method's validFrom and validUntil, as times that can be
// stored and read back. A bound that is no time leaves the key valid at none.
func validity(method jsontree.Value) (notBefore, notAfter time.Time) {
	first, last := time.Unix(0, 0).UTC(), time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC)
	bound := func(name string, parse func(string) (time.Time, error), unreadable time.Time) time.Time {
		member := jsontree.Read(method).Maybe(name)
		if !member.Present() || member.Value.Kind == jsontree.Null {
			return time.Time{}
		}
		at, err := parse(member.Value.Text)
		if err != nil {
			return unreadable
		}
		return time.Unix(min(max(at.Unix(), first.Unix()), last.Unix()), 0).UTC()
	}
	return bound("validFrom", typed.Time, last), bound("validUntil", typed.End, first)
}

// methodKey returns a method's key, or nil unless it has exactly one we can use.
func methodKey(method jsontree.Value) *PublicKey {
	var key *PublicKey
	encodings := 0
	for _, m := range method.Members {
		switch m.Name {
		case "publicKeyJwk":
			named, _ := parsePublicJWK(m.Value.Compact())
			key = named.Public
		case "publicKeyMultibase":
			key, _ = parseMultibase(m.Value.Text)
		case "publicKeyBase58":
			if method.Get("type").Text == "Ed25519VerificationKey2018" && len(m.Value.Text) < maxMultibase {
				raw, _ := base58.Decode(m.Value.Text)
				key, _ = NewPublicKey(ed25519.PublicKey(raw))
			}
		default:
			continue
		}
		encodings++
	}
	if encodings != 1 {
		return nil
	}
	return key
}
