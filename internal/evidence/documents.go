package evidence

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/locallog"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// formatIn returns the format of the first receipt in the file's head, or "" if
// there is none, and whether the head holds more than one document.
// It reads more into Head while that is all one JSON document.
func formatIn(f *input.File) (format string, several bool) {
	for size := max(len(f.Head), input.HeadBytes); ; size *= 2 {
		format, several = formatOf(f.Head)
		if several || len(f.Head) < size || size > input.MaxBytes || !startsAsJSON(f.Head) {
			return format, several
		}
		f.Head, _ = io.ReadAll(io.LimitReader(f.Reader, 2*int64(size))) // an error shows again at the next read
		f.Reader = io.MultiReader(bytes.NewReader(f.Head), f.Reader)
	}
}

func startsAsJSON(head []byte) bool {
	return bytes.HasPrefix(bytes.TrimLeft(textfile.Decode(head[:input.HeadBytes]), " \t\r\n["), []byte("{"))
}

func formatOf(head []byte) (format string, several bool) {
	n := 0
	for doc := range input.Documents(bytes.NewReader(head)) {
		if doc.Err != nil && n > 0 {
			break // the head may end anywhere
		}
		if n++; format == "" {
			format = verify.FormatOf(doc.Data)
		}
		if format != "" && n > 1 {
			break
		}
	}
	return format, n > 1
}

// A Document is a receipt or a statement, and where it was found.
type Document struct {
	Path string
	input.Document
}

// documentsIn yields what a file holds, and closes it.
func documentsIn(f *input.File) iter.Seq[Document] {
	return func(yield func(Document) bool) {
		defer f.Close()
		if scitt.IsMessage(f.Head) {
			data, err := f.Bytes()
			yield(Document{f.Path, input.Document{Data: data, Err: err}})
			return
		}
		for doc := range input.Documents(f) {
			if errors.Is(doc.Err, input.ErrMalformed) {
				doc.Err = Bad(doc.Err)
			}
			if !yield(Document{f.Path, doc}) {
				return
			}
		}
	}
}

// ReadDocuments returns all that the files hold. Each must hold something.
func ReadDocuments(paths []string) (documents [][]byte, places []string, _ error) {
	for f, err := range input.Files(paths) {
		if err != nil {
			return nil, nil, err
		} else if locallog.IsLog(f.Head) {
			return nil, nil, errors.Join(fmt.Errorf("%s is a local log, not a file of receipts\nhint: scitt-cli local list --receipts prints its receipts", f.Path), f.Close())
		}
		before := len(documents)
		for d := range documentsIn(f) {
			if documents, places = append(documents, d.Data), append(places, Place(d.Path, d.Line)); d.Err != nil {
				return nil, nil, fmt.Errorf("%s: %w", Place(d.Path, d.Line), d.Err)
			}
		}
		if len(documents) == before {
			return nil, nil, Bad(fmt.Errorf("%s holds no receipt or statement", f.Path))
		}
	}
	return documents, places, nil
}
