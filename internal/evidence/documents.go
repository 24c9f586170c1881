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

// A placedDocument is a receipt or a statement, and where it was found.
type placedDocument struct {
	where string
	data  []byte
	err   error
}

// documentsIn yields what one file holds.
func documentsIn(f *input.File) iter.Seq[placedDocument] {
	return func(yield func(placedDocument) bool) {
		if scitt.IsMessage(f.Head) {
			data, err := f.Bytes()
			yield(placedDocument{f.Path, data, err})
			return
		}
		for doc := range input.Documents(f) {
			d := placedDocument{where: Place(f.Path, doc.Line), data: doc.Data}
			if doc.Err != nil {
				d.err = fmt.Errorf("%s: %w", d.where, blame(doc.Err))
			}
			if !yield(d) {
				return
			}
		}
	}
}

// ReadDocuments returns all that the files hold. Each must hold something.
func ReadDocuments(paths []string) (documents [][]byte, places []string, _ error) {
	read := func(f *input.File) error {
		defer f.Close()
		if locallog.IsLog(f.Head) {
			return fmt.Errorf("%s is a local log, not a file of receipts\nhint: scitt-cli local list --receipts prints its receipts", f.Path)
		}
		before := len(documents)
		for d := range documentsIn(f) {
			if d.err != nil {
				return d.err
			}
			documents, places = append(documents, d.data), append(places, d.where)
		}
		if len(documents) == before {
			return Bad(fmt.Errorf("%s holds no receipt or statement", f.Path))
		}
		return nil
	}
	for f, err := range input.Files(paths) {
		if err == nil {
			err = read(f)
		}
		if err != nil {
			return nil, nil, err
		}
	}
	return documents, places, nil
}

// blame marks the error of a document as Bad if it is the file's fault.
func blame(err error) error {
	if errors.Is(err, input.ErrMalformed) {
		return Bad(err)
	}
	return err
}
