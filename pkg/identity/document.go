package identity

import (
	"crypto/ed25519"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/mr-tron/base58"

	"github.com/scittd/scittd/internal/base/jsontree"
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
	methods := doc.Maybe("verificationMethod").Items()
	var keys []Key
	for _, method := range doc.Need("assertionMethod").Items() {
		if method.Value.Kind == jsontree.String {
			wanted := name(method.Text())
			i := slices.IndexFunc(methods, func(m jsontree.Field) bool { return name(m.Value.Get("id").Text) == wanted })
			if i < 0 {
				continue
			}
			method = methods[i]
		}
		key := Key{ID: name(method.Need("id").Text()), Public: methodKey(method.Value)}
		if key.ID != "" && key.Public != nil && method.Need("controller").Text() == did && inUse(method, until) {
			keys = append(keys, key)
		}
	}
	switch {
	case doc.Err() != nil:
		return nil, doc.Err()
	case len(keys) == 0:
		return nil, errors.New("assertionMethod lists no current signing key that the DID controls")
	}
	return keys[:min(len(keys), maxAssertionKeys)], nil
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

// methodKey returns a method's key, or nil unless it has exactly one we can use.
func methodKey(method jsontree.Value) *PublicKey {
	var key *PublicKey
	encodings := 0
	for _, m := range method.Members {
		switch m.Name {
		case "publicKeyJwk":
			key, _ = parsePublicJWK(m.Value.Compact())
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
