package policy

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
	"go.yaml.in/yaml/v3"

	"github.com/scittd/scittd/internal/base/textfile"
)

// The types in this file are the document as it is written; docs/policy.md is
// their reference. Every policy ever logged must stay readable.

type document struct {
	Version        int             `yaml:"version"`
	Administrators list[publicKey] `yaml:"administrators"`
	Issuers        []issuer        `yaml:"issuers"`
	Feeds          []feedRules     `yaml:"feeds"`
	Rules          []customRule    `yaml:"rules"`

	// These need version 2.
	Readers              word `yaml:"readers"`
	RequireKeyID         bool `yaml:"require_kid"`
	RequireClaims        bool `yaml:"require_cwt_claims"`
	AllowUnboundErasures bool `yaml:"allow_unbound_erasures"`
}

type issuer struct {
	ID        pattern       `yaml:"id"`
	Keys      []pinnedKey   `yaml:"keys"`
	X509Roots certificates  `yaml:"x509_roots"`
	Feeds     list[pattern] `yaml:"feeds"`
	Relays    list[pattern] `yaml:"relays"`
}

type pinnedKey struct {
	Key       publicKey `yaml:"key"`
	ID        string    `yaml:"id"`
	NotBefore moment    `yaml:"not_before"`
	NotAfter  moment    `yaml:"not_after"`
	Revoked   bool      `yaml:"revoked"`
}

type feedRules struct {
	Match        pattern          `yaml:"match"`
	Formats      list[word]       `yaml:"formats"`
	Algorithms   list[algorithm]  `yaml:"algorithms"`
	HeaderStyles list[word]       `yaml:"header_styles"`
	Fingerprint  fingerprintRules `yaml:"fingerprint"`
	Receipts     receiptRules     `yaml:"receipts"`
}

type fingerprintRules struct {
	Required bool   `yaml:"required"`
	MinCCS   *score `yaml:"min_ccs"`
	MaxDecay *score `yaml:"max_decay"`
	MaxAge   *span  `yaml:"max_age"`
	MaxAhead *span  `yaml:"max_ahead"`
	OnBreach word   `yaml:"on_breach"`
}

type receiptRules struct {
	MaxAge               *span        `yaml:"max_age"`
	MaxAhead             *span        `yaml:"max_ahead"`
	RequireCosignature   bool         `yaml:"require_cosignature"`
	RefuseRepeats        list[word]   `yaml:"refuse_repeats"`
	RefuseWarnings       list[word]   `yaml:"refuse_warnings"`
	AllowUnverified      bool         `yaml:"allow_unverified"`
	TimestampAuthorities certificates `yaml:"timestamp_authorities"`
	RequireTimestamp     bool         `yaml:"require_timestamp"`
}

type customRule struct {
	Name    word          `yaml:"name"`
	Feeds   list[pattern] `yaml:"feeds"`
	Require word          `yaml:"require"`
	Message string        `yaml:"message"`
}

// cleanText undoes what YAML would stumble over in a file as people save it.
func cleanText(text []byte) []byte {
	text = textfile.Lines(text)
	if jsontext.Value(text).IsValid() {
		// YAML lacks some of JSON's escapes, and allows tabs in fewer places.
		// Mending these in place keeps the line numbers.
		text = jsonString.ReplaceAllFunc(bytes.ReplaceAll(text, []byte("\t"), []byte(" ")), func(quoted []byte) []byte {
			content, _ := jsontext.AppendUnquote(nil, quoted) // the whole is valid
			return strconv.AppendQuote(nil, string(content))
		})
	}
	return text
}

var (
	jsonString = regexp.MustCompile(`"(\\.|[^"\\])*"`)
	unknownKey = regexp.MustCompile(`field (.*) not found in type \S+`)
	wrongType  = regexp.MustCompile("(?s)^line (\\d+): cannot unmarshal !!(\\w+)( `(.*?)(?:\\.\\.\\.)?`)? into \\S+")
)

func decode(text []byte) (document, error) {
	var doc document
	text = cleanText(text)
	for i, line := range bytes.Split(text, []byte("\n")) {
		if !utf8.Valid(line) {
			return doc, atLine(i+1, errors.New("it is not valid UTF-8; save the file as UTF-8"))
		}
	}
	// A later version may have any members, so its number is read by itself.
	var root yaml.Node
	var numbered struct{ Version int }
	if yaml.Unmarshal(text, &root) == nil && root.Decode(&numbered) == nil && numbered.Version > Version {
		return doc, fmt.Errorf("%w: it has version %d, and this program knows 1 to %d\nhint: use a newer release", ErrVersion, numbered.Version, Version)
	}
	dec := yaml.NewDecoder(bytes.NewReader(text))
	dec.KnownFields(true)
	err := dec.Decode(&doc)
	if faults, ok := errors.AsType[*yaml.TypeError](err); ok {
		return doc, describeFaults(&root, faults.Errors)
	}
	if fault, ok := errors.AsType[valueError](err); ok {
		return doc, fmt.Errorf("%w%s", fault, inMember(&root, func(n *yaml.Node) bool { return n.Line == fault.node.Line && n.Column == fault.node.Column }))
	}
	switch {
	case errors.Is(err, io.EOF):
		return doc, errors.New("it is empty")
	case err != nil:
		return doc, errors.New(strings.TrimPrefix(err.Error(), "yaml: "))
	case !errors.Is(dec.Decode(new(yaml.Node)), io.EOF):
		return doc, errors.New("it holds more than one YAML document")
	}
	return doc, nil
}

// describeFaults puts the first of the YAML decoder's messages in a policy's terms.
func describeFaults(root *yaml.Node, faults []string) error {
	const most = 10
	var described []string
	for _, fault := range faults[:min(len(faults), most)] {
		if m := wrongType.FindStringSubmatch(fault); m != nil {
			fault = fmt.Sprintf("line %s: this key does not take a %s%s", m[1], m[2], m[3]) + inMember(root, func(n *yaml.Node) bool {
				return strconv.Itoa(n.Line) == m[1] && n.ShortTag() == "!!"+m[2] && strings.HasPrefix(n.Value, m[4])
			})
		}
		described = append(described, unknownKey.ReplaceAllString(fault, `unknown key "$1"`))
	}
	return errors.New(strings.ReplaceAll(strings.Join(described, "; "), "\n", " "))
}

// inMember names the member whose value is at fault, if only one can be meant.
// A line is no help in JSON that has only one.
func inMember(root *yaml.Node, atFault func(*yaml.Node) bool) string {
	var names []string
	var visit func(n *yaml.Node, name string)
	visit = func(n *yaml.Node, name string) {
		if name != "" && atFault(n) {
			names = append(names, name)
			return
		}
		for i, child := range n.Content {
			if n.Kind != yaml.MappingNode {
				visit(child, name)
			} else if i%2 == 1 {
				visit(child, n.Content[i-1].Value)
			}
		}
	}
	visit(root, "")
	if names = slices.Compact(names); len(names) != 1 {
		return ""
	}
	return " (in " + names[0] + ")"
}

// Text returns a policy document as UTF-8, however it was saved.
func Text(document []byte) string { return string(textfile.Lines(document)) }
