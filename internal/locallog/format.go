// Package locallog is a log of receipts in one file that is only ever appended
// to. docs/local-log.md specifies the format. In short, a file is a first line
// and then writes, each a run of checksummed lines that ends in a commit:
//
//	scittd-local-log 1
//	receipt 2026-03-01T09:00:00Z {…} 5f0c1a2b
//	commit {"origin":"plant/7","size":1,"edge":"…"} 9d41e07c
//	receipt 2026-03-01T09:00:05Z {"invoca␘torn 1042 7be2f1d0 03aa61c9
//	seal {"key":"did:key:…","checkpoint":"…"} 11d6a3f8
//	commit {"origin":"plant/7","size":1,"edge":"…"} c07b22e4
//
// A commit holds all that the next write needs, so appending reads only the
// tail. A write that was cut short stays where it is, and the next one marks it
// as torn. Checksums tell accidents from tampering; only signatures are evidence.
package locallog

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"strconv"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/transparency-dev/merkle/compact"
	"github.com/transparency-dev/merkle/rfc6962"

	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/scitt"
)

const (
	magic     = "scittd-local-log "
	firstLine = magic + "1\n"
	// tornMark starts with a control character, which no other line can hold.
	tornMark = "\x18torn "

	// MaxRecordBytes is the size of the largest receipt or statement.
	MaxRecordBytes = 16 << 20
	maxLine        = 24 << 20 // room for that in base64
	maxShortLine   = 4 << 10  // of a commit or a node of the chain index
	checksumLength = len(" 01234567")
)

// A Kind is the first word of a line.
type Kind string

// The first three kinds are the leaves of the tree.
const (
	KindReceipt   Kind = "receipt"
	KindStatement Kind = "statement"
	kindClose     Kind = "close"
	kindSeal      Kind = "seal"
	kindChain     Kind = "chain"
	kindCommit    Kind = "commit"
)

// IsLog reports whether a file that starts so is meant to be a local log.
func IsLog(head []byte) bool { return bytes.HasPrefix(textfile.Decode(head), []byte(magic)) }

// A Fault is the place where a log stops being good.
type Fault struct {
	// Record is the index of the record at fault, or else of the next one.
	Record uint64 `json:"record"`
	Offset int64  `json:"offset"`
	Detail string `json:"detail"`
}

func (f *Fault) Error() string {
	return fmt.Sprintf("at record %d, byte %d: %s", f.Record, f.Offset, f.Detail)
}

// frame appends the checksum that ties a line's body to its place in the file.
func frame(body []byte, offset int64) []byte { return append(body, checksum(body, offset)...) }

func checksum(body []byte, offset int64) string {
	sum := crc32.ChecksumIEEE(append(strconv.AppendInt(nil, offset, 10), ' '))
	return fmt.Sprintf(" %08x", crc32.Update(sum, crc32.IEEETable, body))
}

// unframe returns the body of a line, if its checksum is right.
func unframe(text []byte, offset int64) (body []byte, ok bool) {
	n := len(text) - checksumLength
	if n < 0 || string(text[n:]) != checksum(text[:n], offset) {
		return nil, false
	}
	return text[:n], true
}

func hasKind(text []byte, kind Kind) bool { return bytes.HasPrefix(text, []byte(kind+" ")) }

func marshal[T commit | seal | node](kind Kind, v T) []byte {
	data, err := json.Marshal(v)
	if err != nil {
		panic(err) // their only text is a checked origin and what this package wrote
	}
	return append([]byte(kind+" "), data...)
}

func unmarshal[T commit | seal | node](kind Kind, body []byte) (v T, err error) {
	data, ok := bytes.CutPrefix(body, []byte(kind+" "))
	if !ok || len(body) > maxShortLine-checksumLength-1 || json.Unmarshal(data, &v, json.RejectUnknownMembers(true)) != nil {
		return v, fmt.Errorf("a malformed %s line", kind)
	}
	return v, nil
}

// A Record is a receipt or a statement, with the time of its append.
type Record struct {
	Kind Kind
	Time time.Time
	// Data is compact JSON, or a COSE_Sign1.
	Data []byte
}

// NewRecord returns a document in the form that a log holds. It verifies nothing.
func NewRecord(data []byte) Record {
	if scitt.IsMessage(data) {
		return Record{Kind: KindStatement, Data: data}
	}
	if minified, err := jsontree.Minify(data); err == nil {
		data = minified
	}
	return Record{Kind: KindReceipt, Data: data}
}

func (r Record) body() []byte {
	body := fmt.Appendf(nil, "%s %s ", r.Kind, r.Time.UTC().Format(time.RFC3339))
	if r.Kind == KindStatement {
		return base64.StdEncoding.AppendEncode(body, r.Data)
	}
	return append(body, r.Data...)
}

// parseRecord accepts only what body writes, so a record has one leaf.
func parseRecord(body []byte) (r Record, err error) {
	fields := bytes.SplitN(body, []byte(" "), 3)
	if r.Kind = Kind(fields[0]); len(fields) < 3 || !slices.Contains([]Kind{KindReceipt, KindStatement, kindClose}, r.Kind) {
		return r, errors.New("a line of no known kind")
	}
	r.Data = fields[2]
	if r.Time, err = time.Parse(time.RFC3339, string(fields[1])); err == nil && r.Kind == KindStatement {
		r.Data, err = base64.StdEncoding.AppendDecode(nil, r.Data)
	}
	if err != nil || !bytes.Equal(r.body(), body) {
		return r, fmt.Errorf("a malformed %s line", r.Kind)
	}
	return r, nil
}

func leafOf(body []byte) scitt.Hash {
	digest := sha256.Sum256(body)
	return scitt.LeafHash(digest[:])
}

// A seal is a signed checkpoint of all that comes before it. Key only says
// which key to try: it is no reason to trust that key.
type seal struct {
	Key        *identity.PublicKey `json:"key"`
	Checkpoint string              `json:"checkpoint"`
}

// checkSigned checks that a signed checkpoint is by one of these keys.
func checkSigned(signed []byte, keys ...*identity.PublicKey) error {
	c, err := scitt.ParseCheckpoint(signed)
	if err != nil {
		return err
	}
	trust := scitt.Trust{Origin: c.Origin}
	for _, key := range keys {
		same := func(other scitt.LogKeys) bool { return key.Equal(other.Checkpoint) }
		if key != nil && key.Kind() == identity.Ed25519 && !slices.ContainsFunc(trust.Keys, same) {
			trust.Keys = append(trust.Keys, scitt.LogKeys{Checkpoint: key})
		}
	}
	_, err = trust.OpenCheckpoint(signed)
	return err
}

// A commit ends a write, and holds the state of the log after it.
type commit struct {
	Origin string `json:"origin"`
	Size   uint64 `json:"size"`
	// Edge is the roots of the tree's perfect subtrees, the largest first.
	Edge []byte `json:"edge"`
	// Chains is the offset of the root of the chain index, or 0.
	Chains int64 `json:"chains,omitzero"`
	Closed bool  `json:"closed,omitzero"`
}

// A tree is the right edge of a Merkle tree.
type tree struct{ *compact.Range }

func (c commit) tree() (tree, error) {
	if len(c.Edge)%sha256.Size != 0 || c.Size >= 1<<62 {
		return tree{}, errors.New("a malformed commit line")
	}
	r, err := row.NewTree(c.Size, slices.Collect(slices.Chunk(c.Edge, sha256.Size)))
	return tree{r}, err
}

func (t tree) add(leaf scitt.Hash, visit compact.VisitFn) {
	if err := t.Append(leaf[:], visit); err != nil {
		panic(err) // NewRange has checked the number of hashes
	}
}

func (t tree) root() scitt.Hash {
	if t.End() == 0 {
		return scitt.Hash(rfc6962.DefaultHasher.EmptyRoot())
	}
	return row.RootOf(t.Range)
}
