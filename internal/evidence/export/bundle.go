package export

import (
	"archive/zip"
	"bytes"
	"compress/flate"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// An Anchor is what a bundle's proofs lead to.
type Anchor struct {
	// Checkpoint is a signed note. Entries beyond its size are left out.
	Checkpoint []byte
	// Rotations are the log's key rotations, oldest first.
	Rotations [][]byte
}

// ErrTooMany reports a selection that no bundle can hold.
var ErrTooMany = fmt.Errorf("a bundle holds at most %d entries", MaxEntries)

// ErrUnproven reports a source whose proof does not lead to the anchor.
var ErrUnproven = errors.New("the log's proof does not hold")

// Bundle writes a ZIP file that [Verify] can check. After an error, what was
// written is not a ZIP file.
func (x Export) Bundle(ctx context.Context, w io.Writer, anchor Anchor) (t Tally, _ error) {
	tree, err := scitt.ParseCheckpoint(anchor.Checkpoint)
	if err != nil {
		return t, err
	}
	b := &bundler{zip: zip.NewWriter(w), anchor: anchor, tree: tree, now: time.Now(), wanted: map[uint64]bool{}}
	// The index is one file, so it must wait for the end, and waits compressed.
	var packed bytes.Buffer
	index, _ := flate.NewWriter(&packed, flate.BestSpeed) // fails only for an unknown level
	fmt.Fprint(index, indexHeader)
	err = x.eachExhibit(ctx, api.EvidenceQuery{Query: x.query(), Size: tree.Size}, func(exhibit api.Exhibit, s *scitt.Statement) error {
		if t.Entries == MaxEntries {
			return ErrTooMany
		}
		in, err := b.add(entriesDir, exhibit, s)
		decoded, _ := verify.Decode(s) // a verifier will report what is malformed
		fmt.Fprint(index, indexRow(s, decoded.Summary, in))
		x.wrote(&t, in.Index)
		return err
	})
	if err == nil {
		t.Withheld, err = b.addContext(ctx, x)
	}
	if err = errors.Join(err, index.Close()); err != nil {
		return t, err
	}
	return t, b.finish(flate.NewReader(&packed))
}

type bundler struct {
	zip    *zip.Writer
	anchor Anchor
	tree   scitt.Checkpoint
	now    time.Time
	// wanted holds the indexes of the context, and is true for those asked for.
	wanted map[uint64]bool
}

// put stores a file as it is: signatures and hashes do not compress.
func (b *bundler) put(name string, data []byte) error {
	w, err := b.zip.CreateHeader(&zip.FileHeader{Name: name, Modified: b.now})
	if err == nil {
		_, err = w.Write(data)
	}
	return err
}

func (b *bundler) want(index uint64) {
	if _, known := b.wanted[index]; !known {
		b.wanted[index] = false
	}
}

// add writes an exhibit's files, and notes what else a verifier will need.
func (b *bundler) add(dir string, exhibit api.Exhibit, s *scitt.Statement) (scitt.Inclusion, error) {
	index, id := exhibit.Entry.Index, s.ID()
	proof := scitt.InclusionProof{Index: index, Size: b.tree.Size, Path: make([]scitt.Hash, len(exhibit.Path))}
	for i, hash := range exhibit.Path {
		copy(proof.Path[i][:], hash)
	}
	logReceipt, err := logReceiptOf(s)
	if err = errors.Join(err, proof.Verify(scitt.LeafHash(id[:]), b.tree)); err != nil {
		return scitt.Inclusion{}, fmt.Errorf("entry %d: %w: %w", index, ErrUnproven, err)
	}
	if !strings.HasPrefix(s.Feed, scitt.ReservedPrefix) {
		// They differ if the policy changed later in the entry's batch.
		b.want(exhibit.Entry.Policy)
		b.want(logReceipt.Policy)
	}
	name := stem(dir, index)
	err = errors.Join(b.put(name+statementSuffix, exhibit.Statement),
		b.put(name+proofSuffix, scitt.ProofFile{Index: index, Path: proof.Path, Checkpoint: b.anchor.Checkpoint}.Bytes()))
	for _, k := range exhibit.Keys {
		if k.Rotation != 0 {
			b.want(k.Rotation)
		}
	}
	if len(exhibit.Keys) > 0 {
		keys, _ := json.Marshal(exhibit.Keys) // their text comes from valid JSON
		err = errors.Join(err, b.put(name+keysSuffix, append(keys, '\n')))
	}
	return scitt.Inclusion{Index: index, Time: logReceipt.Time}, err
}

// addContext adds what is wanted, and what that wants in turn. It returns how
// much of it the source withheld.
func (b *bundler) addContext(ctx context.Context, x Export) (withheld int, _ error) {
	for {
		var next []uint64
		for index := range b.wanted {
			if !b.wanted[index] && len(next) < api.MaxIndexes {
				b.wanted[index], next = true, append(next, index)
			}
		}
		if len(next) == 0 {
			return withheld, nil
		}
		slices.Sort(next)
		withheld += len(next)
		err := x.eachExhibit(ctx, api.EvidenceQuery{Indexes: next, Size: b.tree.Size}, func(exhibit api.Exhibit, s *scitt.Statement) error {
			withheld--
			_, err := b.add(contextDir, exhibit, s)
			return err
		})
		if err != nil {
			return 0, err
		}
	}
}

func (b *bundler) finish(index io.Reader) error {
	err := errors.Join(b.put(manifestFile, fmt.Appendf(nil, "{\"version\": %d}\n", version)),
		b.put(readmeFile, []byte(readme)), b.put(checkpointFile, b.anchor.Checkpoint))
	for i, rotation := range b.anchor.Rotations {
		err = errors.Join(err, b.put(stem(rotationsDir, uint64(i+1))+statementSuffix, rotation))
	}
	if err != nil {
		return err
	}
	w, err := b.zip.CreateHeader(&zip.FileHeader{Name: indexFile, Modified: b.now, Method: zip.Deflate})
	if err == nil {
		_, err = io.Copy(w, index)
	}
	if err != nil {
		return err
	}
	return b.zip.Close()
}
