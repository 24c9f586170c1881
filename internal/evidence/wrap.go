package evidence

import (
	"bytes"
	"cmp"
	"context"
	"crypto"
	"errors"
	"fmt"
	"io"
	"iter"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// A Wrapper puts files in statements.
type Wrapper struct {
	// Hash signs only a file's digest.
	Hash bool
	// Signer is called once there is something to sign, and may be called again.
	Signer  func() (*identity.Signer, scitt.Header, error)
	Skipped Skipper
	// BytesRead counts what Submissions has read.
	BytesRead atomic.Int64
}

// wrapReceipt signs a receipt without its white space, so that it makes the
// same statement however its file was saved.
func (w *Wrapper) wrapReceipt(data []byte) (*scitt.Statement, error) {
	signer, h, err := w.Signer()
	if err != nil {
		return nil, err
	}
	payload, err := jsontree.Minify(data)
	if err == nil && verify.FormatOf(data) == "" {
		err = errors.New("this JSON is not a receipt of any known format")
	}
	if err != nil {
		return nil, Bad(err)
	}
	if err := refuseKey("", payload, signer); err != nil {
		return nil, err
	}
	h.ContentType = cmp.Or(h.ContentType, api.TypeJSON)
	return scitt.Sign(signer, h, payload)
}

// wrapFile signs a file byte for byte, or its digest.
func (w *Wrapper) wrapFile(f *input.File) (*scitt.Statement, error) {
	signer, h, err := w.Signer()
	if err != nil {
		return nil, err
	}
	if len(f.Head) == 0 {
		return nil, Bad(errors.New("it is empty"))
	}
	if _, err := jsontree.Parse(f.Head); h.ContentType == "" && err == nil {
		h.ContentType = api.TypeJSON
	} else if h.ContentType == "" {
		h.ContentType, _, _ = strings.Cut(http.DetectContentType(f.Head), ";")
	}
	if w.Hash {
		h.PayloadHash = crypto.SHA256
		digest := h.PayloadHash.New()
		if _, err := io.Copy(digest, f); err != nil {
			return nil, err
		}
		return scitt.Sign(signer, h, digest.Sum(nil))
	}
	data, err := f.Bytes()
	if err != nil {
		return nil, fmt.Errorf("%w\nhint: sign its digest with --hash", err)
	}
	if err := refuseKey(f.Path, data, signer); err != nil {
		return nil, err
	}
	return scitt.Sign(signer, h, data)
}

// One signs a file that holds one receipt, or none.
func (w *Wrapper) One(ctx context.Context, path string) (*scitt.Statement, error) {
	f, err := input.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	s := &source{File: f}
	if s.recognise(ctx); w.Hash || s.kind != kindReceipts && s.kind != kindStore {
		return w.wrapFile(f)
	}
	var only []byte
	for d := range s.documents(ctx) {
		if d.Err != nil {
			return nil, Bad(d.Err)
		}
		if only != nil {
			return nil, fmt.Errorf("line %d: more follows the first receipt, and a statement holds one\nhint: scitt-cli register wraps each in turn", d.Line)
		}
		only = d.Data
	}
	return w.wrapReceipt(only)
}

// A Submission is a document on its way to a log. It starts as a receipt to wrap,
// a statement, or an error.
type Submission struct {
	Document
	Statement *scitt.Statement
}

// Rotates reports whether the submission claims to hand its chain to another key.
// The receipts after it verify only once it is logged.
func (s *Submission) Rotates() bool {
	// A member's name can hide only behind an escape.
	if !bytes.Contains(s.Data, []byte("keyRotation")) && !bytes.Contains(s.Data, []byte(`\u00`)) {
		return false
	}
	c := s.claim()
	return c.chained() && c.summary.Chain.NextKey != nil
}

// Submissions yields what the files hold, with each chain in order, and the errors
// of finding them. Of a store, a bundle or a local log, that is what is inside.
func (w *Wrapper) Submissions(paths []string) iter.Seq[*Submission] {
	ctx := context.Background() // the caller stops it by leaving its loop
	return func(yield func(*Submission) bool) {
		order := newSorter(func(d Document) bool { return yield(&Submission{Document: d}) })
		defer order.close()
		for s, err := range sources(ctx, paths) {
			if err != nil && !yield(&Submission{Document: Document{Path: s.Path, Document: input.Document{Err: err}}}) || err == nil && !w.submit(ctx, s, order, yield) {
				return
			}
		}
		order.finish()
	}
}

func (w *Wrapper) submit(ctx context.Context, s *source, order *sorter, yield func(*Submission) bool) bool {
	whole := &Submission{Document: Document{Path: s.Path}}
	if s.Reader != nil {
		s.Reader = io.TeeReader(s.Reader, counter{&w.BytesRead})
	}
	switch {
	case s.kind == kindSideFile:
		w.Skipped(s.Path, sideFileReason)
		return true
	case w.Hash && s.kind == kindBundleDir:
		whole.Err = Bad(errors.New("it is an unzipped bundle; give the ZIP file to have its digest logged"))
		return yield(whole)
	case w.Hash, slices.Contains([]kind{kindOther, kindEmpty, kindFork, kindLocalProof}, s.kind):
		whole.Statement, whole.Err = w.wrapFile(s.File)
		return yield(whole)
	}
	for d := range s.documents(ctx) {
		if d.Err != nil && s.kind == kindStore {
			d.Err = Bad(d.Err) // the other files go on
		} else if d.Err == nil && !d.statement {
			_, _, d.Err = w.Signer()
		}
		if !order.add(d) {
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

// Wrap makes a submission's statement, if it still lacks one. It is safe for concurrent use.
func (w *Wrapper) Wrap(s *Submission) {
	switch {
	case s.Err != nil || s.Statement != nil:
	case !s.statement:
		s.Statement, s.Err = w.wrapReceipt(s.Data)
	default:
		if s.Statement, s.Err = scitt.ParseStatement(s.Data); s.Err != nil {
			s.Err = Bad(s.Err)
		} else {
			s.Err = cmp.Or(refuseKey("", s.Statement.Payload, nil), refuseKey("", s.Statement.Protected, nil), refuseKey("", s.Statement.Unprotected, nil))
		}
	}
}
