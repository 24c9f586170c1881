package scitt

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	tlogproof "github.com/transparency-dev/formats/proof"
	"github.com/transparency-dev/merkle/proof"
	"github.com/transparency-dev/merkle/rfc6962"

	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/base/unsupported"
)

// LeafHash returns the hash of the tree's leaf for an entry.
func LeafHash(entry []byte) Hash { return Hash(rfc6962.DefaultHasher.HashLeaf(entry)) }

func hashSlices(path []Hash) [][]byte {
	slices := make([][]byte, len(path))
	for i := range path {
		slices[i] = path[i][:]
	}
	return slices
}

// An InclusionProof leads from the leaf at Index to the root of the tree of Size leaves.
type InclusionProof struct {
	Index uint64 `json:"index"`
	Size  uint64 `json:"size"`
	Path  []Hash `json:"path"`
}

// Root returns the root to which the proof leads from a leaf hash.
func (p InclusionProof) Root(leaf Hash) (Hash, error) {
	root, err := proof.RootFromInclusionProof(rfc6962.DefaultHasher, p.Index, p.Size, leaf[:], hashSlices(p.Path))
	if err != nil {
		return Hash{}, fmt.Errorf("invalid inclusion proof: %w", err)
	}
	return Hash(root), nil
}

// Verify checks that the proof places a leaf hash in the tree of a checkpoint.
func (p InclusionProof) Verify(leaf Hash, c Checkpoint) error {
	if p.Size != c.Size {
		return fmt.Errorf("the proof is for a tree of %d entries, but the checkpoint has %d", p.Size, c.Size)
	}
	root, err := p.Root(leaf)
	if err == nil && root != c.Root {
		return errors.New("the inclusion proof does not lead to the checkpoint's root")
	}
	return err
}

// A ConsistencyProof shows that the tree of To leaves extends that of From.
type ConsistencyProof struct {
	From uint64 `json:"from"`
	To   uint64 `json:"to"`
	Path []Hash `json:"path"`
}

// Verify checks that the proof joins two trees.
func (p ConsistencyProof) Verify(older, newer Checkpoint) error {
	if p.From != older.Size || p.To != newer.Size {
		return fmt.Errorf("the proof is from size %d to %d, not from %d to %d", p.From, p.To, older.Size, newer.Size)
	}
	if older.Size == 0 && older.Root != Hash(rfc6962.DefaultHasher.EmptyRoot()) {
		return errors.New("the tree of size 0 does not have the empty root")
	}
	if proof.VerifyConsistency(rfc6962.DefaultHasher, p.From, p.To, hashSlices(p.Path), older.Root[:], newer.Root[:]) != nil {
		return fmt.Errorf("the proof does not show that the tree of size %d extends that of size %d", p.To, p.From)
	}
	return nil
}

// A ProofFile is an inclusion proof with its signed checkpoint, as in a C2SP
// .tlog-proof file. The entry itself is not inside.
type ProofFile struct {
	Index      uint64
	Path       []Hash
	Checkpoint []byte
}

// ProofFileStart is the first line of a [ProofFile].
const ProofFileStart = "c2sp.org/tlog-proof@v1"

// Bytes returns the file's contents.
func (f ProofFile) Bytes() []byte {
	p := tlogproof.TLogProof{Index: f.Index, Checkpoint: f.Checkpoint}
	for _, h := range f.Path {
		p.Hashes = append(p.Hashes, h)
	}
	return p.Marshal()
}

// ParseProofFile reads a .tlog-proof file. It does not verify it.
func ParseProofFile(data []byte) (ProofFile, error) {
	data = textfile.TrimmedLines(data)
	first, _, _ := bytes.Cut(data, []byte("\n"))
	if name := string(first); name != ProofFileStart && strings.HasPrefix(name, strings.TrimSuffix(ProofFileStart, "1")) {
		return ProofFile{}, unsupported.Errorf("the proof has the format %s; upgrade this program, which reads %s", textfile.Quote(name), ProofFileStart)
	}
	var p tlogproof.TLogProof
	if err := p.Unmarshal(data); err != nil {
		return ProofFile{}, fmt.Errorf("not a .tlog-proof file: %w", err)
	}
	f := ProofFile{Index: p.Index, Checkpoint: p.Checkpoint}
	for _, h := range p.Hashes {
		f.Path = append(f.Path, h)
	}
	return f, nil
}
