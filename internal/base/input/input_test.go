package input

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/scittd/scittd/internal/testenv"
)

func TestDocuments(t *testing.T) {
	for text, want := range map[string]string{
		"":                                     ``,
		"{\"a\":1}\r\n\r\n{\"b\":\"}\\\"\"}":   `1:{"a":1} 3:{"b":"}\""}`,
		"[\n {\"a\":[{}]},\n {\"b\":2}\n]":     `2:{"a":[{}]} 3:{"b":2}`,
		"{\n\"a\":\n{}\n}\n{\n}":               `1:{"a":{}} 5:{}`,
		"{\"a\":\"cut\n{\"b\":2}":              `1:{"a":"cut 2:{"b":2}`,
		"{\"a\":1,\n{\"b\":2}":                 `1:{"a":1, 2:{"b":2}`,
		"{\"a\":\"cut\r{}\r\r{\r\"b\":\r{}}":   `1:{"a":"cut 2:{} 4:{"b":{}}`,
		"oops {\n{}":                           `1:oops{ 2:{}`,
		"\xef\xbb\xbf{}\n\xef\xbb\xbf{}":       `1:{} 2:{}`,
		"\xff\xfe{\x00}\x00\n\x00{\x00}\x00":   `1:{} 2:{}`,
		"[{},\n":                               `1:{} 2:error`,
		"{\n \"a\": 1\n{\n \"b\": \"\\\\\"\n}": `1:{"a":1 3:{"b":"\\"}`,
	} {
		var got []string
		for doc := range Documents(strings.NewReader(text)) {
			if doc.Err != nil {
				doc.Data = []byte("error")
			}
			got = append(got, fmt.Sprintf("%d:%s", doc.Line, bytes.Join(bytes.Fields(doc.Data), nil)))
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%q: got %s, want %s", text, got, want)
		}
	}
}

// Looking back over the first line at each of the others would take a quarter of an hour.
func TestDocumentsInLinearTime(t *testing.T) {
	const lines = 2_000_000
	text := `{"a":"` + strings.Repeat("x", 8*lines) + `","b":[` + strings.Repeat("\n{},", lines) + "{}]}"
	if docs := slices.Collect(Documents(strings.NewReader(text))); len(docs) != 1 || string(docs[0].Data) != text {
		t.Errorf("got %d documents, want the one", len(docs))
	}
}

func TestPaths(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, name := range []string{"d/b", "d/a/c", "d/.hidden", "d/.git/x", "empty/.keep"} {
		testenv.OK(t, os.MkdirAll(filepath.Dir(name), 0o700))
		testenv.OK(t, os.WriteFile(name, nil, 0o600))
	}
	var got []string
	for path, err := range Paths([]string{"d", "-", "empty"}) {
		got = append(got, fmt.Sprint(filepath.ToSlash(path), " ", err != nil))
	}
	if want := []string{"d/a/c false", "d/b false", "- false", "empty true"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func FuzzDocuments(f *testing.F) {
	f.Add([]byte("[{\"a\":\"\\\"\"},\n{\"b\":\n{}"))
	f.Add([]byte("\xef\xbb\xbf{}\r\n\xef\xbb\xbfjunk\r{\"cut\n {}"))
	f.Fuzz(func(t *testing.T, data []byte) {
		line := 1
		for doc := range Documents(bytes.NewReader(data)) {
			if doc.Line < line || doc.Err == nil && len(doc.Data) == 0 {
				t.Fatalf("%q gave %+v after line %d", data, doc, line)
			}
			line = doc.Line
			if mark, ok := UTF8(data); ok && doc.Err == nil && !bytes.HasPrefix(data[int64(mark)+doc.Offset:], doc.Data) {
				t.Fatalf("%q does not have %q at %d", data, doc.Data, doc.Offset)
			}
		}
	})
}
