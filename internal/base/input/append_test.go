package input

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/scittd/scittd/internal/testenv"
)

func TestAppend(t *testing.T) {
	for name, c := range map[string]struct{ before, last, after string }{
		"empty":            {"", "", "{}\n"},
		"lines":            {"{\"a\":1}\n{\"a\":2}\n", `{"a":2}`, "{\"a\":1}\n{\"a\":2}\n{}\n"},
		"no final newline": {"{\"a\":1}\n{\"a\":2}", `{"a":2}`, "{\"a\":1}\n{\"a\":2}\n{}\n"},
		"BOM and CRLF":     {"\ufeff{\"a\":1}\r\n{\"a\":2}\r\n\r\n", `{"a":2}`, "\ufeff{\"a\":1}\r\n{\"a\":2}\r\n\r\n{}\n"},
		"pretty":           {"{\n  \"a\": 1\n}", "{\n  \"a\": 1\n}", "{\n  \"a\": 1\n}\n{}\n"},
		"array":            {"[\n{\"a\":1},\n{\"a\":2}\n]\n", `{"a":2}`, "[\n{\"a\":1},\n{\"a\":2},\n{}\n]\n"},
		"empty array":      {"[]", "", "[\n{}\n]\n"},
		"UTF-16":           {"\xfe\xff\x00{\x00}\x00\n\x00{\x00 \x00}", "{ }", "{}\n{ }\n{}\n"},
	} {
		t.Run(name, func(t *testing.T) {
			path := filepath.Join(t.TempDir(), "chain")
			testenv.OK(t, os.WriteFile(path, []byte(c.before), 0o600))
			testenv.WantError(t, Append(t.Context(), path, func([]byte) ([]byte, error) { return nil, errors.New("declined") }), "declined")
			if got := string(testenv.File(t, path)); got != c.before {
				t.Errorf("a failure left %q", got)
			}
			testenv.OK(t, Append(t.Context(), path, func(last []byte) ([]byte, error) {
				if string(last) != c.last {
					t.Errorf("the last document is %q, want %q", last, c.last)
				}
				return []byte("{}"), nil
			}))
			if got := string(testenv.File(t, path)); got != c.after {
				t.Errorf("got %q, want %q", got, c.after)
			}
			if mode := testenv.Must(os.Stat(path)).Mode(); mode != 0o600 {
				t.Errorf("the mode became %v", mode)
			}
		})
	}
}

func TestAppendRefusesAnOpenArray(t *testing.T) {
	path := filepath.Join(t.TempDir(), "chain")
	testenv.OK(t, os.WriteFile(path, []byte("[\n{\"a\":1},\n{\"a\":2}\n"), 0o600))
	testenv.WantError(t, Append(t.Context(), path, func([]byte) ([]byte, error) { return []byte("{}"), nil }), "not closed")
}
