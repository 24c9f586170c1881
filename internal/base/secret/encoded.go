package secret

import (
	"bytes"
	"encoding/hex"
	"strings"
)

const (
	digits  = "0123456789"
	upper   = "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
	lower   = "abcdefghijklmnopqrstuvwxyz"
	blanks  = " \t\r\n"
	nothing = 0xff // the value of a character that is not in an alphabet
)

var (
	base64Value = valuesOf(upper+lower+digits+"+/", upper+lower+digits+"-_")
	hexValue    = valuesOf(digits+"abcdef", digits+"ABCDEF")
	isBlank     = setOf(blanks)
	partsHex    = setOf(blanks + ":")
)

func setOf(chars string) (set [256]bool) {
	for i := range len(chars) {
		set[chars[i]] = true
	}
	return set
}

func valuesOf(alphabets ...string) (values [256]byte) {
	for i := range values {
		values[i] = nothing
	}
	for _, alphabet := range alphabets {
		for i := range len(alphabet) {
			values[alphabet[i]] = byte(i)
		}
	}
	return values
}

// span returns how many characters at the start of text are in an alphabet.
func span(text []byte, alphabet *[256]byte) int {
	for i, c := range text {
		if alphabet[c] == nothing {
			return i
		}
	}
	return len(text)
}

// unescape returns the ASCII that data spells in UTF-16, in UTF-32, or in JSON
// strings however deeply nested.
func unescape(data []byte) []byte {
	if bytes.IndexByte(data, 0) >= 0 {
		data = bytes.ReplaceAll(data, []byte{0}, nil)
	}
	if bytes.IndexByte(data, '\\') < 0 {
		return data
	}
	text := make([]byte, 0, len(data))
	for i := 0; i < len(data); i++ {
		c := data[i]
		if c == '\\' {
			continue
		}
		if i > 0 && data[i-1] == '\\' {
			var code [1]byte
			if strings.IndexByte("nrt", c) >= 0 {
				c = '\n'
			} else if bytes.HasPrefix(data[i:], []byte("u00")) && i+5 <= len(data) {
				if _, err := hex.Decode(code[:], data[i+3:i+5]); err == nil {
					c, i = code[0], i+4
				}
			}
		}
		text = append(text, c)
	}
	return text
}

// findInBase64 looks into each run of base64, which may be wrapped and indented.
// Other text may be joined on in front, so it tries every alignment.
func findInBase64(text []byte, layers int) string {
	var decoded []byte
	for start := 0; start+seedChars <= len(text); {
		end := start + span(text[start:], &base64Value)
		for end > start && end < len(text) && (text[end] == '\n' || text[end] == '\r') {
			end = len(text) - len(bytes.TrimLeft(text[end:], blanks))
			end += span(text[end:], &base64Value)
		}
		for skip := 0; skip < 4 && end-start-skip >= shortestBase64; skip++ {
			decoded = appendDecoded(decoded[:0], text[start:end], &base64Value, 6, skip)
			if what := find(decoded, layers); what != "" {
				return what
			}
		}
		start = end + 1
	}
	return ""
}

// The shortest encoded key is a bare SEC 1 one.
const shortestKey, shortestBase64 = 39, 52

// findInHex looks into each run of hex, whose digits may stand in groups.
func findInHex(text []byte, layers int) string {
	var decoded []byte
	// A run that is long enough covers one of these places.
	for at := 2*shortestKey - 1; at < len(text); at += 2 * shortestKey {
		start, end := at, at
		for end < len(text) && (hexValue[text[end]] != nothing || partsHex[text[end]]) {
			end++
		}
		for end > at && start > 0 && (hexValue[text[start-1]] != nothing || partsHex[text[start-1]]) {
			start--
		}
		for skip := 0; skip < 2 && end-start >= 2*shortestKey; skip++ {
			decoded = appendDecoded(decoded[:0], text[start:end], &hexValue, 4, skip)
			if what := find(decoded, layers); what != "" {
				return what
			}
		}
		at = end
	}
	return ""
}

// appendDecoded decodes the characters of run that are in an alphabet of so many
// bits, less the first few.
func appendDecoded(b, run []byte, alphabet *[256]byte, bits uint, skip int) []byte {
	if cap(b) < len(run) {
		b = make([]byte, 0, max(len(run), 128))
	}
	var held, count uint
	for _, c := range run {
		switch value := alphabet[c]; {
		case value == nothing:
		case skip > 0:
			skip--
		default:
			if held, count = held<<bits|uint(value), count+bits; count >= 8 {
				count -= 8
				b = append(b, byte(held>>count))
			}
		}
	}
	return b
}
