package export

import (
	"encoding/csv"
	"strings"
	"testing"
	"unicode/utf16"
)

func FuzzRow(f *testing.F) {
	for _, seed := range []string{"=1", `x;"=1`, ";;-", "\r@", "\xff", strings.Repeat(";=", 20_000), strings.Repeat("😀", 20_000)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		line := row("first", text)
		cells, err := csv.NewReader(strings.NewReader(line)).Read()
		if err != nil || len(cells) != 2 || len(utf16.Encode([]rune(cells[1]))) > 32_767 || strings.ContainsAny(cells[1], "\t\r\n") {
			t.Fatalf("%q reads as %q: %v", line, cells, err)
		}
		for cell := range strings.SplitSeq(cells[1], ";") {
			if strings.IndexAny(strings.TrimLeft(cell, ` "`), "=+-@") == 0 {
				t.Errorf("%q could be a formula", cell)
			}
		}
	})
}
