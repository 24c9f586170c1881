package evidence

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"iter"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/base/secret"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/evidence/export"
	"github.com/scittd/scittd/internal/evidence/store"
	"github.com/scittd/scittd/internal/evidence/unwrap"
	"github.com/scittd/scittd/internal/locallog"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// A kind is what a file is, as its content shows.
type kind int

const (
	kindOther kind = iota
	kindEmpty
	kindStatement
	kindReceipts // JSON in any layout, bare or wrapped
	kindStore
	kindSideFile // of a SQLite database
	kindBundle
	kindBundleDir
	kindLocalLog
	kindLocalProof
	kindFork
)

// A source is a file that was named or found, or an unzipped bundle.
type source struct {
	*input.File
	kind kind
	// found says that it was not named, but found in a directory.
	found bool
	// only says that no other file was named.
	only bool
	// several says that it is a list, and not one receipt.
	several bool
}

// sources yields what is at some paths, each open until the next is asked for.
// With an error, a source has only its Path.
func sources(ctx context.Context, paths []string) iter.Seq2[*source, error] {
	return func(yield func(*source, error) bool) {
		bundles := map[string]bool{}
		input.Walk(paths, func(e input.Entry, err error) error {
			s := &source{File: &input.File{Path: e.Path}, found: e.Found, only: len(paths) == 1 && !e.Found}
			switch owned := e.Found && bundles[filepath.Dir(e.Path)] && export.Owns(filepath.Base(e.Path)); {
			case owned && e.Dir:
				return fs.SkipDir
			case owned, e.Dir && !export.IsDir(e.Path):
				return nil
			case e.Dir:
				s.kind, bundles[e.Path] = kindBundleDir, true
			case err != nil:
			case store.IsSideFile(e.Path): // it may be gone by now
				s.kind = kindSideFile
			default:
				var f *input.File
				if f, err = input.Open(e.Path); err == nil {
					defer f.Close()
					s.File = f
					s.recognise(ctx)
				}
			}
			if !yield(s, err) || ctx.Err() != nil {
				return fs.SkipAll
			}
			return nil
		})
	}
}

var forkFormat = regexp.MustCompile(`^\s*\{\s*"format"\s*:\s*"scittd-fork-v`)

func (s *source) recognise(ctx context.Context) {
	switch head := s.Head; {
	case scitt.IsMessage(head):
		// A raw key, or a set of four, may start like an untagged statement.
		if !s.found || s.namedLikeStatement() || head[0] == taggedSign1 && len(head) > rawKeyBytes {
			s.kind = kindStatement
		}
	case store.IsSQLite(head):
		if s.isStore(ctx) {
			s.kind, s.several = kindStore, true
		}
	case bytes.HasPrefix(head, []byte(zipStart)):
		if s.isBundle() {
			s.kind, s.several = kindBundle, true
		}
	case forkFormat.Match(textfile.Decode(head)):
		s.kind = kindFork
	case locallog.IsLog(head):
		s.kind, s.several = kindLocalLog, true
	case locallog.IsProof(head):
		s.kind = kindLocalProof
	default:
		s.recogniseJSON()
	}
}

const (
	zipStart    = "PK\x03\x04"
	taggedSign1 = 0xd2
	rawKeyBytes = 64
)

func (s *source) hasSuffix(suffixes ...string) bool {
	return slices.Contains(suffixes, strings.ToLower(filepath.Ext(s.Path)))
}

func (s *source) namedLikeStatement() bool { return s.hasSuffix(TransparentSuffix, ".cose") }

func (s *source) namedLikeJSON() bool { return s.hasSuffix(".json", ".jsonl", ".ndjson") }

// isStore is true also of a database that cannot be read, so that the error shows.
func (s *source) isStore(ctx context.Context) bool {
	db, err := s.openStore(ctx)
	if err == nil {
		err = db.Close()
	}
	return !errors.Is(err, store.ErrNotStore)
}

func (s *source) openStore(ctx context.Context) (*store.Store, error) {
	if file, _ := s.Regular(); file == nil {
		return nil, errors.New("a SQLite database must be given as a file, not through a pipe")
	}
	return store.Open(ctx, s.Path)
}

func (s *source) isBundle() bool {
	contents, err := s.openBundle()
	if err != nil {
		return bytes.Contains(s.Head, []byte("bundle.json")) || bytes.Contains(s.Head, []byte("entries/0"))
	}
	return contents.IsBundle()
}

func (s *source) openBundle() (export.Contents, error) {
	if s.kind == kindBundleDir {
		return export.OpenDir(s.Path)
	}
	r, size, err := s.randomAccess()
	if err != nil {
		return export.Contents{}, err
	}
	return export.OpenZIP(r, size)
}

// randomAccess returns a file as package zip needs it. A pipe must fit in memory.
func (s *source) randomAccess() (io.ReaderAt, int64, error) {
	if file, size := s.Regular(); file != nil {
		return file, size, nil
	}
	if s.grow(input.MaxBytes + 1); len(s.Head) > input.MaxBytes {
		return nil, 0, errors.New("a ZIP file of this size must be given as a file, not through a pipe")
	}
	return bytes.NewReader(s.Head), int64(len(s.Head)), nil
}

// grow reads more into Head.
func (s *source) grow(size int) {
	s.Head, _ = io.ReadAll(io.LimitReader(s.Reader, int64(size))) // an error shows again at the next read
	s.Reader = io.MultiReader(bytes.NewReader(s.Head), s.Reader)
}

// recogniseJSON looks for a receipt in the head, which it grows while that is
// all one JSON document.
func (s *source) recogniseJSON() {
	for size := input.HeadBytes; ; size *= 2 {
		receipts, documents := survey(s.Head)
		whole := len(s.Head) < size
		if documents > 1 || whole || size > input.MaxBytes || !startsAsJSON(s.Head) {
			if s.several = documents > 1; receipts {
				s.kind = kindReceipts
			} else if documents == 0 && whole {
				s.kind = kindEmpty
			}
			return
		}
		s.grow(2 * size)
	}
}

func startsAsJSON(head []byte) bool {
	return bytes.HasPrefix(bytes.TrimLeft(textfile.Decode(head[:min(len(head), input.HeadBytes)]), " \t\r\n["), []byte("{"))
}

// survey counts documents until it has seen two, and a receipt among them.
func survey(head []byte) (receipts bool, documents int) {
	for doc := range input.Documents(bytes.NewReader(head)) {
		if doc.Err != nil && documents > 0 {
			break // the head may end anywhere
		}
		items, _ := unwrap.Receipts(doc.Data)
		documents += max(len(items), 1)
		if receipts = receipts || len(items) > 0 || verify.FormatOf(doc.Data) != ""; receipts && documents > 1 {
			break
		}
	}
	return receipts, documents
}

const sideFileReason = "it is part of a SQLite database"

// stray says why a source is to be passed over, or returns "". What was named is
// never a stray, nor is what may be damaged evidence or signed in an unknown way.
func (s *source) stray() string {
	switch {
	case s.kind == kindSideFile:
		return sideFileReason
	case !s.found || s.kind != kindOther && s.kind != kindEmpty || s.namedLikeStatement() || s.holdsSignature():
		return ""
	case s.isKey():
		return "it holds a key, and a key counts only if a flag names it"
	}
	whole := false
	for doc := range input.Documents(bytes.NewReader(s.Head)) {
		_, err := jsontree.Parse(doc.Data)
		whole = err == nil || !startsAsJSON(s.Head) && bytes.HasPrefix(bytes.TrimSpace(textfile.Decode(s.Head)), []byte("["))
		break
	}
	if !whole && s.namedLikeJSON() {
		return ""
	}
	return "it is not evidence of any known kind"
}

// signedMember matches at any depth, and in JSON that is quoted in a string.
var signedMember = regexp.MustCompile(`"(signatures?|proof)\\*"\s*:`)

// holdsSignature uses up a source of no known kind, to see if it is JSON with
// something signed in it.
func (s *source) holdsSignature() bool {
	if !startsAsJSON(s.Head) && !s.namedLikeJSON() {
		return false
	}
	for doc := range input.Documents(s) {
		if doc.Err != nil && startsAsJSON(s.Head) || signedMember.Match(doc.Data) {
			return true
		}
	}
	return false
}

func (s *source) isKey() bool {
	head := s.Head[:min(len(s.Head), 16<<10)]
	_, err := identity.ParsePublicKey(head)
	return err == nil || secret.FindInFile(s.Path, head) != ""
}

// posesAsStatement reports whether a file of no known kind is a statement gone
// wrong: one under another CBOR tag, or one that is only described in JSON.
func (s *source) posesAsStatement() bool {
	const firstTag, oneByteTag, twoByteTag, arrayOf4 = 0xc0, 0xd8, 0xd9, 0x84
	if h := s.Head; len(h) > 4 && h[0] >= firstTag && h[0] <= twoByteTag {
		array := h[1+max(0, int(h[0])-oneByteTag+1):]
		return array[0] == arrayOf4 && array[1]>>5 == 2 // the protected header is a byte string
	}
	return receipt.ReadOutline(s.Head).Mentions("signed_statement", `"COSE_Sign1"`)
}
