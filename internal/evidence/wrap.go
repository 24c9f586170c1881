package evidence

import (
	"cmp"
	"crypto"
	"errors"
	"fmt"
	"io"
	"iter"
	"net/http"
	"strings"
	"sync/atomic"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// A Wrapper puts files in statements.
type Wrapper struct {
	// Hash signs only a file's digest.
	Hash bool
	// Signer is called once there is something to sign, and may be called again.
	Signer func() (*identity.Signer, scitt.Header, error)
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
	if !w.Hash && isPrivateKey(f.Head) {
		return nil, Bad(errors.New("it holds a private key, which must not be logged"))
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
	return scitt.Sign(signer, h, data)
}

// isPrivateKey keeps a key that lies among receipts out of a log that never forgets.
func isPrivateKey(head []byte) bool {
	text := strings.TrimSpace(string(textfile.Decode(head)))
	if strings.HasPrefix(text, "{") {
		if _, err := identity.ParseSigner(head); err == nil {
			return true
		}
	}
	return strings.Contains(text, "-----BEGIN ") && strings.Contains(text, "PRIVATE KEY-----")
}

// takesReceipts reports whether a file is to be wrapped receipt by receipt.
func (w *Wrapper) takesReceipts(f *input.File) bool {
	if w.Hash || scitt.IsMessage(f.Head) {
		return false
	}
	format, _ := formatIn(f)
	return format != ""
}

// One signs a file that holds one receipt, or none.
func (w *Wrapper) One(path string) (*scitt.Statement, error) {
	f, err := input.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	if !w.takesReceipts(f) {
		return w.wrapFile(f)
	}
	var only input.Document
	for doc := range input.Documents(f) {
		if doc.Err != nil {
			return nil, Bad(doc.Err)
		}
		if only.Data != nil {
			return nil, fmt.Errorf("line %d: more follows the first receipt, and a statement holds one\nhint: scitt-cli register wraps each in turn", doc.Line)
		}
		only = doc
	}
	return w.wrapReceipt(only.Data)
}

// A Submission is a document on its way to a log. It starts as a receipt to wrap,
// a statement, or an error.
type Submission struct {
	Document
	Statement *scitt.Statement
}

// Submissions yields what the files hold, and the errors of finding them.
func (w *Wrapper) Submissions(paths []string) iter.Seq[*Submission] {
	return func(yield func(*Submission) bool) {
		for f, err := range input.Files(paths) {
			s := &Submission{Document: Document{f.Path, input.Document{Err: err}}}
			if f.Reader = io.TeeReader(f.Reader, counter{&w.BytesRead}); err == nil && w.takesReceipts(f) {
				_, _, err := w.Signer()
				for d := range documentsIn(f) {
					if d.Err = cmp.Or(err, d.Err); !yield(&Submission{Document: d}) {
						return
					}
				}
				continue
			} else if err == nil {
				s.Statement, s.Err = w.wholeFile(f)
				f.Close()
			}
			if !yield(s) {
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
		s.Statement, s.Err = w.wrapReceipt(s.Data)
	}
}
