package verifier

import (
	"cmp"
	"crypto/x509"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/scittd/scittd/internal/base/strictcbor"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/pkg/identity"
)

// A headerItem is one member of a header. It has a value, or items of its own.
type headerItem struct {
	Label string       `json:"label,omitempty"`
	Name  string       `json:"name,omitempty"`
	Value string       `json:"value,omitempty"`
	Items []headerItem `json:"items,omitempty"`
}

// A labelTable says what the labels of one kind of map mean.
type labelTable map[string]struct {
	name string
	// show returns "" for a value that is not of the expected form.
	show  func(item []byte) string
	inner labelTable
}

func coseLabels() labelTable {
	claims := labelTable{
		"1": {name: "iss"}, "2": {name: "sub"}, "3": {name: "aud"}, "7": {name: "cti"}, "8": {name: "cnf"},
		"4": {name: "exp", show: showEpoch}, "5": {name: "nbf", show: showEpoch}, "6": {name: "iat", show: showEpoch},
	}
	proofs := labelTable{
		"-1": {name: "inclusion", show: showProofs("tree size %d, leaf index %d, path %x")},
		"-2": {name: "consistency", show: showProofs("from size %d to size %d, path %x")},
	}
	hashes := showNamed(map[int64]string{-16: "SHA-256", -43: "SHA-384", -44: "SHA-512"})
	trees := showNamed(map[int64]string{1: "RFC9162_SHA256", 2: "CCF"})
	return labelTable{
		"1": {name: "alg", show: showAlgorithm}, "2": {name: "crit"}, "3": {name: "content type"}, "4": {name: "kid"},
		"13": {name: "kcwt"}, "14": {name: "kccs"}, "15": {name: "CWT claims", inner: claims}, "16": {name: "typ"},
		"32": {name: "x5bag", show: showCertificates}, "33": {name: "x5chain", show: showCertificates}, "34": {name: "x5t"}, "35": {name: "x5u"},
		"258": {name: "payload hash alg", show: hashes}, "259": {name: "preimage content type"}, "260": {name: "payload location"},
		"391": {name: "issuer"}, "392": {name: "feed"}, "393": {name: "reg_info"}, "394": {name: "receipts", show: showAttached},
		"395": {name: "vds", show: trees}, "396": {name: "proofs", inner: proofs},
		"-111": {name: "draft vds", show: trees}, "-222": {name: "draft proofs", inner: proofs},
		"-70000": {name: "reg_info"}, "-70001": {name: "fingerprint"}, "-70002": {name: "tree size"},
		"-70003": {name: "policy index"}, "-70004": {name: "replaces policy"}, "-70005": {name: "log keys"},
	}
}

// describeMap lists a map's members: numbers in order of size, then text.
// Anything but a map is one item with no label.
func describeMap(encoded []byte, labels labelTable) []headerItem {
	members, err := strictcbor.Decode[map[any]cbor.RawMessage](encoded, strictcbor.Map)
	if len(encoded) == 0 {
		return nil
	} else if err != nil {
		return []headerItem{{Value: showCBOR(encoded)}}
	}
	var items []headerItem
	for key, value := range members {
		item := headerItem{Label: fmt.Sprint(key)}
		if text, ok := key.(string); ok {
			item.Label = strconv.Quote(text)
		}
		meaning := labels[item.Label]
		if item.Name = meaning.name; meaning.show != nil {
			item.Value = meaning.show(value)
		}
		if item.Value == "" && strictcbor.TypeOf(value) == strictcbor.Map {
			item.Items = describeMap(value, meaning.inner)
		}
		if item.Value == "" && item.Items == nil {
			item.Value = showCBOR(value)
		}
		items = append(items, item)
	}
	rank := func(item headerItem) uint64 {
		n, err := strconv.ParseInt(item.Label, 10, 64)
		if err != nil {
			return 1 << 63
		}
		return uint64(max(n, -n))
	}
	slices.SortFunc(items, func(a, b headerItem) int { return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(a.Label, b.Label)) })
	return items
}

func cborBytes(item []byte) ([]byte, bool) {
	var content []byte
	ok := strictcbor.TypeOf(item) == strictcbor.Bytes && cbor.Unmarshal(item, &content) == nil
	return content, ok
}

// showCBOR gives text as it is, and all else in CBOR's diagnostic notation.
func showCBOR(item []byte) string {
	if text, err := strictcbor.Decode[string](item, strictcbor.Text); err == nil && text != "" {
		return text
	}
	if content, ok := cborBytes(item); ok && looksLikeText(content) {
		return "'" + string(content) + "'"
	}
	text, err := cbor.Diagnose(item)
	if err != nil {
		return fmt.Sprintf("h'%x' (%v)", item, err)
	}
	return text
}

func showAlgorithm(item []byte) string {
	n, err := strictcbor.Decode[int64](item, strictcbor.NegativeInt)
	if alg := identity.Algorithm(n); err == nil && alg.Kind() != "" {
		return fmt.Sprintf("%v (%d)", alg, n)
	}
	return ""
}

func showNamed(names map[int64]string) func([]byte) string {
	return func(item []byte) string {
		if n, err := strictcbor.Decode[int64](item, strictcbor.Uint, strictcbor.NegativeInt); err == nil && names[n] != "" {
			return fmt.Sprintf("%s (%d)", names[n], n)
		}
		return ""
	}
}

func showEpoch(item []byte) string {
	t, _ := strictcbor.Decode[time.Time](item, strictcbor.Uint, strictcbor.Tag) // the zero time shows as ""
	return cli.Time(t)
}

func showAttached(item []byte) string {
	if all, err := strictcbor.Decode[[][]byte](item, strictcbor.Array); err == nil {
		return fmt.Sprintf("%d attached", len(all))
	}
	return ""
}

func showCertificates(item []byte) string {
	chain, _ := strictcbor.Decode[[][]byte](item, strictcbor.Array) // or else one alone
	if leaf, ok := cborBytes(item); ok {
		chain = [][]byte{leaf}
	}
	var text []byte
	for _, der := range chain {
		cert, err := x509.ParseCertificate(der)
		if err != nil {
			return ""
		}
		text = fmt.Appendf(text, "[%s, until %s]", cert.Subject, cli.Time(cert.NotAfter))
	}
	return string(text)
}

// showProofs shows one RFC 9162 proof by its parts, and others as they are.
func showProofs(format string) func([]byte) string {
	return func(item []byte) string {
		all, err := strictcbor.Decode[[][]byte](item, strictcbor.Array)
		if err != nil || len(all) != 1 {
			return ""
		}
		proof, err := strictcbor.Decode[struct {
			_    struct{} `cbor:",toarray"`
			A, B uint64
			Path [][]byte
		}](all[0], strictcbor.Array)
		if err != nil {
			return showCBOR(all[0])
		}
		return fmt.Sprintf(format, proof.A, proof.B, proof.Path)
	}
}
