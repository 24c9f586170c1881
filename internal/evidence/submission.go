package evidence

import (
	"cmp"
	"io"
	"iter"
	"sync/atomic"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/pkg/scitt"
)

// A Submission is one statement on its way to a log.
type Submission struct {
	Path string
	Line int
	// It starts with a receipt to wrap, a statement, or an error.
	Receipt   []byte
	Statement *scitt.Statement
	Err       error
}

// Submissions yields what the files hold, and the errors of finding them.
func (w *Wrapper) Submissions(paths []string) iter.Seq[*Submission] {
	return func(yield func(*Submission) bool) {
		for f, err := range input.Files(paths) {
			if err != nil && !yield(&Submission{Path: f.Path, Err: err}) || err == nil && !w.submit(f, yield) {
				return
			}
		}
	}
}

func (w *Wrapper) submit(f *input.File, yield func(*Submission) bool) bool {
	defer f.Close()
	if f.Reader = io.TeeReader(f.Reader, counter{&w.BytesRead}); !w.takesReceipts(f) {
		s, err := w.wholeFile(f)
		return yield(&Submission{Path: f.Path, Statement: s, Err: err})
	}
	_, _, err := w.Signer()
	for doc := range input.Documents(f) {
		if !yield(&Submission{Path: f.Path, Line: doc.Line, Receipt: doc.Data, Err: cmp.Or(err, blame(doc.Err))}) {
			return false
		}
	}
	return true
}

type counter struct{ n *atomic.Int64 }

func (c counter) Write(p []byte) (int, error) {
	c.n.Add(int64(len(p)))
	return len(p), nil
}

func (w *Wrapper) wholeFile(f *input.File) (*scitt.Statement, error) {
	if !scitt.IsMessage(f.Head) || w.Hash {
		return w.wrapFile(f)
	}
	data, err := f.Bytes()
	if err != nil {
		return nil, err
	}
	s, err := scitt.ParseStatement(data)
	return s, Bad(err)
}

// Wrap makes a submission's statement, if it still lacks one. It is safe for concurrent use.
func (w *Wrapper) Wrap(s *Submission) {
	if s.Err == nil && s.Statement == nil {
		s.Statement, s.Err = w.wrapReceipt(s.Receipt)
	}
}
