package cli

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/scittd/scittd/internal/textfile"
)

// JSON writes v on one line, so that several make JSON Lines.
func JSON[T any](w io.Writer, v T) error {
	data, err := json.Marshal(v, json.Deterministic(true), jsontext.AllowInvalidUTF8(true))
	if err == nil {
		_, err = w.Write(append(data, '\n'))
	}
	return err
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

// Count returns a number with its noun.
func Count[N int | int64 | uint64](n N, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return fmt.Sprintf("%d %s", n, many)
}
