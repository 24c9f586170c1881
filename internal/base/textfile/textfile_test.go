package textfile

import (
	"bytes"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func TestEveryEncodingGivesTheSameText(t *testing.T) {
	const want = `{"name":"résumé 🚀"}`
	for name, enc := range map[string]encoding.Encoding{
		"UTF-8":             unicode.UTF8,
		"UTF-8 with mark":   unicode.UTF8BOM,
		"UTF-16LE":          unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":          unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16LE unmarked": unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE unmarked": unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"UTF-32LE":          utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
		"UTF-32BE":          utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	} {
		saved, err := enc.NewEncoder().Bytes([]byte(want))
		if err != nil {
			t.Fatal(err)
		}
		if got := Decode(saved); string(got) != want {
			t.Errorf("%s: Decode = %q", name, got)
		}
		got, err := io.ReadAll(NewReader(iotest.OneByteReader(bytes.NewReader(saved))))
		if err != nil || string(got) != want {
			t.Errorf("%s: NewReader gave %q, %v", name, got, err)
		}
	}
}

func TestBinaryIsLeftAlone(t *testing.T) {
	data := []byte("\xd2\x84\x43\xa1\x01\x26\xff")
	if got := Decode(data); !bytes.Equal(got, data) {
		t.Errorf("Decode = %x", got)
	}
}

func TestPrintable(t *testing.T) {
	got := Printable("é \"x\"\x1b[2J\n\u202e\xff")
	if want := `é "x"\x1b[2J\n\u202e\xff`; got != want {
		t.Errorf("Printable = %s, want %s", got, want)
	}
	if got := Quote(strings.Repeat("é", 500)); len([]rune(got)) != 123 {
		t.Errorf("Quote kept %d characters", len([]rune(got)))
	}
}
