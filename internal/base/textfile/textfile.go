// Package textfile reads text as editors and shells really save it: UTF-8,
// UTF-16 or UTF-32, with or without a byte-order mark.
package textfile

import (
	"bufio"
	"bytes"
	"io"
	"os"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// sniff returns the encoding that the first bytes of a file reveal, nil for
// UTF-8, and the length of its byte-order mark.
func sniff(b []byte) (enc encoding.Encoding, mark int) {
	starts := func(prefix string) bool { return bytes.HasPrefix(b, []byte(prefix)) }
	ascii := func(c byte) bool { return c >= '\t' && c < 0x7f }
	switch {
	case starts("\xef\xbb\xbf"):
		return nil, 3
	case starts("\xff\xfe\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM), 4
	case starts("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM), 4
	case starts("\xff\xfe"):
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), 2
	case starts("\xfe\xff"):
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), 2
	case len(b) >= 4 && ascii(b[0]) && b[1] == 0 && ascii(b[2]) && b[3] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), 0
	case len(b) >= 4 && b[0] == 0 && ascii(b[1]) && b[2] == 0 && ascii(b[3]):
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), 0
	}
	return nil, 0
}

// Decode returns data as UTF-8 with no byte-order mark. Data that shows no
// sign of another encoding is returned as it is, valid or not.
func Decode(data []byte) []byte {
	enc, mark := sniff(data)
	if enc == nil {
		return data[mark:]
	}
	text, err := enc.NewDecoder().Bytes(data[mark:])
	if err != nil {
		return data // not text after all; the caller's parser will say so
	}
	return text
}

// Lines is Decode for formats made of lines: it also turns CRLF and CR into LF.
func Lines(data []byte) []byte {
	return bytes.ReplaceAll(bytes.ReplaceAll(Decode(data), []byte("\r\n"), []byte("\n")), []byte("\r"), []byte("\n"))
}

// TrimmedLines is Lines for formats in which no line ends in white space.
func TrimmedLines(data []byte) (text []byte) {
	for line := range bytes.Lines(bytes.TrimSpace(Lines(data))) {
		text = append(append(text, bytes.TrimRight(line, " \t\n")...), '\n')
	}
	return text
}

// NewReader is Decode for a stream.
func NewReader(r io.Reader) io.Reader {
	br := bufio.NewReader(r)
	// A short or failed read shows again on the caller's first Read.
	head, _ := br.Peek(4)
	enc, mark := sniff(head)
	_, _ = br.Discard(mark)
	if enc == nil {
		return br
	}
	return enc.NewDecoder().Reader(br)
}

// Read returns the decoded contents of a file.
func Read(path string) ([]byte, error) {
	data, err := os.ReadFile(path)
	return Decode(data), err
}
