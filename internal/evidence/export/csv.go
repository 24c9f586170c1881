package export

import (
	"context"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/scittd/scittd/api"
)

// byteOrderMark makes Excel read a CSV file as UTF-8.
const byteOrderMark = "\uFEFF"

// maxCell is well within the 32,767 UTF-16 units of one of Excel's cells.
const maxCell = 10_000

// formulaStart finds where a spreadsheet could see a formula: at the start of a
// cell, or after a semicolon, which in many locales is what parts cells.
var formulaStart = regexp.MustCompile(`(^|;)([\s\x{a0}\x{3000}"]*[=+\-@＝＋－＠])`)

// row returns one line of CSV, in which every cell is inert text.
func row(cells ...string) string {
	var b strings.Builder
	for i, cell := range cells {
		if i > 0 {
			b.WriteByte(',')
		}
		if cell = visible(cell); strings.ContainsAny(cell, "=+-@＝＋－＠") {
			cell = formulaStart.ReplaceAllString(cell, "$1'$2")
		}
		b.WriteString(`"` + strings.ReplaceAll(cell, `"`, `""`) + `"`)
	}
	return b.String() + "\r\n"
}

// visible spells out control characters. Unlike textfile.Printable it does not
// change with Unicode's releases, as a bundle's index must not.
func visible(text string) string {
	var b strings.Builder
	n := 0
	for _, r := range text {
		if n >= maxCell {
			return b.String() + "…"
		}
		if n++; unicode.IsControl(r) || '\u2028' <= r && r <= '\u202e' || '\u2066' <= r && r <= '\u2069' {
			fmt.Fprintf(&b, `\u%04x`, r)
			n += 5
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}

func timeCell(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339Nano)
}

// unlessZero leaves a cell empty for what does not apply.
func unlessZero[T bool | int64 | uint64](v T) string {
	var zero T
	if v == zero {
		return ""
	}
	return fmt.Sprint(v)
}

// columns returns the headings of the CSV, and an entry's cells under them.
func columns(e api.Entry) (headings, cells []string) {
	var ccs, decay string
	if f := e.Fingerprint; f != nil {
		ccs, decay = strconv.FormatFloat(f.CCS, 'f', -1, 64), strconv.FormatFloat(f.Decay, 'f', -1, 64)
	}
	for _, c := range [][2]string{
		{"index", fmt.Sprint(e.Index)}, {"id", e.ID}, {"registered_at", timeCell(e.RegisteredAt)}, {"feed", e.Feed}, {"issuer", e.Issuer},
		{"format", e.Format}, {"agent", e.Agent}, {"unverified", unlessZero(e.Unverified)}, {"claimed_agent", e.ClaimedAgent},
		{"principal", e.Principal}, {"action", e.Action}, {"status", e.Status}, {"risk", e.Risk}, {"time", timeCell(e.Time)},
		{"session", e.Session}, {"invocation", e.Invocation}, {"input_hash", e.InputHash}, {"output_hash", e.OutputHash},
		{"chain", e.Chain}, {"sequence", unlessZero(e.Sequence)}, {"co_signed", unlessZero(e.CoSigned)},
		{"lifecycle", strings.Join(e.Lifecycle, " ")}, {"ccs_score", ccs}, {"ghost_lexicon_decay", decay},
		{"flagged", unlessZero(e.Flagged)}, {"repeat_of", unlessZero(e.RepeatOf)}, {"policy", fmt.Sprint(e.Policy)},
	} {
		headings, cells = append(headings, c[0]), append(cells, c[1])
	}
	return headings, cells
}

// CSV writes a row for each entry, for a spreadsheet.
func (x Export) CSV(ctx context.Context, w io.Writer) (t Tally, _ error) {
	var text strings.Builder
	headings, _ := columns(api.Entry{})
	text.WriteString(byteOrderMark + row(headings...))
	for q := x.query(); ; text.Reset() {
		page, err := x.Source.Page(ctx, q)
		if err != nil {
			return t, err
		}
		for _, e := range page.Entries {
			_, cells := columns(e)
			text.WriteString(row(cells...))
			x.wrote(&t, e.Index)
		}
		if _, err := io.WriteString(w, text.String()); err != nil || page.Next == "" {
			return t, err
		}
		q.Cursor = page.Next
	}
}
