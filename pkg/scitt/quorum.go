package scitt

import (
	"encoding/base64"
	"errors"
	"fmt"
	"strings"

	cosignature "github.com/transparency-dev/formats/note"
	"golang.org/x/mod/sumdb/note"

	"github.com/scittd/scittd/internal/base/textfile"
)

// ErrQuorum reports a checkpoint with too few witnesses' cosignatures.
var ErrQuorum = errors.New("the quorum of witnesses is not met")

// WitnessVerifier returns the verifier of a witness's cosignatures. An Ed25519
// key may be written with either of its type bytes, as witnesses print both.
func WitnessVerifier(vkey string) (note.Verifier, error) {
	v, err := cosignature.NewVerifierForCosignatureV1(vkey)
	if err != nil {
		return nil, fmt.Errorf("the witness key %s is not a verifier key (name+id+base64): %w", textfile.Quote(vkey), err)
	}
	return v, nil
}

func (t *Trust) witnessVerifiers() ([]note.Verifier, error) {
	var verifiers []note.Verifier
	seen := map[string]bool{}
	for _, vkey := range t.Witnesses {
		v, err := WitnessVerifier(vkey)
		if err != nil {
			return nil, err
		}
		// A witness does not sign its name, so one key could answer to many.
		typed, err := base64.StdEncoding.DecodeString(strings.SplitN(vkey, "+", 3)[2])
		if err != nil || seen[string(typed[1:])] {
			return nil, fmt.Errorf("the key of the witness %s is listed twice", v.Name())
		}
		seen[string(typed[1:])] = true
		verifiers = append(verifiers, v)
	}
	return verifiers, nil
}

// VerifyQuorum returns the names of the trusted witnesses that cosigned a
// checkpoint, and an error if they are fewer than the quorum.
func (t *Trust) VerifyQuorum(signed []byte) ([]string, error) {
	verifiers, err := t.witnessVerifiers()
	if err != nil {
		return nil, err
	}
	var names []string
	n, err := note.Open(textfile.TrimmedLines(signed), note.VerifierList(verifiers...))
	if err == nil {
		for _, signature := range n.Sigs {
			names = append(names, signature.Name)
		}
	} else if _, none := errors.AsType[*note.UnverifiedNoteError](err); !none {
		return nil, fmt.Errorf("checkpoint: %w", err)
	}
	if len(names) < t.Quorum {
		return names, fmt.Errorf("%w: %d cosigned, and %d must", ErrQuorum, len(names), t.Quorum)
	}
	return names, nil
}

// VerifyProofFile checks that a proof places s under a checkpoint of the
// trusted log, cosigned by its quorum of witnesses.
func (t *Trust) VerifyProofFile(s *Statement, f ProofFile) (Inclusion, error) {
	c, err := t.openCosigned(f.Checkpoint)
	if err != nil {
		return Inclusion{}, err
	}
	if err := (InclusionProof{Index: f.Index, Size: c.Size, Path: f.Path}).Verify(t.Leaf.hash(s), c); err != nil {
		return Inclusion{}, err
	}
	return Inclusion{Checkpoint: c, Index: f.Index}, nil
}

// openCosigned checks the log's and the witnesses' signatures once for all the
// proofs under a checkpoint.
func (t *Trust) openCosigned(signed []byte) (Checkpoint, error) {
	inputs := fmt.Appendf(nil, "checkpoint %q %d %q", t.Origin, t.Quorum, t.Witnesses)
	for _, keys := range t.Keys {
		if keys.Checkpoint != nil {
			inputs = fmt.Appendf(inputs, " %x", keys.Checkpoint.Thumbprint())
		}
	}
	if err := t.once(append(append(inputs, '\n'), signed...), func() error {
		_, err := t.OpenCheckpoint(signed)
		if err == nil {
			_, err = t.VerifyQuorum(signed)
		}
		return err
	}); err != nil {
		return Checkpoint{}, err
	}
	return ParseCheckpoint(signed)
}
