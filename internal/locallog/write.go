package locallog

import (
	"bufio"
	"bytes"
	"cmp"
	"crypto"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/scittd/scittd/internal/base/durable"
	"github.com/scittd/scittd/internal/base/parallel"
	"github.com/scittd/scittd/internal/base/secret"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// ErrClosed reports a write to a log that has a final seal.
var ErrClosed = errors.New("a final seal has closed the log; start a new one")

// A Refusal says why nothing was appended.
type Refusal struct {
	// Document counts the documents of one append from 0.
	Document int
	Result   *verify.Result
}

func (r *Refusal) Error() string { return r.Result.Err().Error() }
func (r *Refusal) Unwrap() error { return r.Result.Err() }

// A Log writes to the file at Path. Any number of goroutines and processes may
// do so at once.
type Log struct {
	Path string
	// Origin names a new log in its checkpoints. The default is a random name.
	Origin string
	// Options are what records are verified with. Their Now, if set, is taken
	// as the time of the append.
	Options verify.Options
}

// Append verifies receipts and statements, and appends all of them or none. It
// creates the file if need be, and returns the first one's index once they are
// on disk.
func (l Log) Append(documents ...[]byte) (first uint64, err error) {
	b := l.newBatch(documents)
	if _, err := os.Stat(l.Path); errors.Is(err, fs.ErrNotExist) {
		// A refusal must not leave an empty file behind.
		if err := b.admit(new(index)); err != nil {
			return 0, err
		}
	}
	err = l.write(os.O_CREATE, func(w *writer) error {
		chains := &index{file: w.before, offset: w.state.Chains}
		if err := b.admit(chains); err != nil {
			return err
		}
		first = w.tree.End()
		for _, r := range b.records {
			w.leaf(r)
		}
		if chains.root != nil {
			w.state.Chains = chains.root.save(w)
		}
		return nil
	})
	return first, err
}

// A batch is the records of one append.
type batch struct {
	records []Record
	// checks are nil for good records that belong to no chain.
	checks []*checked
	opts   verify.Options
}

// newBatch does the work that needs no lock.
func (l Log) newBatch(documents [][]byte) *batch {
	b := &batch{opts: l.Options}
	b.opts.Now = time.Time{}
	now := cmp.Or(l.Options.Now, time.Now()).Truncate(time.Second)
	type prepared struct {
		record Record
		result *verify.Result
	}
	for p := range parallel.Map(slices.Values(documents), 0, func(data []byte) prepared {
		if err := fitToLog(data); err != nil {
			result := &verify.Result{Verdict: receipt.Invalid}
			result.Fail(verify.CheckDecode, "", err)
			return prepared{result: result}
		}
		r := NewRecord(data)
		r.Time = now
		return prepared{r, check(r, b.opts, nil)}
	}) {
		b.records, b.checks = append(b.records, p.record), append(b.checks, nil)
		if _, chained := chainOf(p.result.Receipt); chained || p.result.Verdict != receipt.Valid {
			b.checks[len(b.checks)-1] = &checked{result: p.result}
		}
	}
	return b
}

func fitToLog(data []byte) error {
	if len(data) > MaxRecordBytes {
		return fmt.Errorf("it is larger than %d MiB; log a statement of its hash", MaxRecordBytes>>20)
	}
	if what := secret.Find(data); what != "" {
		return fmt.Errorf("it holds a private key, which must not be logged (%s)", what)
	}
	return nil
}

// admit holds each record against the end of its chain, and moves that end.
func (b *batch) admit(chains *index) error {
	for i, c := range b.checks {
		if c == nil {
			continue
		}
		if chain, chained := chainOf(c.result.Receipt); chained {
			n, err := chains.find(chain)
			if err != nil {
				return err
			}
			n.End = n.End.follow(b.records[i], c, b.opts)
		}
		if c.result.Verdict != receipt.Valid {
			return &Refusal{i, c.result}
		}
	}
	return nil
}

// Seal appends a checkpoint of the whole log, signed with an Ed25519 key, and
// returns it. A final seal closes the log.
func (l Log) Seal(key crypto.Signer, final bool) (signed []byte, err error) {
	signer, err := identity.NewSigner(key)
	if err != nil {
		return nil, err
	}
	err = l.write(0, func(w *writer) error {
		// Closing is a leaf, so that the checkpoint's signature covers it.
		closing := Record{kindClose, cmp.Or(l.Options.Now, time.Now()), []byte("final")}
		if w.state.Closed = final; final {
			w.tree.add(leafOf(closing.body()), nil)
		}
		if signed, err = (scitt.Checkpoint{Origin: w.state.Origin, Size: w.tree.End(), Root: w.tree.root()}).Sign(signer); err != nil {
			return err
		}
		// A faulty device must not spoil the log for good.
		if err := checkSigned(signed, signer.Public()); err != nil {
			return fmt.Errorf("the signer's own signature: %w", err)
		}
		if final {
			w.line(closing.body())
		}
		w.line(marshal(kindSeal, seal{signer.Public(), string(signed)}))
		return nil
	})
	return signed, err
}

// A writer makes one write. Errors of its lines show when it is committed.
type writer struct {
	before *File
	state  commit
	tree   tree
	out    *bufio.Writer
	offset int64
}

// write calls fill with the log locked. If fill fails it must have added no
// line, and then the file is as it was.
func (l Log) write(create int, fill func(*writer) error) error {
	if l.Origin != "" {
		if err := scitt.CheckOrigin(l.Origin); err != nil {
			return err
		}
	}
	const appendOnly = os.O_RDWR | os.O_APPEND
	f, err := os.OpenFile(l.Path, appendOnly|create, 0o644)
	if err != nil {
		return err
	}
	defer f.Close()
	lock := lockOf(l.Path, appendOnly)
	if err := lock.Lock(); err != nil {
		return fmt.Errorf("locking %s: %w", l.Path, err)
	}
	defer lock.Close()
	info, err := f.Stat()
	if err != nil {
		return err
	}
	if !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a regular file, as a local log must be", l.Path)
	}
	w, err := resume(&File{SectionReader: io.NewSectionReader(f, 0, info.Size())}, f)
	if err != nil {
		return err
	}
	isNew := w.state.Origin == ""
	w.state.Origin = cmp.Or(w.state.Origin, l.Origin, "local/"+strings.ToLower(rand.Text()))
	if l.Origin != "" && l.Origin != w.state.Origin {
		return fmt.Errorf("the log's origin is %s, and cannot be changed", w.state.Origin)
	}
	if err := fill(w); err != nil {
		return err
	}
	// Disks reorder writes, and a commit must never get there before its lines.
	flush := func() error { return errors.Join(w.out.Flush(), f.Sync()) }
	if err = flush(); err == nil && isNew {
		err = durable.SyncDir(filepath.Dir(l.Path))
	}
	if err != nil {
		return err
	}
	w.commit()
	return flush()
}

// resume reads the tail of a log. What it must add to that tail stays in the
// writer's buffer until more follows.
func resume(f *File, out io.Writer) (*writer, error) {
	if _, err := readFirstLine(f); err != nil {
		return nil, err
	}
	offset, err := lastCommit(f, f.Size())
	if err != nil {
		return nil, err
	}
	r := newReader(f, offset)
	for range r.entries { //nolint:revive // after the last commit there is nothing to yield, only to check
	}
	if r.last.Closed {
		return nil, ErrClosed
	} else if r.err != nil {
		return nil, r.err
	}
	w := &writer{before: f, state: r.last, tree: r.tree, out: bufio.NewWriter(out), offset: f.Size()}
	switch end := make([]byte, 1); {
	case f.Size() < int64(len(firstLine)):
		w.add([]byte(firstLine[f.Size():]))
	case r.tail.Length > 0:
		var mark []byte
		mark, err = markOf(f, r.tail)
		w.line(mark)
	default:
		if _, err = f.ReadAt(end, f.Size()-1); end[0] != '\n' {
			w.add([]byte("\n"))
		}
	}
	return w, err
}

func (w *writer) add(text []byte) {
	_, _ = w.out.Write(text) // Flush reports errors
	w.offset += int64(len(text))
}

// line adds a line, and returns its offset.
func (w *writer) line(body []byte) int64 {
	offset := w.offset
	w.add(append(frame(body, offset), '\n'))
	return offset
}

func (w *writer) leaf(r Record) {
	body := r.body()
	w.tree.add(leafOf(body), nil)
	w.line(body)
}

func (w *writer) commit() {
	w.state.Size, w.state.Edge = w.tree.End(), bytes.Join(w.tree.Hashes(), nil)
	w.line(marshal(kindCommit, w.state))
}
