package cli

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/term"

	"github.com/scittd/scittd/internal/base/textfile"
)

// JSON writes v on one line, so that several make JSON Lines.
func JSON[T any](w io.Writer, v T) error {
	data, err := json.Marshal(v, json.Deterministic(true), jsontext.AllowInvalidUTF8(true))
	if err == nil {
		_, err = w.Write(append(escapeUnprintable(data), '\n'))
	}
	return err
}

// escapeUnprintable escapes what JSON allows in a string but a terminal acts on.
func escapeUnprintable(data []byte) []byte {
	unprintable := func(r rune) bool { return r > '~' && !strconv.IsPrint(r) }
	if !bytes.ContainsFunc(data, unprintable) {
		return data
	}
	var escaped []byte
	for _, r := range string(data) {
		if !unprintable(r) {
			escaped = utf8.AppendRune(escaped, r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			escaped = fmt.Appendf(escaped, `\u%04x`, unit)
		}
	}
	return escaped
}

// Raw writes data byte for byte, except that on a terminal it escapes whatever
// would act on it.
func Raw(w io.Writer, data []byte) error {
	if !isTerminal(w) {
		_, err := w.Write(data)
		return err
	}
	for line := range bytes.Lines(data) {
		Linef(w, "%s", bytes.TrimRight(line, "\r\n"))
	}
	return nil
}

func isTerminal(w io.Writer) bool {
	f, ok := w.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

// Linef writes one line, in which nothing can act on the terminal.
func Linef(w io.Writer, format string, args ...any) {
	fmt.Fprintln(w, textfile.Printable(fmt.Sprintf(format, args...)))
}

// A Table aligns columns of untrusted text.
type Table struct{ w *tabwriter.Writer }

// NewTable starts a table, with a row of headings if there are any.
func NewTable(w io.Writer, headings ...string) Table {
	t := Table{tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)}
	if len(headings) > 0 {
		t.Row(headings...)
	}
	return t
}

// Row adds a row.
func (t Table) Row(cells ...string) {
	safe := make([]string, len(cells))
	for i, cell := range cells {
		safe[i] = textfile.Printable(cell)
	}
	fmt.Fprintln(t.w, strings.Join(safe, "\t"))
}

// Field adds a row of a name and its value, unless the value is empty.
func (t Table) Field(name, value string) {
	if value != "" {
		t.Row(name, value)
	}
}

// Flush writes the rows added so far.
func (t Table) Flush() error { return t.w.Flush() }

// Short cuts the middle out of a long name, such as a DID, for a table.
func Short(name string) string {
	if runes := []rune(name); len(runes) > 36 {
		return string(runes[:22]) + "…" + string(runes[len(runes)-8:])
	}
	return name
}

// Time formats a time for people, or gives "" for the zero time.
func Time(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339)
}
