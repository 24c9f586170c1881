package console

import (
	"html"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/transparency-dev/merkle/rfc6962"
	"github.com/transparency-dev/merkle/testonly"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/pkg/scitt"
)

func TestEachRungNamesTheEntriesOfItsHash(t *testing.T) {
	treeOf := func(first, last uint64) *testonly.Tree {
		tree := testonly.New(rfc6962.DefaultHasher)
		for i := first; i <= last; i++ {
			tree.AppendData([]byte{byte(i)})
		}
		return tree
	}
	for size := uint64(1); size <= 33; size++ {
		for index := range size {
			proof := scitt.InclusionProof{Index: index, Size: size}
			for _, hash := range testenv.Must(treeOf(0, size-1).InclusionProof(index, size)) {
				proof.Path = append(proof.Path, scitt.Hash(hash))
			}
			for _, r := range drawPath(proof).Rungs {
				if r.Hash != scitt.Hash(treeOf(r.First, r.Last).Hash()) || r.Left != (r.Last < index) {
					t.Fatalf("entry %d of %d has the rung %+v", index, size, r)
				}
			}
		}
	}
}

func TestScoresStayInTheirChart(t *testing.T) {
	values := []float64{0, 0.05, 0.85, 1}
	for _, limit := range values {
		for _, v := range values {
			for _, apart := range []time.Duration{0, time.Hour} {
				points := []api.Point{{Scores: api.Scores{CCS: limit}}, {Scores: api.Scores{CCS: v, Time: time.Time{}.Add(apart)}, Breach: "some"}}
				c := drawScores("", points, func(p api.Point) float64 { return p.CCS }, limit, atLeast)
				d := c.Dots[1]
				if inside := 0 <= d.X && d.X <= 1 && 0 <= d.Y && d.Y <= 1; !inside || d.Beyond != (d.Y > c.LimitY) {
					t.Errorf("%v against %v is drawn as %+v", v, limit, c)
				}
			}
		}
	}
}

func TestMarkUnsigned(t *testing.T) {
	value := jsontext.Value(`{"a":"note","note":{"x":[1,{"y":2}]},"proof":{"created":1,"value":2},"b":["note"],"created":3}`)
	testenv.OK(t, value.Indent(jsontext.WithIndent("  ")))
	var marked string
	for _, l := range markUnsigned(strings.Split(string(value), "\n"), []string{"note", "proof.created"}) {
		if l.Mark != "" {
			marked += strings.ReplaceAll(l.Text, " ", "")
		}
	}
	if want := `"note":{"x":[1,{"y":2}]},"created":1,`; marked != want {
		t.Errorf("marked %s, want %s", marked, want)
	}
}

func FuzzMarkUnsigned(f *testing.F) {
	f.Add(` {"a":[[],{},"}",{"\n":null}],"":{"a":1}} `)
	f.Fuzz(func(t *testing.T, text string) {
		if value := jsontext.Value(text); value.Indent(jsontext.WithIndent("  ")) == nil {
			lines := strings.Split(string(value), "\n")
			if !slices.EqualFunc(markUnsigned(lines, []string{"a"}), lines, func(l line, text string) bool { return l.Text == text }) {
				t.Errorf("the lines of %s changed", value)
			}
		}
	})
}

func FuzzUsersText(f *testing.F) {
	f.Add("a\u202eb\"'<&amp;\x00\xff")
	f.Add("/console/../\\other.example")
	f.Fuzz(func(t *testing.T, text string) {
		if shown := reveal(text); !utf8.ValidString(shown) || strings.ContainsFunc(shown, func(r rune) bool { return !strconv.IsPrint(r) && !strings.ContainsRune("\n\r\t", r) }) {
			t.Errorf("%q is shown as %q", text, shown)
		}
		// HTML cannot carry NUL or the C1 controls.
		carried := utf8.ValidString(text) && !strings.ContainsFunc(text, func(r rune) bool { return r == 0 || 0x80 <= r && r <= 0x9f })
		if got := html.UnescapeString(reveal(string(exact(text)))); carried && got != text {
			t.Errorf("%q is copied as %q", text, got)
		}
		if next := localPath(text); next != "/" && !strings.HasPrefix(next, "/console/") {
			t.Errorf("%q leads to %q", text, next)
		}
	})
}
