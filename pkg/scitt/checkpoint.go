package scitt

import (
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/mod/sumdb/note"

	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/pkg/identity"
)

// A Checkpoint is the size and root of a log's tree. Signed, it is a C2SP
// tlog-checkpoint: a note of three lines under an Ed25519 key named as the origin.
type Checkpoint struct {
	Origin string `json:"origin"`
	Size   uint64 `json:"size"`
	Root   Hash   `json:"root"`
}

// CheckOrigin refuses a name that cannot be a log's origin.
func CheckOrigin(origin string) error {
	unfit := func(r rune) bool { return r == '+' || unicode.IsSpace(r) || !unicode.IsPrint(r) }
	if origin == "" || len(origin) > 255 || !utf8.ValidString(origin) || strings.ContainsFunc(origin, unfit) {
		return fmt.Errorf("the origin %s must be 1 to 255 bytes with no space or '+', like log.example.com/agents", textfile.Quote(origin))
	}
	return nil
}

// VerifierKey returns a checkpoint key as the "vkey" that other tools take.
func VerifierKey(origin string, key *identity.PublicKey) (string, error) {
	if err := CheckOrigin(origin); err != nil {
		return "", err
	}
	raw, ok := key.Crypto().(ed25519.PublicKey)
	if !ok {
		return "", fmt.Errorf("checkpoints need an Ed25519 key, not %s", key.Kind())
	}
	return note.NewEd25519VerifierKey(origin, raw)
}

func noteVerifier(origin string, key *identity.PublicKey) (note.Verifier, error) {
	vkey, err := VerifierKey(origin, key)
	if err != nil {
		return nil, err
	}
	return note.NewVerifier(vkey)
}

type noteSigner struct {
	note.Verifier
	signer *identity.Signer
}

func (s noteSigner) Sign(text []byte) ([]byte, error) { return s.signer.Sign(identity.EdDSA, text) }

// Sign returns c as a signed note.
func (c Checkpoint) Sign(signer *identity.Signer) ([]byte, error) {
	verifier, err := noteVerifier(c.Origin, signer.Public())
	if err != nil {
		return nil, err
	}
	text := fmt.Sprintf("%s\n%d\n%s\n", c.Origin, c.Size, base64.StdEncoding.EncodeToString(c.Root[:]))
	return note.Sign(&note.Note{Text: text}, noteSigner{verifier, signer})
}

// ParseCheckpoint reads a signed checkpoint without checking any signature.
// To rely on one, use [Trust.OpenCheckpoint].
func ParseCheckpoint(signed []byte) (Checkpoint, error) {
	lines := strings.SplitN(string(textfile.TrimmedLines(signed)), "\n", 4)
	if len(lines) < 4 || lines[0] == "" {
		return Checkpoint{}, errors.New("not a checkpoint: it must start with an origin, a size and a root, one to a line")
	}
	size, err := strconv.ParseUint(lines[1], 10, 63)
	if err != nil || strconv.FormatUint(size, 10) != lines[1] {
		return Checkpoint{}, fmt.Errorf("not a checkpoint: %s is not a tree size", textfile.Quote(lines[1]))
	}
	root, err := base64.StdEncoding.Strict().DecodeString(lines[2])
	if err != nil || len(root) != len(Hash{}) {
		return Checkpoint{}, fmt.Errorf("not a checkpoint: %s is not a root hash", textfile.Quote(lines[2]))
	}
	return Checkpoint{Origin: lines[0], Size: size, Root: Hash(root)}, nil
}
