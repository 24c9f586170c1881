package scitt

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/base/unsupported"
	"github.com/scittd/scittd/pkg/identity"
)

// An Inclusion is a verified fact: the log holds an entry at Index.
type Inclusion struct {
	Checkpoint
	Index uint64 `json:"index"`
	// Time is the signed registration time, if the proof has one.
	Time time.Time `json:"registered_at,omitzero"`
}

// VerifyInclusion checks that a log receipt is the trusted log's, is for s, and
// is valid now. It does not involve witnesses, who sign only checkpoints.
func (t *Trust) VerifyInclusion(s *Statement, logReceipt []byte) (Inclusion, error) {
	return t.VerifyInclusionAt(s, logReceipt, time.Now())
}

// VerifyInclusionAt is VerifyInclusion at another time. That matters only for
// the log receipts of other logs, which may expire.
func (t *Trust) VerifyInclusionAt(s *Statement, logReceipt []byte, at time.Time) (Inclusion, error) {
	return t.verifyLeaf(t.Leaf.hash(s), logReceipt, at)
}

// VerifyEntry is VerifyInclusion for an entry of which only the ID is known.
func (t *Trust) VerifyEntry(id Hash, logReceipt []byte) (Inclusion, error) {
	return t.verifyLeaf(LeafHash(id[:]), logReceipt, time.Now())
}

func (t *Trust) verifyLeaf(leaf Hash, logReceipt []byte, at time.Time) (Inclusion, error) {
	r, err := ParseLogReceipt(logReceipt)
	if err != nil {
		return Inclusion{}, err
	}
	if r.Inclusion == nil {
		return Inclusion{}, r.lacks("inclusion", proofInclusion)
	}
	for _, proof := range *r.inclusions {
		c := Checkpoint{Origin: r.Origin, Size: proof.Size}
		if c.Root, err = proof.Root(leaf); err == nil {
			err = t.verifySignature(r, c)
		}
		if err == nil {
			if err := r.checkTerms(at); err != nil {
				return Inclusion{}, err
			}
			return Inclusion{Checkpoint: c, Index: proof.Index, Time: r.Time}, nil
		}
	}
	return Inclusion{}, err
}

// lacks is the error for a log receipt with no proof of a kind. If it has
// others, it may well be sound.
func (r *LogReceipt) lacks(name string, kind int) error {
	errorf := fmt.Errorf
	if r.Inclusion != nil || r.Consistency != nil || r.unknownProof != nil {
		errorf = unsupported.Errorf
	}
	return errorf("the log receipt has no %s proof (label 396, type %d)", name, kind)
}

// VerifyConsistency checks a log receipt that the newer tree extends the older.
func (t *Trust) VerifyConsistency(logReceipt []byte, older, newer Checkpoint) error {
	r, err := ParseLogReceipt(logReceipt)
	if err != nil {
		return err
	}
	if r.Consistency == nil {
		return r.lacks("consistency", proofConsistency)
	}
	for _, proof := range *r.consistencies {
		if err = proof.Verify(older, newer); err == nil {
			return t.VerifyHead(r, newer)
		}
	}
	return err
}

// VerifyHead checks that r is the trusted log's signature over the tree c.
func (t *Trust) VerifyHead(r *LogReceipt, c Checkpoint) error {
	if err := t.verifySignature(r, c); err != nil {
		return err
	}
	return r.checkTerms(time.Now())
}

func (t *Trust) verifySignature(r *LogReceipt, c Checkpoint) error {
	if t.Origin != "" && r.Origin != t.Origin {
		return fmt.Errorf("the log receipt is from %s, not %s: %w", textfile.Quote(r.Origin), t.Origin, errOtherLog)
	}
	keys, named := t.receiptKeys(r.KeyID)
	bare := r.Bare()
	_, err := identity.FirstVerifying(keys, func(key *identity.PublicKey) error {
		inputs := slices.Concat([]byte("head "), key.Thumbprint(), binary.BigEndian.AppendUint64(c.Root[:], c.Size), bare)
		return t.once(inputs, func() error { return r.checkRoot(key, c.Size, c.Root) })
	})
	if err == nil {
		return nil
	}
	if len(keys) == 0 || !named && (errors.Is(err, identity.ErrSignature) || errors.Is(err, identity.ErrAlgorithm)) {
		err = ErrUnknownLogKey
	}
	return fmt.Errorf("the log receipt does not prove this: %w", err)
}

// receiptKeys returns the keys that a key ID can mean, newest first. If the log
// gives its keys IDs and this is none of them, the log may have a newer key:
// then named is false, and a signature that fails shows nothing.
func (t *Trust) receiptKeys(keyID []byte) (keys []identity.Key, named bool) {
	var others []identity.Key
	for i, generation := range slices.Backward(t.Keys) {
		switch key := (identity.Key{Public: generation.Receipt}); {
		case key.Public == nil:
		case bytes.Equal(keyID, key.Public.Thumbprint()):
			keys = append(keys, key)
		case generation.Statement != nil: // scittd's key IDs are thumbprints
		case len(keyID) == 0 || i >= len(t.keyIDs) || t.keyIDs[i] == "" || t.keyIDs[i] == string(keyID):
			keys = append(keys, key)
		default:
			others = append(others, key)
		}
	}
	if len(keys) == 0 {
		return others, false
	}
	return keys, true
}
