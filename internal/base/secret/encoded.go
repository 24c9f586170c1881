package secret

import (
	"bytes"
	"encoding/hex"
	"iter"
	"slices"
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
	inBase64    = setOf(upper + lower + digits + "+/-_" + blanks)
	inHex       = setOf(digits + "abcdefABCDEF:" + blanks)
	isText      = setOf(upper + lower + digits + blanks + "\x00!\"#$%&'()*+,-./:;<=>?@[\\]^_`{|}~")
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

// unescape returns the ASCII that data spells in UTF-16, in UTF-32, in a URL, or
// in JSON strings however deeply nested.
func unescape(data []byte) []byte {
	if bytes.IndexByte(data, 0) >= 0 {
		data = bytes.ReplaceAll(data, []byte{0}, nil)
	}
	if !bytes.ContainsAny(data, `\%`) {
		return data
	}
	text := make([]byte, 0, len(data))
	for i := 0; i < len(data); i++ {
		c := data[i]
		if c == '\\' {
			continue
		}
		var code [1]byte
		if c == '%' && i+3 <= len(data) {
			// URLs escape no letters or digits, so those may be a key's own.
			if _, err := hex.Decode(code[:], data[i+1:i+3]); err == nil && strings.IndexByte(blanks+`+/=:",{}|>`, code[0]) >= 0 {
				c, i = code[0], i+2
			}
		} else if i > 0 && data[i-1] == '\\' {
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

// runs yields each longest stretch of data, of at least n bytes, that is in a set.
// Since such a stretch covers every nth place, most bytes are never looked at.
func runs(data []byte, set *[256]bool, n int) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for at := n - 1; at < len(data); at += n {
			if !set[data[at]] {
				continue
			}
			start := at
			for start > 0 && set[data[start-1]] {
				start--
			}
			for at < len(data) && set[data[at]] {
				at++
			}
			if at-start >= n && !yield(data[start:at]) {
				return
			}
		}
	}
}

// hasText reports whether data has enough ASCII in one place to spell a key.
func hasText(data []byte) bool {
	for range runs(data, &isText, seedChars) {
		return true
	}
	return false
}

// shortestKey is the size of a bare SEC 1 key.
const shortestKey = 39

// findInBase64 looks into each run of base64, which may be wrapped and indented.
// Other text may be joined on in front, so it tries every alignment.
func findInBase64(text []byte, layers int) string {
	var values, decoded []byte
	for run := range runs(text, &inBase64, shortestKey*4/3) {
		if span(run, &hexValue) == len(run) {
			continue // a hash, most likely, and no key's base64
		}
		values = appendValues(values[:0], run, &base64Value)
		for skip := 0; skip < 4 && len(values)-skip >= shortestKey*4/3; skip++ {
			decoded = slices.Grow(decoded[:0], len(values)+3)
			v := values[skip:]
			for ; len(v) >= 4; v = v[4:] {
				decoded = append(decoded, v[0]<<2|v[1]>>4, v[1]<<4|v[2]>>2, v[2]<<6|v[3])
			}
			for i := 1; i < len(v); i++ {
				decoded = append(decoded, v[i-1]<<(2*i)|v[i]>>(6-2*i))
			}
			if what := find(decoded, layers); what != "" {
				return what
			}
		}
	}
	return ""
}

// findInHex is [findInBase64] for hex, whose digits may stand in groups.
func findInHex(text []byte, layers int) string {
	var values, decoded []byte
	for run := range runs(text, &inHex, shortestKey*2) {
		values = appendValues(values[:0], run, &hexValue)
		for skip := range min(2, len(values)) {
			decoded = slices.Grow(decoded[:0], len(values)/2)
			for v := values[skip:]; len(v) >= 2; v = v[2:] {
				decoded = append(decoded, v[0]<<4|v[1])
			}
			if what := find(decoded, layers); what != "" {
				return what
			}
		}
	}
	return ""
}

// appendValues appends the values of the characters that are in an alphabet.
func appendValues(values, run []byte, alphabet *[256]byte) []byte {
	values = slices.Grow(values, len(run))
	for _, c := range run {
		if alphabet[c] != nothing {
			values = append(values, alphabet[c])
		}
	}
	return values
}
