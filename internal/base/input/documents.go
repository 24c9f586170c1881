package input

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"

	"github.com/scittd/scittd/internal/base/textfile"
)

// A Document is the text of one JSON object, valid or not, or of a line that
// stands where one should.
type Document struct {
	Data []byte
	// Line is where it starts, counting from 1.
	Line int
	// Err ends the stream: reading failed, or it is malformed between documents.
	Err error
}

// ErrMalformed marks a [Document.Err] that is the file's fault.
var ErrMalformed = errors.New("malformed JSON")

// Documents splits a stream into JSON objects, however they are laid out: one
// to a line, pretty-printed one after another, or in an array. It only matches
// brackets, so a broken document is passed on for a parser to explain and does
// not take the ones after it along.
func Documents(r io.Reader) iter.Seq[Document] {
	return func(yield func(Document) bool) {
		s := splitter{r: bufio.NewReaderSize(textfile.NewReader(r), 16<<10), line: 1}
		for {
			doc := s.next()
			if errors.Is(doc.Err, io.EOF) || !yield(doc) || doc.Err != nil {
				return
			}
		}
	}
}

type splitter struct {
	r       *bufio.Reader
	line    int
	inArray bool
}

func (s *splitter) startsWith(prefix string) bool {
	ahead, _ := s.r.Peek(len(prefix)) // an error shows again at the next read
	return string(ahead) == prefix
}

func (s *splitter) next() Document {
	for {
		c, err := s.r.ReadByte()
		switch {
		case errors.Is(err, io.EOF) && s.inArray:
			return Document{Line: s.line, Err: fmt.Errorf("%w: the array is not closed, so the file may be cut short", ErrMalformed)}
		case err != nil:
			return Document{Line: s.line, Err: err}
		case c == '\n':
			s.line++
		case c == ' ', c == '\t', c == '\r', c == ',' && s.inArray:
		case c == '[' && !s.inArray, c == ']' && s.inArray:
			s.inArray = !s.inArray
		case c == 0xef && s.startsWith("\xbb\xbf"): // the mark of a file that was joined on
			_, _ = s.r.Discard(2)
		default:
			return s.document(c)
		}
	}
}

func (s *splitter) document(first byte) Document {
	doc := Document{Data: append(make([]byte, 0, 1024), first), Line: s.line}
	depth, inString, escaped := 1, false, false
	for depth > 0 {
		c, err := s.r.ReadByte()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return Document{Line: doc.Line, Err: err}
		}
		if len(doc.Data) == MaxBytes {
			return Document{Line: doc.Line, Err: fmt.Errorf("%w: a document is larger than %d MiB", ErrMalformed, MaxBytes>>20)}
		}
		switch {
		case c == '\n':
			s.line++
			if first != '{' || s.cutShort(doc, inString) {
				return doc
			}
			inString, escaped = false, false
		case first != '{':
		case inString:
			inString, escaped = escaped || c != '"', !escaped && c == '\\'
		case c == '"':
			inString = true
		case c == '{' || c == '[':
			depth++
		case c == '}' || c == ']':
			depth--
		}
		doc.Data = append(doc.Data, c)
	}
	return doc
}

// cutShort reports, at the end of a line, that the next line starts an object
// of its own although this one is not closed.
func (s *splitter) cutShort(doc Document, inString bool) bool {
	if !s.startsWith("{") {
		return false
	}
	// A key's value or an array's item may start a line too, if nothing is indented.
	text := bytes.TrimRight(doc.Data, " \t\r\n")
	oneLine := bytes.IndexByte(text, '\n') < 0
	return inString || oneLine && !bytes.HasSuffix(text, []byte("[")) || !bytes.ContainsAny(text[len(text)-1:], ":[,")
}
