package input

import (
	"bufio"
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
	// Offset is where it starts in the stream, once that is decoded to UTF-8.
	Offset int64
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
	offset  int64
	inArray bool
}

// endsLine reports whether c, which was just read, is LF or a CR with no LF after it.
func (s *splitter) endsLine(c byte) bool { return c == '\n' || c == '\r' && !s.startsWith("\n") }

func (s *splitter) startsWith(prefix string) bool {
	ahead, _ := s.r.Peek(len(prefix)) // an error shows again at the next read
	return string(ahead) == prefix
}

func (s *splitter) next() Document {
	for {
		c, err := s.r.ReadByte()
		s.offset++
		switch {
		case errors.Is(err, io.EOF) && s.inArray:
			return Document{Line: s.line, Err: fmt.Errorf("%w: the array is not closed, so the file may be cut short", ErrMalformed)}
		case err != nil:
			return Document{Line: s.line, Err: err}
		case s.endsLine(c):
			s.line++
		case c == ' ', c == '\t', c == '\r', c == ',' && s.inArray:
		case c == '[' && !s.inArray, c == ']' && s.inArray:
			s.inArray = !s.inArray
		case c == 0xef && s.startsWith("\xbb\xbf"): // the mark of a file that was joined on
			_, _ = s.r.Discard(2)
			s.offset += 2
		default:
			return s.document(c)
		}
	}
}

func (s *splitter) document(first byte) Document {
	doc := Document{Data: append(make([]byte, 0, 1024), first), Line: s.line, Offset: s.offset - 1}
	depth, inString, escaped := 1, false, false
	last, lastLine := first, s.line // the last byte that is not white space
	for depth > 0 {
		c, err := s.r.ReadByte()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return Document{Line: doc.Line, Err: err}
		}
		if s.offset++; len(doc.Data) == MaxBytes {
			return Document{Line: doc.Line, Err: fmt.Errorf("%w: a document is larger than %d MiB", ErrMalformed, MaxBytes>>20)}
		}
		switch {
		case c < ' ' && s.endsLine(c):
			s.line++
			if first != '{' || s.cutShort(last, lastLine == doc.Line, inString) {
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
		if doc.Data = append(doc.Data, c); c > ' ' {
			last, lastLine = c, s.line
		}
	}
	return doc
}

// cutShort reports, at the end of a line, that the next line starts an object
// of its own although this one is not closed.
func (s *splitter) cutShort(last byte, oneLine, inString bool) bool {
	// A key's value or an array's item may start a line too, if nothing is indented.
	return s.startsWith("{") && (inString || last != '[' && (oneLine || last != ':' && last != ','))
}
