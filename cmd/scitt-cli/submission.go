package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"iter"
	"sync/atomic"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/scitt"
)

// A submission is one statement on its way to the log.
type submission struct {
	path string
	line int
	// A submission starts with a receipt to wrap, a statement, or an error.
	receipt    []byte
	statement  *scitt.Statement
	err        error
	registered *client.Registration
	saved      string
}

// place names a file, and a line of it if there is one.
func place(path string, line int) string {
	if line == 0 {
		return path
	}
	return fmt.Sprintf("%s:%d", path, line)
}

// A submissionReader turns the files that a user names into submissions.
type submissionReader struct {
	envelope  *envelope
	bytesRead atomic.Int64
}

// read yields what a file holds, or else the error of finding it.
func (r *submissionReader) read(path string, err error) iter.Seq[*submission] {
	return func(yield func(*submission) bool) {
		var f *input.File
		if err == nil {
			f, err = input.Open(path)
		}
		if err != nil {
			yield(&submission{path: path, err: err})
			return
		}
		defer f.Close()
		f.Reader = io.TeeReader(f.Reader, counter{&r.bytesRead})
		if !r.envelope.takesReceipts(f) {
			s := &submission{path: path}
			s.statement, s.err = r.wholeFile(f)
			yield(s)
			return
		}
		for doc := range input.Documents(f) {
			if errors.Is(doc.Err, input.ErrMalformed) {
				doc.Err = cli.Bad(doc.Err)
			}
			if !yield(&submission{path: path, line: doc.Line, receipt: doc.Data, err: cmp.Or(r.envelope.prepare(), doc.Err)}) {
				return
			}
		}
	}
}

type counter struct{ n *atomic.Int64 }

func (c counter) Write(p []byte) (int, error) {
	c.n.Add(int64(len(p)))
	return len(p), nil
}

func (r *submissionReader) wholeFile(f *input.File) (*scitt.Statement, error) {
	if !scitt.IsMessage(f.Head) || r.envelope.hash {
		if err := r.envelope.prepare(); err != nil {
			return nil, err
		}
		return r.envelope.wrapFile(f)
	}
	data, err := f.Bytes()
	if err != nil {
		return nil, err
	}
	s, err := scitt.ParseStatement(data)
	return s, cli.Bad(err)
}

// wrap makes a submission's statement, if it still lacks one. It is safe for concurrent use.
func (r *submissionReader) wrap(s *submission) {
	if s.err == nil && s.statement == nil {
		s.statement, s.err = r.envelope.wrapReceipt(s.receipt)
	}
}
