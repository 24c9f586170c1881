package verify

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/base/unsupported"
	"github.com/scittd/scittd/pkg/scitt"
)

// ForkFormat names the format of a [Fork], with its version.
const ForkFormat = "scittd-fork-v1"

// A Fork is evidence that a log has signed two heads that cannot both be true.
//
// Two roots for one size speak for themselves. If the sizes differ, a
// consistency proof that fails shows nothing, since anyone can make one. So the
// evidence proves what root the larger tree had at the smaller size.
type Fork struct {
	Format  string     `json:"format"`
	Smaller SignedHead `json:"smaller"`
	Larger  SignedHead `json:"larger"`
	// Prefix is nil if the sizes are equal.
	Prefix *Prefix `json:"prefix,omitempty"`
}

// A SignedHead is a signed checkpoint, with the statements that announced the
// log's later keys, so that an older trust file can check it.
type SignedHead struct {
	Checkpoint string   `json:"checkpoint"`
	Rotations  [][]byte `json:"rotations,omitempty"`
}

// A Prefix is the root of a tree's first entries, with the consistency proof
// from it to the whole tree.
type Prefix struct {
	Root scitt.Hash   `json:"root"`
	Path []scitt.Hash `json:"path"`
}

// Open checks the log's signature. It also returns the trust with the keys that
// the rotations add.
func (h SignedHead) Open(trust *scitt.Trust) (scitt.Checkpoint, *scitt.Trust, error) {
	for _, data := range h.Rotations {
		// One that does not follow adds no key: trust may start after it.
		if s, err := scitt.ParseStatement(data); err == nil {
			next, _ := trust.Rotate(s)
			trust = cmp.Or(next, trust)
		}
	}
	c, err := trust.OpenCheckpoint([]byte(h.Checkpoint))
	return c, trust, err
}

// ParseFork reads a file of evidence. It does not verify it.
func ParseFork(data []byte) (*Fork, error) {
	var f Fork
	// A later format may well fail to decode, after it has named itself.
	if err := json.Unmarshal(textfile.Decode(data), &f); err != nil && (f.Format == ForkFormat || f.Format == "") {
		return nil, fmt.Errorf("not the evidence of a fork: %w", err)
	}
	if f.Format != ForkFormat {
		return nil, unsupported.Errorf("the evidence has the format %s, but this release reads %s", textfile.Quote(f.Format), ForkFormat)
	}
	return &f, nil
}

// Bytes returns f as a file.
func (f *Fork) Bytes() ([]byte, error) {
	data, err := json.Marshal(f, jsontext.WithIndent("  "))
	return append(data, '\n'), err
}

// Verify returns the two heads if, and only if, f proves that the trusted log
// has forked. Witnesses play no part: the log's own signatures convict it.
func (f *Fork) Verify(trust *scitt.Trust) (smaller, larger scitt.Checkpoint, err error) {
	smaller, _, smallerErr := f.Smaller.Open(trust)
	larger, _, largerErr := f.Larger.Open(trust)
	if err := cmp.Or(smallerErr, largerErr); err != nil {
		return scitt.Checkpoint{}, scitt.Checkpoint{}, err
	}
	prefix := larger
	switch {
	case smaller.Size == larger.Size:
	case f.Prefix == nil:
		err = errors.New("the heads differ in size, and nothing shows the larger one's root at the smaller size")
	default:
		prefix = scitt.Checkpoint{Origin: larger.Origin, Size: smaller.Size, Root: f.Prefix.Root}
		err = scitt.ConsistencyProof{From: smaller.Size, To: larger.Size, Path: f.Prefix.Path}.Verify(prefix, larger)
	}
	if err == nil && prefix.Root == smaller.Root {
		err = errors.New("the two heads are of one history")
	}
	if err != nil {
		return scitt.Checkpoint{}, scitt.Checkpoint{}, err
	}
	return smaller, larger, nil
}
