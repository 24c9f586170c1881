package scitt

import (
	"errors"
	"fmt"
	"slices"

	"github.com/scittd/scittd/internal/base/strictcbor"
	"github.com/scittd/scittd/pkg/identity"
)

// An Announcement publishes a log's keys, at label -70005 of one of its own
// statements. Entry 0 announces the first keys and is signed by them. Each
// statement in [KeysFeed] announces the next and is signed by those before.
type Announcement struct {
	Origin string
	Keys   LogKeys
}

type wireAnnouncement struct {
	Origin     string `cbor:"origin"`
	Receipt    string `cbor:"receipt"`
	Checkpoint string `cbor:"checkpoint"`
	Statement  string `cbor:"statement"`
}

func (a *Announcement) encode() wireAnnouncement {
	return wireAnnouncement{a.Origin, a.Keys.Receipt.DID(), a.Keys.Checkpoint.DID(), a.Keys.Statement.DID()}
}

func (s *Statement) announcement() (Announcement, error) {
	w, err := strictcbor.Decode[wireAnnouncement](s.protected[int64(labelLogKeys)], strictcbor.Map)
	key := func(did string) *identity.PublicKey {
		k, keyErr := identity.ParsePublicKey([]byte(did))
		if err == nil {
			err = keyErr
		}
		return k
	}
	a := Announcement{w.Origin, LogKeys{key(w.Receipt), key(w.Checkpoint), key(w.Statement)}}
	if err != nil {
		return a, fmt.Errorf("the log's keys (label %d): %w", labelLogKeys, err)
	}
	return a, CheckOrigin(a.Origin)
}

// TrustOnFirstUse returns the trust that a log's entry 0 asks for. Anyone can
// make such an entry, so compare the keys with the operator's by other means.
func TrustOnFirstUse(first *Statement) (*Trust, error) {
	a, err := first.announcement()
	if err != nil {
		return nil, err
	}
	if err := first.VerifySignature(a.Keys.Statement); err != nil {
		return nil, fmt.Errorf("entry 0 is not signed by the key that it announces: %w", err)
	}
	return NewTrust(a.Origin, a.Keys), nil
}

// Rotate returns t with the keys that a statement in [KeysFeed] announces. The
// statement must be signed by t's newest keys, unless t knows its keys already.
func (t *Trust) Rotate(s *Statement) (*Trust, error) {
	a, err := s.announcement()
	if err != nil {
		return nil, err
	}
	if s.Feed != KeysFeed || a.Origin != t.Origin {
		return nil, fmt.Errorf("the statement is not a key rotation of %s", t.Origin)
	}
	known := slices.IndexFunc(t.Keys, a.Keys.Equal)
	before := len(t.Keys) - 1
	if known >= 0 {
		before = known - 1
	}
	if before < 0 || t.Keys[before].Statement == nil {
		return nil, errors.New("no trusted key can vouch for this key rotation")
	}
	if err := s.VerifySignature(t.Keys[before].Statement); err != nil {
		return nil, fmt.Errorf("the key rotation is not signed by the keys before it: %w", err)
	}
	next := *t
	if known < 0 {
		next.Keys = append(slices.Clone(t.Keys), a.Keys)
	}
	return &next, nil
}
