package policy

import (
	"bytes"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
	"go.yaml.in/yaml/v3"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/pkg/identity"
)

// The types in this file are the document as it is written; docs/policy.md is
// their reference. Every policy ever logged must stay readable.

type document struct {
	Version        int          `yaml:"version"`
	Administrators []publicKey  `yaml:"administrators"`
	Issuers        []issuer     `yaml:"issuers"`
	Feeds          []feedRules  `yaml:"feeds"`
	Rules          []customRule `yaml:"rules"`

	// These need version 2.
	Readers              word `yaml:"readers"`
	RequireKeyID         bool `yaml:"require_kid"`
	RequireClaims        bool `yaml:"require_cwt_claims"`
	AllowUnboundErasures bool `yaml:"allow_unbound_erasures"`
}

type issuer struct {
	ID        pattern      `yaml:"id"`
	Keys      []pinnedKey  `yaml:"keys"`
	X509Roots certificates `yaml:"x509_roots"`
	Feeds     []pattern    `yaml:"feeds"`
	Relays    []pattern    `yaml:"relays"`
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
	Formats      []word           `yaml:"formats"`
	Algorithms   []algorithm      `yaml:"algorithms"`
	HeaderStyles []word           `yaml:"header_styles"`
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
	RefuseRepeats        []word       `yaml:"refuse_repeats"`
	RefuseWarnings       []word       `yaml:"refuse_warnings"`
	AllowUnverified      bool         `yaml:"allow_unverified"`
	TimestampAuthorities certificates `yaml:"timestamp_authorities"`
	RequireTimestamp     bool         `yaml:"require_timestamp"`
}

type customRule struct {
	Name    word      `yaml:"name"`
	Feeds   []pattern `yaml:"feeds"`
	Require word      `yaml:"require"`
	Message string    `yaml:"message"`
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
	wrongType  = regexp.MustCompile("cannot unmarshal !!(\\w+)( `.*`)? into \\S+")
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
	var numbered struct{ Version int }
	if yaml.Unmarshal(text, &numbered) == nil && numbered.Version > Version {
		return doc, fmt.Errorf("%w: it has version %d, and this program knows 1 to %d\nhint: use a newer release", ErrVersion, numbered.Version, Version)
	}
	dec := yaml.NewDecoder(bytes.NewReader(text))
	dec.KnownFields(true)
	err := dec.Decode(&doc)
	if faults, ok := errors.AsType[*yaml.TypeError](err); ok {
		message := unknownKey.ReplaceAllString(strings.Join(faults.Errors, "\n"), `unknown key "$1"`)
		message = wrongType.ReplaceAllString(message, "this key does not take a $1$2")
		return doc, errors.New(strings.ReplaceAll(message, "\n", "; "))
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

func atLine(line int, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("line %d: %w", line, err)
}

// scalar reads a node's text with parse, and gives an error its line.
func scalar[T any](n *yaml.Node, into *T, parse func(string) (T, error)) (err error) {
	if n.Kind != yaml.ScalarNode {
		return atLine(n.Line, errors.New("expected one value, not a list or a map"))
	}
	*into, err = parse(n.Value)
	return atLine(n.Line, err)
}

// A word is text that remembers its line, for faults that show only later.
type word struct {
	text string
	line int
}

func (w *word) UnmarshalYAML(n *yaml.Node) error {
	w.line = n.Line
	return scalar(n, &w.text, func(s string) (string, error) { return s, nil })
}

// A pattern is a name, or a prefix followed by *.
type pattern struct{ word }

func (p *pattern) UnmarshalYAML(n *yaml.Node) error {
	if err := p.word.UnmarshalYAML(n); err != nil {
		return err
	}
	if p.text == "" || strings.Contains(strings.TrimSuffix(p.text, "*"), "*") {
		return atLine(n.Line, fmt.Errorf("%q must be a name, or a prefix with one * at its end", p.text))
	}
	return nil
}

func (p pattern) exact() bool { return !strings.HasSuffix(p.text, "*") }

func (p pattern) matches(name string) bool {
	if prefix, open := strings.CutSuffix(p.text, "*"); open {
		return strings.HasPrefix(name, prefix)
	}
	return name == p.text
}

type publicKey struct{ *identity.PublicKey }

func (k *publicKey) UnmarshalYAML(n *yaml.Node) error {
	return scalar(n, &k.PublicKey, func(s string) (*identity.PublicKey, error) {
		if _, err := identity.ParseSigner([]byte(s)); err == nil && len(strings.TrimPrefix(s, "0x")) != 64 {
			return nil, errors.New("this is a private key, and the policy is published; give the public key")
		}
		return identity.ParsePublicKey([]byte(s))
	})
}

type certificates struct{ all []*x509.Certificate }

func (c *certificates) UnmarshalYAML(n *yaml.Node) error {
	return scalar(n, &c.all, func(s string) ([]*x509.Certificate, error) { return identity.ParseCertificates([]byte(s)) })
}

type algorithm struct{ identity.Algorithm }

func (a *algorithm) UnmarshalYAML(n *yaml.Node) error {
	return scalar(n, &a.Algorithm, identity.ParseAlgorithm)
}

type span struct{ time.Duration }

func (s *span) UnmarshalYAML(n *yaml.Node) error { return scalar(n, &s.Duration, api.ParseSpan) }

type moment struct{ at time.Time }

func (m *moment) UnmarshalYAML(n *yaml.Node) error {
	return scalar(n, &m.at, func(s string) (time.Time, error) {
		for _, layout := range []string{time.RFC3339, time.DateOnly} {
			if t, err := time.Parse(layout, s); err == nil {
				return t, nil
			}
		}
		return time.Time{}, fmt.Errorf("%q is not a time like 2026-01-31T12:00:00Z or a date like 2026-01-31", s)
	})
}

type score float64

func (s *score) UnmarshalYAML(n *yaml.Node) error {
	if n.Decode((*float64)(s)) != nil || !(*s >= 0 && *s <= 1) {
		return atLine(n.Line, fmt.Errorf("%q must be a number from 0 to 1", n.Value))
	}
	return nil
}

// Text returns a policy document as UTF-8, however it was saved.
func Text(document []byte) string { return string(textfile.Lines(document)) }
