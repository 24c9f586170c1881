package secret

import (
	"bytes"
	"iter"
)

// findBinary finds a key in DER, in CBOR or in OpenSSH's own form.
func findBinary(data []byte) string {
	// In DER a key has its version, an integer of one byte, two to four bytes in.
	for at := range places(data, "\x02\x01") {
		for start := max(0, at-4); start <= at-2; start++ {
			if what := derKey(data[start:]); what != "" {
				return what
			}
		}
	}
	// In CBOR it has a byte string at the label -4.
	if bytes.Contains(data, []byte("\x23\x58")) || bytes.Contains(data, []byte("\x23\x59")) {
		for i, c := range data {
			if c >= 0xa3 && c <= 0xac && isCOSEKey(data[i:]) { // a map of three to twelve members
				return "a private COSE_Key"
			}
		}
	}
	if bytes.Contains(data, []byte("openssh-key-v1\x00\x00\x00\x00")) {
		return "an OpenSSH private key"
	}
	return ""
}

// places yields each index at which mark stands in data.
func places(data []byte, mark string) iter.Seq[int] {
	return func(yield func(int) bool) {
		for at := 0; ; at++ {
			i := bytes.Index(data[at:], []byte(mark))
			if at += i; i < 0 || !yield(at) {
				return
			}
		}
	}
}

const derInteger, derOctets, derOID, derSequence = 0x02, 0x04, 0x06, 0x30

// derHeader returns the stated length of an element with this tag, and the data
// from its content on. The length is -1 if there is no such element.
func derHeader(b []byte, tag byte) (length int, rest []byte) {
	switch {
	case len(b) < 4 || b[0] != tag:
	case b[1] < 0x80:
		return int(b[1]), b[2:]
	case b[1] == 0x81:
		return int(b[2]), b[3:]
	case b[1] == 0x82:
		return int(b[2])<<8 | int(b[3]), b[4:]
	}
	return -1, nil
}

// derKey names the key that b starts with. All three forms are a sequence that
// opens with a version. The header alone, which programs quote, is no key.
func derKey(b []byte) string {
	total, b := derHeader(b, derSequence)
	if total < seedBytes || len(b) < seedBytes || b[0] != derInteger || b[1] != 1 || b[2] > 1 {
		return ""
	}
	b = b[3:]
	if n, algorithm := derHeader(b, derSequence); n > 0 && n < len(algorithm) && algorithm[0] == derOID {
		if size, key := derHeader(algorithm[n:], derOctets); size >= seedBytes && n+size < total && len(key) >= seedBytes {
			return "a PKCS #8 private key"
		}
	}
	if n, key := derHeader(b, derOctets); n >= 28 && n <= 66 && n <= len(key) {
		// The curve or the public key may follow.
		if total == 5+n || total > 5+n && n < len(key) && key[n]&^1 == 0xa0 {
			return "a SEC 1 private key"
		}
	}
	if n, modulus := derHeader(b, derInteger); n >= 64 && 3*n < total && n < len(modulus) && modulus[n] == derInteger {
		return "a PKCS #1 private key"
	}
	return ""
}

const cborUint, cborNegative, cborBytes, cborText, cborArray, cborSimple = 0, 1, 2, 3, 4, 7

// cborItem reads an item that a COSE_Key can hold, and returns its major type
// and argument. With any other, rest is nil.
func cborItem(b []byte) (major byte, n int, rest []byte) {
	if len(b) == 0 {
		return 0, 0, nil
	}
	major, n, rest = b[0]>>5, int(b[0]&31), b[1:]
	switch {
	case n == 24 && len(rest) >= 1:
		n, rest = int(rest[0]), rest[1:]
	case n == 25 && len(rest) >= 2:
		n, rest = int(rest[0])<<8|int(rest[1]), rest[2:]
	case n >= 24:
		return 0, 0, nil
	}
	switch major {
	case cborUint, cborNegative, cborSimple:
		return major, n, rest
	case cborBytes, cborText, cborArray: // key_ops has items of one byte
		if n <= len(rest) {
			return major, n, rest[n:]
		}
	}
	return 0, 0, nil
}

// isCOSEKey reports whether b starts with an OKP, EC2 or RSA key that has its d.
func isCOSEKey(b []byte) bool {
	const labelType, labelCurve, labelRSAD, labelD = 0x01, 0x20, 0x22, 0x23
	var keyType, curve, d, rsaD int
	members := b[0] & 31
	for b = b[1:]; members > 0; members-- {
		labelMajor, _, value := cborItem(b)
		major, n, rest := cborItem(value)
		if rest == nil || labelMajor > cborNegative && labelMajor != cborText {
			return false
		}
		switch label := b[0]; {
		case label == labelType && major == cborUint:
			keyType = n
		case label == labelCurve && major == cborUint:
			curve = n
		case label == labelD && major == cborBytes:
			d = n
		case label == labelRSAD && major == cborBytes:
			rsaD = n
		}
		b = rest
	}
	if keyType == 3 {
		return rsaD >= 127 && d >= 63 && d < rsaD // here the second is a prime
	}
	return (keyType == 1 || keyType == 2) && curve >= 1 && curve <= 8 && d >= seedBytes-1 && d <= 66
}
