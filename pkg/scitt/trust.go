package scitt

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/mod/sumdb/note"

	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/pkg/identity"
)

// TrustVersion is the version of the trust file format.
const TrustVersion = 1

// Trust is what a verifier believes about one log: the contents of a trust file.
type Trust struct {
	Version int `json:"version"`
	// Origin names the log. It may be empty for a log that is not scittd.
	Origin string `json:"origin,omitempty"`
	// Leaf is what the log's tree holds. It defaults to LeafDigest.
	Leaf Leaf `json:"leaf,omitempty"`
	// Keys are all the keys that the log has had, oldest first.
	Keys []LogKeys `json:"keys"`
	// Witnesses are verifier keys, of which Quorum must cosign a checkpoint.
	Witnesses []string `json:"witnesses,omitempty"`
	Quorum    int      `json:"quorum,omitzero"`

	// verified remembers recent heads, whose one signature serves many log
	// receipts. A Trust written as a literal has none.
	verified *lru.Cache[Hash, struct{}]
}

// LogKeys are the keys that a log uses at one time, each for one purpose.
type LogKeys struct {
	// Receipt signs log receipts.
	Receipt *identity.PublicKey `json:"receipt,omitempty"`
	// Checkpoint signs checkpoints.
	Checkpoint *identity.PublicKey `json:"checkpoint,omitempty"`
	// Statement signs the first policy and the announcement of the next keys.
	Statement *identity.PublicKey `json:"statement,omitempty"`
}

// Equal reports whether k and other are the same three keys.
func (k LogKeys) Equal(other LogKeys) bool {
	return k.Receipt.Equal(other.Receipt) && k.Checkpoint.Equal(other.Checkpoint) && k.Statement.Equal(other.Statement)
}

// A Leaf is a log's convention for turning a statement into an entry of its
// tree. No standard fixes it, and a log receipt does not reveal it.
type Leaf string

// The conventions in use.
const (
	LeafDigest      Leaf = "digest"       // the statement's ID, as in scittd
	LeafBytes       Leaf = "bytes"        // the statement itself
	LeafSignedBytes Leaf = "signed-bytes" // the SHA-256 of its Sig_structure
)

func (l Leaf) hash(s *Statement) Hash {
	switch l {
	case LeafBytes:
		return LeafHash(s.bare)
	case LeafSignedBytes:
		sum := sha256.Sum256(s.signedBytes())
		return LeafHash(sum[:])
	}
	return LeafHash(s.id[:])
}

// ParseTrust reads a trust file.
func ParseTrust(data []byte) (*Trust, error) {
	data = textfile.Decode(data)
	var versioned struct {
		Version int `json:"version"`
	}
	if err := json.Unmarshal(data, &versioned); err == nil && versioned.Version > TrustVersion {
		return nil, fmt.Errorf("the trust file has version %d; upgrade this program, which reads version %d", versioned.Version, TrustVersion)
	}
	t := Trust{verified: NewTrust("").verified}
	// A misspelt "quorum" must not silently demand none.
	if err := json.Unmarshal(data, &t, json.RejectUnknownMembers(true)); err != nil {
		return nil, fmt.Errorf("not a trust file: %w", err)
	}
	if err := t.Validate(); err != nil {
		return nil, err
	}
	return &t, nil
}

// NewTrust returns the trust in a log's keys, which come oldest first.
func NewTrust(origin string, keys ...LogKeys) *Trust {
	verified, _ := lru.New[Hash, struct{}](1 << 14) // fails only for a size below 1
	return &Trust{Version: TrustVersion, Origin: origin, Keys: keys, verified: verified}
}

// Validate refuses a Trust that cannot be used.
func (t *Trust) Validate() error {
	switch {
	case t.Version != TrustVersion:
		return fmt.Errorf(`not a trust file: "version" must be %d`, TrustVersion)
	case len(t.Keys) == 0:
		return errors.New("the trust file has no keys")
	case !slices.Contains([]Leaf{"", LeafDigest, LeafBytes, LeafSignedBytes}, t.Leaf):
		return fmt.Errorf("unknown leaf convention %q; use digest, bytes or signed-bytes", t.Leaf)
	case t.Quorum < 0 || t.Quorum > len(t.Witnesses):
		return fmt.Errorf("the quorum is %d, but there are %d witnesses", t.Quorum, len(t.Witnesses))
	}
	_, err := t.witnessVerifiers()
	return err
}

// Bytes returns t as a trust file.
func (t *Trust) Bytes() ([]byte, error) {
	if err := t.Validate(); err != nil {
		return nil, err
	}
	data, err := json.Marshal(t, jsontext.WithIndent("  "))
	return append(data, '\n'), err
}

// ErrUnknownLogKey reports a signature by no key of the trusted log. The log
// may be another one, or may have rotated its keys.
var ErrUnknownLogKey = errors.New("it is not signed by a key of the trusted log")

// An Inclusion is a verified fact: the log holds an entry at Index.
type Inclusion struct {
	Checkpoint
	Index uint64 `json:"index"`
	// Time is the signed registration time, if the proof has one.
	Time time.Time `json:"registered_at,omitzero"`
}

// VerifyInclusion checks that a log receipt is the trusted log's, and is for s.
// It does not involve witnesses, who sign only checkpoints.
func (t *Trust) VerifyInclusion(s *Statement, logReceipt []byte) (Inclusion, error) {
	return t.verifyLeaf(t.Leaf.hash(s), logReceipt)
}

// VerifyEntry is VerifyInclusion for an entry of which only the ID is known.
func (t *Trust) VerifyEntry(id Hash, logReceipt []byte) (Inclusion, error) {
	return t.verifyLeaf(LeafHash(id[:]), logReceipt)
}

func (t *Trust) verifyLeaf(leaf Hash, logReceipt []byte) (Inclusion, error) {
	r, err := ParseLogReceipt(logReceipt)
	if err != nil {
		return Inclusion{}, err
	}
	if r.Inclusion == nil {
		return Inclusion{}, errors.New("the log receipt has no inclusion proof (label 396, type -1)")
	}
	root, err := r.Inclusion.Root(leaf)
	if err != nil {
		return Inclusion{}, err
	}
	c := Checkpoint{Origin: r.Origin, Size: r.Inclusion.Size, Root: root}
	if err := t.VerifyHead(r, c); err != nil {
		return Inclusion{}, err
	}
	return Inclusion{Checkpoint: c, Index: r.Inclusion.Index, Time: r.Time}, nil
}

// VerifyConsistency checks a log receipt that the newer tree extends the older.
func (t *Trust) VerifyConsistency(logReceipt []byte, older, newer Checkpoint) error {
	r, err := ParseLogReceipt(logReceipt)
	if err != nil {
		return err
	}
	if r.Consistency == nil {
		return errors.New("the log receipt has no consistency proof (label 396, type -2)")
	}
	if err := r.Consistency.Verify(older, newer); err != nil {
		return err
	}
	return t.VerifyHead(r, newer)
}

// VerifyHead checks that r is the trusted log's signature over the tree c.
func (t *Trust) VerifyHead(r *LogReceipt, c Checkpoint) error {
	if t.Origin != "" && r.Origin != t.Origin {
		return fmt.Errorf("the log receipt is from %s, not %s: %w", textfile.Quote(r.Origin), t.Origin, ErrUnknownLogKey)
	}
	err := ErrUnknownLogKey
	for _, keys := range slices.Backward(t.Keys) {
		// Only scittd's key IDs are sure to be thumbprints.
		if keys.Receipt == nil || keys.Statement != nil && !bytes.Equal(r.KeyID, keys.Receipt.Thumbprint()) {
			continue
		}
		if err = t.verifyRoot(r, keys.Receipt, c); err == nil {
			return nil
		}
	}
	return fmt.Errorf("the log receipt does not prove this: %w", err)
}

func (t *Trust) verifyRoot(r *LogReceipt, key *identity.PublicKey, c Checkpoint) error {
	if t.verified == nil {
		return r.checkRoot(key, c.Size, c.Root)
	}
	inputs := sha256.Sum256(slices.Concat(key.Thumbprint(), binary.BigEndian.AppendUint64(c.Root[:], c.Size), r.Bare()))
	if t.verified.Contains(inputs) {
		return nil
	}
	err := r.checkRoot(key, c.Size, c.Root)
	if err == nil {
		t.verified.Add(inputs, struct{}{})
	}
	return err
}

// OpenCheckpoint checks the trusted log's signature on a checkpoint. It does
// not look at witnesses: see [Trust.VerifyQuorum].
func (t *Trust) OpenCheckpoint(signed []byte) (Checkpoint, error) {
	c, err := ParseCheckpoint(signed)
	if err != nil {
		return Checkpoint{}, err
	}
	if c.Origin != t.Origin {
		return Checkpoint{}, fmt.Errorf("the checkpoint is from %s, not %s: %w", textfile.Quote(c.Origin), t.Origin, ErrUnknownLogKey)
	}
	// Only the log's keys are listed, since note.Open is content with any one.
	var verifiers []note.Verifier
	for _, keys := range t.Keys {
		if keys.Checkpoint != nil {
			v, err := noteVerifier(t.Origin, keys.Checkpoint)
			if err != nil {
				return Checkpoint{}, err
			}
			verifiers = append(verifiers, v)
		}
	}
	n, err := note.Open(textfile.TrimmedLines(signed), note.VerifierList(verifiers...))
	if _, unknown := errors.AsType[*note.UnverifiedNoteError](err); unknown {
		err = ErrUnknownLogKey
	}
	if err == nil && strings.Count(n.Text, "\n") < 3 {
		err = errors.New("its signed text is too short")
	}
	if err != nil {
		return Checkpoint{}, fmt.Errorf("checkpoint: %w", err)
	}
	return c, nil
}
