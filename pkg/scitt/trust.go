package scitt

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/mod/sumdb/note"

	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/base/unsupported"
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
	// Witnesses are verifier keys, of which Quorum must cosign a checkpoint. A
	// file that names witnesses and no quorum demands them all.
	Witnesses []string `json:"witnesses,omitempty"`
	Quorum    int      `json:"quorum,omitzero"`

	// keyIDs holds the IDs that a key set gives the receipt keys, by their place in Keys.
	keyIDs []string
	// verified remembers recent heads and checkpoints, whose signatures serve
	// many proofs. A Trust written as a literal has none.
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
	var stated struct {
		Version int  `json:"version"`
		Quorum  *int `json:"quorum"`
	}
	// What else is wrong with the file is reported below.
	if _ = json.Unmarshal(data, &stated); stated.Version > TrustVersion {
		return nil, unsupported.Errorf("the trust file has version %d; upgrade this program, which reads version %d", stated.Version, TrustVersion)
	}
	t := Trust{verified: NewTrust("").verified}
	// A misspelt "quorum" must not silently demand none.
	if err := json.Unmarshal(data, &t, json.RejectUnknownMembers(true)); err != nil {
		return nil, fmt.Errorf("not a trust file: %w", err)
	}
	if stated.Quorum == nil {
		t.Quorum = len(t.Witnesses)
	}
	if err := t.Validate(); err != nil {
		return nil, err
	}
	return &t, nil
}

// ParseLogKeys returns the trust in a log of which only the keys that sign its
// log receipts are known: anything that [identity.ParseKeySet] reads, such as
// the answer to /.well-known/scitt-keys.
func ParseLogKeys(data []byte) (*Trust, error) {
	keys, err := identity.ParseKeySet(data)
	if err != nil {
		return nil, err
	}
	t := NewTrust("")
	for _, key := range keys {
		t.Keys, t.keyIDs = append(t.Keys, LogKeys{Receipt: key.Public}), append(t.keyIDs, key.ID)
	}
	return t, nil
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
	file := struct {
		*Trust
		Quorum *int `json:"quorum,omitzero"`
	}{Trust: t}
	if len(t.Witnesses) > 0 {
		file.Quorum = &t.Quorum // even if it is zero
	}
	data, err := json.Marshal(file, jsontext.WithIndent("  "))
	return append(data, '\n'), err
}

// ErrUnknownLogKey reports a signature by no key of the trusted log. The log
// may be another one, or may have rotated its keys.
var ErrUnknownLogKey = errors.New("it is not signed by a key of the trusted log")

// errOtherLog is the kind of ErrUnknownLogKey that no newer keys would cure.
var errOtherLog = fmt.Errorf("%w", ErrUnknownLogKey)

// once makes a check, unless it has passed with the very same inputs before.
func (t *Trust) once(inputs []byte, check func() error) error {
	if t.verified == nil {
		return check()
	}
	key := sha256.Sum256(inputs)
	if _, ok := t.verified.Get(key); ok {
		return nil
	}
	err := check()
	if err == nil {
		t.verified.Add(key, struct{}{})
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
		return Checkpoint{}, fmt.Errorf("the checkpoint is from %s, not %s: %w", textfile.Quote(c.Origin), t.Origin, errOtherLog)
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
	if unverified, ok := errors.AsType[*note.UnverifiedNoteError](err); ok {
		err = errOtherLog
		// A newer key would still sign under the log's name.
		if slices.ContainsFunc(unverified.Note.UnverifiedSigs, func(s note.Signature) bool { return s.Name == t.Origin }) {
			err = ErrUnknownLogKey
		}
	}
	if err == nil && strings.Count(n.Text, "\n") < 3 {
		err = errors.New("its signed text is too short")
	}
	if err != nil {
		return Checkpoint{}, fmt.Errorf("checkpoint: %w", err)
	}
	return c, nil
}
