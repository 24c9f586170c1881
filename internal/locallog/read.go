package locallog

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"runtime"
	"strings"

	"github.com/gofrs/flock"

	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/pkg/scitt"
)

// A File is a log as it was when it was opened.
type File struct {
	*io.SectionReader
	io.Closer
}

// Open opens a log for reading. It waits for a write that is under way, and
// does not hold up later ones.
func Open(path string) (*File, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	// Where no lock can be had, such a write merely looks torn.
	if lock := lockOf(path, os.O_RDONLY); lock.RLock() == nil {
		defer lock.Close()
	}
	info, err := f.Stat()
	if err == nil && !info.Mode().IsRegular() {
		err = fmt.Errorf("%s is not a regular file, as a local log must be", path)
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return &File{io.NewSectionReader(f, 0, info.Size()), f}, nil
}

// lockOf locks the log itself, except where that would also keep it from being read.
func lockOf(path string, flag int) *flock.Flock {
	if runtime.GOOS == "windows" {
		return flock.New(path + ".lock")
	}
	return flock.New(path, flock.SetFlag(flag))
}

// A Span is a run of bytes in the file.
type Span struct {
	Offset int64 `json:"offset"`
	Length int64 `json:"length"`
}

// An entry is one step of a walk: a record, a seal or a commit.
type entry struct {
	Record
	index  uint64 // the number of leaves before it
	offset int64
	leaf   scitt.Hash
	seal   seal
	commit commit
	// root is that of the tree up to and including the entry. It is set for
	// seals, and for the leaves at the reader's sizes.
	root scitt.Hash
}

func (e entry) isRecord() bool { return e.Kind == KindReceipt || e.Kind == KindStatement }

// A reader checks the structure of a log, and no signature.
type reader struct {
	file *File
	// sizes are the tree sizes whose roots are wanted.
	sizes map[uint64]bool

	offset int64  // of the next write
	last   commit // its origin is empty before the first
	tree   tree
	// tornWrites counts those that were marked, and tail is one that was not.
	tornWrites int
	tail       Span
	err        error
}

// newReader starts after the commit at an offset, or for 0 at the beginning.
func newReader(f *File, after int64) *reader {
	r := &reader{file: f}
	if r.offset, r.err = readFirstLine(f); r.err == nil && after > 0 {
		var body []byte
		if body, r.offset, r.err = shortLineAt(f, after, f.Size()); r.err == nil {
			r.last, r.err = unmarshal[commit](kindCommit, body)
		}
		if r.err != nil {
			r.err = &Fault{Offset: after, Detail: "there is no good commit here"}
		}
	}
	var err error
	if r.tree, err = r.last.tree(); err != nil {
		r.err = &Fault{r.last.Size, after, err.Error()}
	}
	return r
}

// readFirstLine returns how much of the first line is there: less than all if
// the creation of the file was cut short.
func readFirstLine(f *File) (int64, error) {
	head, err := io.ReadAll(io.NewSectionReader(f, 0, 128))
	n := min(len(head), len(firstLine))
	version, _, _ := strings.Cut(strings.TrimPrefix(string(head), magic), "\n")
	switch {
	case err != nil || string(head[:n]) == firstLine[:n]:
		return int64(n), err
	case bytes.HasPrefix(textfile.Lines(head), []byte(firstLine)):
		return 0, &Fault{Detail: "the log's line ends or encoding were changed; copy it again, byte for byte"}
	case IsLog(head) && version != "" && strings.Trim(version, "0123456789") == "":
		return 0, fmt.Errorf("the local log has version %s; upgrade this program, which reads version 1", version)
	}
	return 0, &Fault{Detail: "this is not a local log, which starts with the line " + strings.TrimSpace(firstLine)}
}

func (r *reader) fault(offset int64, detail string) error {
	return &Fault{r.tree.End(), offset, detail}
}

var errStopped = errors.New("stopped")

// entries yields what was committed, and leaves any error in r.err.
func (r *reader) entries(yield func(entry) bool) {
	if r.err != nil {
		return
	}
	// One reader looks ahead to see how a write ends, so that none is held in memory.
	ahead, behind := newLineReader(r.file, r.offset, r.file.Size()), newLineReader(r.file, r.offset, r.file.Size())
	for r.err == nil && r.offset < r.file.Size() {
		r.err = r.readWrite(ahead, behind, yield)
	}
	if errors.Is(r.err, errStopped) {
		r.err = nil
	}
}

func (r *reader) readWrite(ahead, behind *lineReader, yield func(entry) bool) error {
	if r.last.Closed {
		return r.fault(r.offset, "something follows the final seal")
	}
	// Nothing of a damaged write is yielded: it may be a torn one that lost its mark.
	var damage error
	for index := r.tree.End(); ; {
		l, err := ahead.next()
		if err != nil {
			return err
		}
		if l.isCommit() && damage != nil {
			return damage
		} else if l.isCommit() {
			return r.readCommitted(behind, l.offset, yield)
		}
		if _, ok := unframe(l.text, l.offset); !ok && damage == nil {
			damage = &Fault{index, l.offset, altered}
		} else if l.isRecord() {
			index++
		}
		mark, markOffset, marked := l.mark()
		if !marked && l.end < r.file.Size() {
			continue
		}
		torn := Span{r.offset, l.end - r.offset}
		if marked {
			torn.Length, r.tornWrites = markOffset-r.offset, r.tornWrites+1
		} else {
			r.tail = torn
		}
		if err := r.checkTorn(torn, mark); err != nil {
			return err
		}
		r.offset, behind.offset = l.end, l.end
		behind.r.Reset(io.NewSectionReader(r.file, l.end, r.file.Size()-l.end))
		return nil
	}
}

// checkTorn makes sure that damage does not pass for a torn write.
func (r *reader) checkTorn(torn Span, mark []byte) error {
	index := r.tree.End()
	for lines := newLineReader(r.file, torn.Offset, torn.Offset+torn.Length); lines.offset < torn.Offset+torn.Length; {
		l, err := lines.next()
		if err != nil {
			return err
		}
		if !l.couldBeTorn() {
			return &Fault{index, l.offset, altered}
		}
		if l.isRecord() {
			index++
		}
	}
	if mark == nil {
		return nil
	}
	want, err := markOf(r.file, torn)
	if err == nil && !bytes.Equal(mark, want) {
		return r.fault(torn.Offset, "what is marked as a torn write here has been altered")
	}
	return err
}

const altered = "this line has been altered or moved: its checksum is wrong, and no torn write explains that"

func (r *reader) readCommitted(lines *lineReader, commitOffset int64, yield func(entry) bool) error {
	closing, sealedAs := false, ""
	for lines.offset <= commitOffset {
		l, err := lines.next()
		if err != nil {
			return err
		}
		body, ok := unframe(l.text, l.offset)
		if !ok {
			return r.fault(l.offset, altered)
		}
		e := entry{index: r.tree.End(), offset: l.offset}
		switch {
		case l.offset == commitOffset:
			if e.Kind = kindCommit; closing && sealedAs == "" {
				return r.fault(l.offset, "the log is closed without a seal")
			}
			err = r.readCommit(body, closing, sealedAs)
			e.commit, r.offset = r.last, l.end
		case sealedAs != "" || closing && !hasKind(body, kindSeal):
			err = errors.New("only a commit may follow a seal, and only a seal the close of the log")
		case hasKind(body, kindChain):
			continue // it serves appenders alone
		case hasKind(body, kindSeal):
			sealedAs, err = r.readSeal(body, &e)
		default:
			err = r.readLeaf(body, &e)
			closing = e.Kind == kindClose
		}
		if err != nil {
			return r.fault(l.offset, err.Error())
		}
		if !yield(e) {
			return errStopped
		}
	}
	return nil
}

func (r *reader) readLeaf(body []byte, e *entry) (err error) {
	if e.Record, err = parseRecord(bytes.Clone(body)); err != nil {
		return err
	}
	e.leaf = leafOf(body)
	if r.tree.add(e.leaf, nil); r.sizes[r.tree.End()] {
		e.root = r.tree.root()
	}
	return nil
}

func (r *reader) readSeal(body []byte, e *entry) (origin string, err error) {
	e.Kind, e.root = kindSeal, r.tree.root()
	if e.seal, err = unmarshal[seal](kindSeal, body); err != nil {
		return "", err
	}
	c, err := scitt.ParseCheckpoint([]byte(e.seal.Checkpoint))
	if err == nil && (c.Size != e.index || c.Root != e.root) {
		err = fmt.Errorf("the records before this seal are not the %d that it sealed", c.Size)
	}
	return c.Origin, err
}

func (r *reader) readCommit(body []byte, closing bool, sealedAs string) error {
	c, err := unmarshal[commit](kindCommit, body)
	if err != nil {
		return err
	}
	for _, origin := range []string{sealedAs, r.last.Origin} {
		if origin != "" && origin != c.Origin {
			return fmt.Errorf("the origins %s and %s are mixed", textfile.Quote(origin), textfile.Quote(c.Origin))
		}
	}
	if c.Size != r.tree.End() || !bytes.Equal(c.Edge, bytes.Join(r.tree.Hashes(), nil)) || c.Closed != closing {
		return fmt.Errorf("the records from %d on are not those that this commit describes", r.last.Size)
	}
	r.last = c
	return scitt.CheckOrigin(c.Origin)
}

// Records yields each record with its index, and leaves any error in *failed.
// It checks the structure of the file and no signature: see [File.Verify].
func (f *File) Records(failed *error) iter.Seq2[uint64, Record] {
	return func(yield func(uint64, Record) bool) {
		r := newReader(f, 0)
		for e := range r.entries {
			if e.isRecord() && !yield(e.index, e.Record) {
				return
			}
		}
		*failed = r.err
	}
}
