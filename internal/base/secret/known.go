package secret

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"encoding/base64"
	"encoding/hex"
)

// Holds reports whether data holds the bare bytes of key, as they are, in hex or
// in base64. Unlike [Find], it needs no structure and no name to go by.
func Holds(data []byte, key crypto.Signer) bool {
	var bare []byte
	switch key := key.(type) {
	case ed25519.PrivateKey:
		bare = key.Seed()
	case *ecdsa.PrivateKey:
		bare, _ = key.Bytes() // it fails only for curves that are not used here
	}
	if bare == nil {
		return false
	}
	text := make([]byte, 0, len(data))
	for _, c := range unescape(data) {
		if base64Value[c] != nothing {
			text = append(text, c)
		}
	}
	whole := bare[:len(bare)/3*3] // the last character of base64 depends on what follows
	return bytes.Contains(data, bare) ||
		bytes.Contains(text, base64.RawStdEncoding.AppendEncode(nil, whole)) ||
		bytes.Contains(text, base64.RawURLEncoding.AppendEncode(nil, whole)) ||
		bytes.Contains(bytes.ToLower(text), hex.AppendEncode(nil, bare))
}
