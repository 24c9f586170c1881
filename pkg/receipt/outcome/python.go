package outcome

import (
	"encoding/hex"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"

	"github.com/scittd/scittd/internal/base/jsontree"
)

// appendPython appends what Python makes of v with
// json.dumps(json.loads(v), sort_keys=True, separators=(",", ":")).
func appendPython(b []byte, v jsontree.Value) []byte {
	switch v.Kind {
	case jsontree.String:
		return appendPythonString(b, v.Text)
	case jsontree.Number:
		return append(b, pythonNumber(v.Text)...)
	case jsontree.Array:
		b = append(b, '[')
		for i, item := range v.Items {
			if i > 0 {
				b = append(b, ',')
			}
			b = appendPython(b, item)
		}
		return append(b, ']')
	case jsontree.Object:
		members := make([]*jsontree.Member, len(v.Members))
		for i := range members {
			members[i] = &v.Members[i]
		}
		slices.SortFunc(members, func(a, b *jsontree.Member) int { return strings.Compare(a.Name, b.Name) })
		b = append(b, '{')
		for i, m := range members {
			if i > 0 {
				b = append(b, ',')
			}
			b = appendPython(append(appendPythonString(b, m.Name), ':'), m.Value)
		}
		return append(b, '}')
	}
	return append(b, v.Text...)
}

func appendPythonString(b []byte, s string) []byte {
	const special, escapes = "\"\\\b\t\n\f\r", `"\btnfr`
	b = append(b, '"')
	for _, r := range s {
		if r >= ' ' && r <= '~' && r != '"' && r != '\\' {
			b = append(b, byte(r))
		} else if i := strings.IndexRune(special, r); i >= 0 {
			b = append(b, '\\', escapes[i])
		} else {
			for _, unit := range utf16.AppendRune(nil, r) {
				b = hex.AppendEncode(append(b, `\u`...), []byte{byte(unit >> 8), byte(unit)})
			}
		}
	}
	return append(b, '"')
}

// pythonNumber keeps an integer's digits, and writes a float as repr does.
func pythonNumber(text string) string {
	if text == "-0" {
		return "0"
	}
	if !strings.ContainsAny(text, ".eE") {
		return text
	}
	f, _ := strconv.ParseFloat(text, 64) // jsontree.Parse has checked it
	if size := max(f, -f); size != 0 && (size < 1e-4 || size >= 1e16) {
		return strconv.FormatFloat(f, 'e', -1, 64)
	}
	text = strconv.FormatFloat(f, 'f', -1, 64)
	if !strings.Contains(text, ".") {
		text += ".0"
	}
	return text
}
