package secret

import (
	"bytes"
	"encoding/base64"
	"slices"
	"strings"

	"github.com/mr-tron/base58"
)

// findText finds a key in the forms that are text by nature.
func findText(text []byte) string {
	for i := 0; i+seedChars < len(text); i++ {
		if !startsText[text[i]] {
			continue
		}
		switch rest := text[i:]; rest[0] {
		case 'z', 'u':
			if (i == 0 || base64Value[text[i-1]] == nothing) && isMultibaseKey(rest) {
				return "a multibase private key"
			}
		default:
			if rest[1]|0x20 != 'e' || rest[2]|0x20 != 'y' {
				continue
			}
			if what := namedKey(text[:i], rest[3:]); what != "" {
				return what
			}
		}
	}
	if bytes.Contains(text, []byte("kty")) && hasPrivateJWK(text) {
		return "a private JWK"
	}
	return ""
}

var startsText = setOf("zukK")

// namedKey finds a key by what stands before and after the word "key".
func namedKey(before, after []byte) string {
	ends := func(s string) bool { return bytes.HasSuffix(before, []byte(s)) }
	starts := func(s string) bool { return bytes.HasPrefix(after, []byte(s)) }
	switch {
	case ends("PRIVATE ") && (starts("-----") || starts(" BLOCK-----")):
		if bytes.Contains(before[max(0, len(before)-40):], []byte("BEGIN ")) && hasBody(bytes.TrimPrefix(after, []byte(" BLOCK"))[len("-----"):]) {
			return "a PEM private key"
		}
	case ends("PRIVATE+") && starts("+") && hasNoteKey(after[1:]):
		return "a private key for signed notes"
	case namesPrivate(before) && isBareKey(assigned(trimEncoding(after))):
		return "what by its name is a raw private key"
	}
	return ""
}

// hasBody tells a PEM key from a mention of its label. Only headers may come between.
func hasBody(text []byte) bool {
	for line := range bytes.Lines(text[:min(len(text), 512)]) {
		line = bytes.TrimSpace(line)
		n := span(line, &base64Value)
		if len(line) > 0 && !bytes.HasPrefix(line[n:], []byte(": ")) {
			return n >= seedChars
		}
	}
	return false
}

// hasNoteKey reads what follows PRIVATE+KEY+: a name, a hash and the key, joined by pluses.
func hasNoteKey(text []byte) bool {
	name, rest, _ := bytes.Cut(text[:min(len(text), 512)], []byte("+"))
	return !bytes.ContainsAny(name, blanks+`"`) && span(rest, &base64Value) >= seedChars
}

func namesPrivate(before []byte) bool {
	before = bytes.TrimRight(before[max(0, len(before)-8):], "_- ")
	return slices.ContainsFunc([]string{"private", "priv", "secret"}, func(word string) bool {
		return len(before) >= len(word) && bytes.EqualFold(before[len(before)-len(word):], []byte(word))
	})
}

// trimEncoding passes the end of a name like privateKeyHex.
func trimEncoding(text []byte) []byte {
	name := bytes.TrimPrefix(text, []byte("_"))
	for _, word := range []string{"hex", "base64url", "base64", "b64", "base58", "seed"} {
		if len(name) >= len(word) && bytes.EqualFold(name[:len(word)], []byte(word)) {
			return name[len(word):]
		}
	}
	return text
}

// assigned returns the word that is given to a name which ends where text
// starts, in JSON, YAML, a shell or a program. It reads no more than the longest bare key.
func assigned(text []byte) []byte {
	const padding = blanks + `"'`
	text = bytes.TrimLeft(text[:min(len(text), 256)], padding)
	if len(text) == 0 || text[0] != ':' && text[0] != '=' {
		return nil
	}
	text = bytes.TrimLeft(text[1:], padding+"|>=") // or a block of YAML, or :=
	n := span(text, &base64Value)
	if n > 0 && bytes.HasPrefix(text[n:], []byte(" = ")) { // a type, and then the value
		text = bytes.TrimLeft(text[n+len(" = "):], padding)
		n = span(text, &base64Value)
	}
	if n < len(text) && text[n] == '.' { // a file's name
		return nil
	}
	return text[:n]
}

// isBareKey reports whether word could be 32 or 64 random bytes.
func isBareKey(word []byte) bool {
	if number := bytes.TrimPrefix(word, []byte("0x")); span(number, &hexValue) == len(number) {
		return (len(number) == 2*seedBytes || len(number) == 4*seedBytes) && len(bytes.Trim(number, "0")) > 0
	}
	// Two in five of a key's characters are of each case. Paths and phrases have far fewer.
	common := func(letters string) bool {
		n := 0
		for _, c := range word {
			if strings.IndexByte(letters, c) >= 0 {
				n++
			}
		}
		return n >= len(word)/7
	}
	return span(word, &base64Value) == len(word) && slices.Contains([]int{43, 44, 86, 87, 88}, len(word)) && common(upper) && common(lower)
}

// hasPrivateJWK reports whether one object has both a kty and a d.
func hasPrivateJWK(text []byte) bool {
	const hasType, hasD = 1, 2
	var objects [256]byte // by depth, which may wrap around
	var depth uint8
	for i, c := range text {
		startsName := i == 0 || base64Value[text[i-1]] == nothing
		switch {
		case c == '{':
			depth++
			objects[depth] = 0
		case c == '}':
			depth--
		case c == 'k' && startsName && bytes.HasPrefix(text[i:], []byte("kty")) && len(assigned(text[i+3:])) > 0:
			objects[depth] |= hasType
		case c == 'd' && startsName && len(assigned(text[i+1:])) >= seedChars-1:
			objects[depth] |= hasD
		}
		if objects[depth] == hasType|hasD {
			return true
		}
	}
	return false
}

// privateCodecs gives the sizes of the keys whose multicodec is this byte and
// then 0x26: Ed25519, secp256k1, X25519, P-256, P-384 and P-521.
var privateCodecs = map[byte][]int{0x80: {32, 64}, 0x81: {32}, 0x82: {32}, 0x86: {32}, 0x87: {48}, 0x88: {66}}

func isMultibaseKey(text []byte) bool {
	const longest = 100
	word := text[1 : 1+span(text[1:min(len(text), longest)], &base64Value)]
	if len(word) < seedChars || strings.HasPrefix(string(word), "6Mk") { // the commonest public key is not worth decoding
		return false
	}
	decode := base58.Decode
	if text[0] == 'u' {
		decode = base64.RawURLEncoding.DecodeString
	}
	key, err := decode(string(word))
	return err == nil && key[1] == 0x26 && slices.Contains(privateCodecs[key[0]], len(key)-2)
}
