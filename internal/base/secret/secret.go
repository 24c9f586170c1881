// Package secret finds private keys, to keep them out of a log that never forgets.
//
// It goes by structure, and so cannot tell a bare Ed25519 or X25519 key, which
// is 32 random bytes, from a hash. Such a key is found only under a name that
// gives it away: a member's, or with [FindInFile] a file's. Nor does it look into
// compressed or encrypted data. It guards against mistakes, not against
// someone who means to publish a key.
package secret

import (
	"bytes"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/scittd/scittd/internal/base/textfile"
)

const (
	// seedBytes is the size of the shortest key, and seedChars that in base64.
	seedBytes, seedChars = 32, 43
	// maxLayers is how many encodings may lie one inside another.
	maxLayers = 2
	// Data is read in windows, which overlap by more than the longest key.
	window, overlap = 256 << 10, 16 << 10
)

// Find returns what kind of private key data holds, such as "a PKCS #8 private
// key", or "" if it holds none. The key may be anywhere in data: as it is, in
// UTF-16, escaped in JSON or a URL, or in hex or base64. Time is linear in len(data).
func Find(data []byte) (what string) {
	for row := range overflowingRows(data) {
		if what = findInWindows(row); what != "" {
			return what
		}
	}
	return findInWindows(data)
}

func findInWindows(data []byte) string {
	for ; len(data) > window; data = data[window-overlap:] {
		if what := find(data[:window], maxLayers); what != "" {
			return what
		}
	}
	return find(data, maxLayers)
}

func find(data []byte, layers int) string {
	if what := findBinary(data); what != "" || !hasText(data) {
		return what
	}
	text := unescape(data)
	if what := findText(text); what != "" || layers == 0 {
		return what
	}
	if what := findInBase64(text, layers-1); what != "" {
		return what
	}
	return findInHex(text, layers-1)
}

// FindInFile is [Find] for the whole of a file. It also takes for a key a file
// that is named like one and has the size of one, such as forensic.key.
func FindInFile(path string, data []byte) (what string) {
	if what = Find(data); what == "" && namedLikeKey(path) && sizedLikeKey(data) {
		return "what by its name and size is a raw private key"
	}
	return what
}

func namedLikeKey(path string) bool {
	name := strings.ToLower(filepath.Base(path))
	has := func(part string) bool { return strings.Contains(name, part) }
	return slices.ContainsFunc([]string{"key", "seed", "secret", "priv", ".sk", ".pem", "25519"}, has) &&
		!slices.ContainsFunc([]string{".pub", "-pub", "_pub", "pubkey", "public", ".sha", ".sig"}, has)
}

// sizedLikeKey knows a seed, and a seed followed by its public key.
func sizedLikeKey(data []byte) bool {
	if len(data) > 1<<10 {
		return false
	}
	if (len(data) == seedBytes || len(data) == 2*seedBytes) && !utf8.Valid(data) {
		return true
	}
	text := bytes.Join(bytes.Fields(textfile.Decode(data)), nil)
	return isBareKey(bytes.TrimRight(text, "="))
}
