package evidence

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"iter"
	"strings"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/evidence/unwrap"
	"github.com/scittd/scittd/internal/locallog"
	"github.com/scittd/scittd/pkg/verify"
)

// A Document is a receipt or a statement, and where it was found. In a store, a
// bundle or a local log, its Line counts rows, entries or records.
type Document struct {
	Path string
	input.Document
	origin
}

// An origin is what the documents of one file have in common.
type origin struct {
	// onDisk says that the file can be read again, and has each at its Offset.
	onDisk bool
	// piped says that the file may never end.
	piped bool
	// listed says that it is a list of receipts, not one.
	listed    bool
	statement bool
	// vouched says that it was verified already, in its bundle or local log, and
	// doubted that this came to no verdict.
	vouched, doubted bool
	// sealed is, once a local log has been read, how many of its records are under
	// a trusted seal.
	sealed *int
}

func (d Document) place() string { return Place(d.Path, d.Line) }

var (
	errEmpty   = errors.New("it holds no receipt or statement; check that it is the file meant, and that it has been written to")
	errUnknown = errors.New("it is not a statement, a bundle, a local log or a receipt of any known format (" +
		strings.Join(verify.Formats(), ", ") + "); a statement in base64 or hex must be decoded first, and a newer format needs a newer scitt-cli")
)

// documents yields the receipts and statements that a source holds, and at least
// an error.
func (s *source) documents(ctx context.Context) iter.Seq[Document] {
	return func(yield func(Document) bool) {
		file, _ := s.Regular()
		from := origin{piped: file == nil && s.kind != kindBundleDir, listed: s.several}
		count, stopped := 0, false
		each := func(doc input.Document) bool {
			if errors.Is(doc.Err, input.ErrMalformed) {
				doc.Err = Bad(doc.Err)
			}
			count, stopped = count+1, !yield(Document{Path: s.Path, Document: doc, origin: from})
			return !stopped
		}
		numbered := func(data []byte, statement bool) bool {
			from.statement, from.listed = statement, !statement
			return each(input.Document{Data: data, Line: count + 1})
		}
		var err error
		switch s.kind {
		case kindStatement:
			from.statement, from.onDisk = true, file != nil
			data, err := s.Bytes()
			each(input.Document{Data: data, Err: err})
		case kindReceipts:
			mark, plain := input.UTF8(s.Head)
			from.onDisk = file != nil && plain
			s.eachInJSON(int64(mark), each)
		case kindStore:
			err = s.eachInStore(ctx, numbered)
		case kindBundle, kindBundleDir:
			err = s.eachInBundle(numbered)
		case kindLocalLog:
			err = s.eachInLog(numbered)
		case kindLocalProof, kindFork:
			err = errors.New("it is a proof, which only scitt-cli verify reads")
		case kindOther:
			err = errUnknown
		}
		if err == nil && count == 0 {
			err = errEmpty
		}
		if err != nil && !stopped {
			each(input.Document{Err: err})
		}
	}
}

func (s *source) eachInJSON(mark int64, yield func(input.Document) bool) {
	for doc := range input.Documents(s) {
		doc.Offset += mark
		items, err := unwrap.Receipts(doc.Data)
		if _, plain := input.UTF8(doc.Data); !plain { // a line in another encoding than its file
			items, err = nil, nil
		}
		if items == nil && !yield(doc) {
			return
		}
		line, counted := doc.Line, int64(0)
		for _, item := range items {
			line, counted = line+lineEnds(doc.Data[counted:item.Offset]), item.Offset
			if !yield(input.Document{Data: item.Data, Line: line, Offset: doc.Offset + item.Offset}) {
				return
			}
		}
		if err != nil && !yield(input.Document{Line: doc.Line, Err: fmt.Errorf("%w around the receipts: %w", input.ErrMalformed, err)}) {
			return
		}
	}
}

func lineEnds(text []byte) int {
	return bytes.Count(text, []byte("\n")) + bytes.Count(text, []byte("\r")) - bytes.Count(text, []byte("\r\n"))
}

func (s *source) eachInStore(ctx context.Context, yield func(data []byte, statement bool) bool) error {
	db, err := s.openStore(ctx)
	if err != nil {
		return err
	}
	defer db.Close()
	return db.Each(ctx, func(text []byte) bool {
		if items, err := unwrap.Receipts(text); err == nil && len(items) == 1 {
			text = items[0].Data
		}
		return yield(text, false)
	})
}

func (s *source) eachInBundle(yield func(data []byte, statement bool) bool) error {
	contents, err := s.openBundle()
	if err != nil {
		return Bad(err)
	}
	for _, read := range contents.Entries() {
		if data, err := read(); err != nil || !yield(data, true) {
			return Bad(err)
		}
	}
	return nil
}

func (s *source) eachInLog(yield func(data []byte, statement bool) bool) (err error) {
	f, err := s.openLog()
	if err != nil {
		return err
	}
	defer f.Close()
	for _, r := range f.Records(&err) {
		if !yield(r.Data, r.Kind == locallog.KindStatement) {
			break
		}
	}
	if _, damaged := errors.AsType[*locallog.Fault](err); damaged {
		return Bad(err)
	}
	return err
}

func (s *source) openLog() (*locallog.File, error) {
	if s.Path == input.Stdin {
		return nil, errors.New("a local log must be given as a file, not on standard input")
	}
	return locallog.Open(s.Path)
}

// A Skipper is told of each file that is passed over.
type Skipper func(path, why string)

// ReadDocuments returns all that the files hold, with each chain in order.
func ReadDocuments(ctx context.Context, paths []string, skipped Skipper) (documents [][]byte, places []string, failed error) {
	order := newSorter(func(d Document) bool {
		if d.Err != nil {
			failed = fmt.Errorf("%s: %w", d.place(), d.Err)
		}
		documents, places = append(documents, d.Data), append(places, d.place())
		return failed == nil
	})
	defer order.close()
	for s, err := range sources(ctx, paths) {
		if err != nil {
			return nil, nil, err
		}
		if why := s.stray(); why != "" {
			skipped(s.Path, why)
			continue
		}
		for d := range s.documents(ctx) {
			if !order.add(d) {
				return nil, nil, failed
			}
		}
	}
	if order.finish() && len(documents) == 0 && len(paths) > 0 {
		failed = errNothing
	}
	return documents, places, errors.Join(failed, ctx.Err())
}

var errNothing = errors.New("none of the files is evidence of any known kind")
