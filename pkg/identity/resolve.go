package identity

import (
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/scittd/scittd/internal/base/textfile"
)

// A Key is one of an identity's keys.
type Key struct {
	// ID is what tells the key from the identity's others: the part of a DID
	// URL after '#'. It is empty if the key has no name.
	ID     string
	Public *PublicKey
	// NotBefore and NotAfter bound the key's use, if they are set. A resolver
	// does not apply them, since it does not know the time in question: see
	// [CheckValidity].
	NotBefore, NotAfter time.Time

	alias string // the kid inside a did:jwk
}

// CheckValidity refuses a time at which an identity's keys do not allow the
// use of signer. A key that is not among them has no such bounds.
func CheckValidity(keys []Key, signer *PublicKey, at time.Time) (err error) {
	for _, key := range keys {
		switch {
		case !key.Public.Equal(signer):
		case at.Before(key.NotBefore):
			err = fmt.Errorf("the key %s is not valid before %s", signer.DID(), key.NotBefore.Format(time.RFC3339))
		case !key.NotAfter.IsZero() && at.After(key.NotAfter):
			err = fmt.Errorf("the key %s was valid only until %s", signer.DID(), key.NotAfter.Format(time.RFC3339))
		default:
			return nil
		}
	}
	return err
}

// A Resolver says which keys may speak for an identity.
type Resolver interface {
	// Resolve returns at least one key, or an error. An error that wraps
	// ErrNoKey or ErrUnavailable says nothing against the identity.
	Resolve(id string) ([]Key, error)
}

// Errors of a [Resolver].
var (
	ErrNoKey       = errors.New("no key is known")
	ErrUnavailable = errors.New("the key could not be fetched")
)

// A Keyring resolves identities to the keys given to it, and a did:key or
// did:jwk to the key that it spells out. A nil Keyring does only the latter.
type Keyring map[string][]Key

// Add gives an identity one more key. A DID URL also names the key.
func (r Keyring) Add(id string, key *PublicKey) {
	var name string
	if strings.HasPrefix(id, "did:") {
		id, name, _ = strings.Cut(id, "#")
	}
	r[id] = append(r[id], Key{ID: name, Public: key})
}

// Resolve implements [Resolver].
func (r Keyring) Resolve(id string) ([]Key, error) {
	if HoldsKey(id) {
		key, err := keyOfDID(id)
		if err != nil {
			return nil, err
		}
		return []Key{key}, nil
	}
	if keys := r[id]; len(keys) > 0 {
		return keys, nil
	}
	return nil, fmt.Errorf("%w for %s", ErrNoKey, textfile.Quote(id))
}

// Cached returns a resolver that remembers the keys of recent did:key and
// did:jwk identities, which never change, and asks r for all others. A key
// that is kept verifies faster once it is busy.
func Cached(r Resolver) Resolver {
	keys, _ := lru.New[string, []Key](cachedKeys) // fails only for a size below 1
	return cached{r, keys}
}

// cachedKeys comes to some 40 MB if all of them are busy.
const cachedKeys = 1024

type cached struct {
	next Resolver
	keys *lru.Cache[string, []Key]
}

func (c cached) Resolve(id string) ([]Key, error) {
	if keys, ok := c.keys.Get(id); ok {
		return keys, nil
	}
	keys, err := c.next.Resolve(id)
	if err == nil && HoldsKey(id) && len(id) < maxMultibase {
		c.keys.Add(strings.Clone(id), keys)
	}
	return keys, err
}

// ErrForeignKeyID reports a key ID that names none of the signer's keys.
var ErrForeignKeyID = errors.New("the key ID does not belong to the issuer")

// Select returns those of an identity's keys that a key ID can mean. A key
// answers to its name, its DID URL and its thumbprint, and that of a did:jwk to
// its own kid. A key with no name answers to any ID that is not under another
// identity. No ID selects all.
func Select(id string, keys []Key, keyID []byte) ([]Key, error) {
	name := string(keyID)
	if name == "" || name == id {
		return keys, nil
	}
	name = strings.TrimPrefix(strings.TrimPrefix(name, id+"#"), "#")
	foreign := strings.HasPrefix(name, "did:") || strings.Contains(name, "://") && strings.Contains(name, "#")
	var selected []Key
	for _, key := range keys {
		if key.ID == name || !foreign && (key.ID == "" || key.alias != "" && strings.TrimPrefix(key.alias, "#") == name) || isThumbprint(name, key.Public) {
			selected = append(selected, key)
		}
	}
	if len(selected) == 0 {
		return nil, fmt.Errorf("%w: %s is not a key of %s", ErrForeignKeyID, textfile.Quote(string(keyID)), textfile.Quote(id))
	}
	return selected, nil
}

func isThumbprint(name string, key *PublicKey) bool {
	sum := key.Thumbprint()
	return name == string(sum) || name == hex.EncodeToString(sum) || name == base64.RawURLEncoding.EncodeToString(sum)
}

// FirstVerifying returns the first key for which verify succeeds. Failing
// that, it returns the error of a key of the right kind, if there was one.
func FirstVerifying(keys []Key, verify func(*PublicKey) error) (*PublicKey, error) {
	failure := ErrNoKey
	for i, key := range keys {
		err := verify(key.Public)
		if err == nil {
			return key.Public, nil
		}
		if i == 0 || !errors.Is(err, ErrAlgorithm) {
			failure = err
		}
	}
	return nil, failure
}
