package policy

import (
	"crypto/x509"
	"errors"
	"fmt"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/scittd/scittd/internal/base/typed"
	"github.com/scittd/scittd/pkg/identity"
)

// The types in this file are the values of a document.

func atLine(line int, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("line %d: %w", line, err)
}

// A valueError is a fault in the value at a node.
type valueError struct {
	node *yaml.Node
	err  error
}

func (e valueError) Error() string { return atLine(e.node.Line, e.err).Error() }

// scalar reads a node's text with parse.
func scalar[T any](n *yaml.Node, into *T, parse func(string) (T, error)) (err error) {
	if n.Kind != yaml.ScalarNode {
		return valueError{n, errors.New("expected one value, not a list or a map")}
	}
	if *into, err = parse(n.Value); err != nil {
		return valueError{n, err}
	}
	return nil
}

// A list of one may be written as its item.
type list[T any] []T

func (l *list[T]) UnmarshalYAML(n *yaml.Node) error {
	switch {
	case n.Kind != yaml.ScalarNode:
		return n.Decode((*[]T)(l))
	case strings.ContainsAny(n.Value, ", ") && !strings.ContainsAny(n.Value, "{\n"): // a key may have both
		return valueError{n, fmt.Errorf("%q may be one item or several; write a list, as in [a, b]", n.Value)}
	}
	*l = make([]T, 1)
	return n.Decode(&(*l)[0])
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

// choose checks that each word is one of allowed, and spells it as that is spelled.
func choose(words []word, allowed ...string) (err error) {
	for i, w := range words {
		if words[i].text, err = typed.Choice(w.text, allowed...); err != nil {
			return atLine(w.line, err)
		}
	}
	return nil
}

// chooseOne is choose for a word that may be absent.
func chooseOne(w *word, allowed ...string) (err error) {
	if w.line != 0 {
		w.text, err = typed.Choice(w.text, allowed...)
	}
	return atLine(w.line, err)
}

// A pattern is a name, or a prefix followed by *.
type pattern struct {
	typed.Pattern
	line int
}

func (p *pattern) UnmarshalYAML(n *yaml.Node) error {
	p.line = n.Line
	return scalar(n, &p.Pattern, func(s string) (typed.Pattern, error) {
		parsed, err := typed.ParsePattern(s)
		if err != nil {
			err = fmt.Errorf("%q must be a name, or a prefix with one * at its end", s)
		}
		return parsed, err
	})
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

// certificates are PEM, in one text or a list of them.
type certificates struct{ all []*x509.Certificate }

func (c *certificates) UnmarshalYAML(n *yaml.Node) error {
	if n.Kind != yaml.SequenceNode {
		return scalar(n, &c.all, func(s string) ([]*x509.Certificate, error) { return identity.ParseCertificates([]byte(s)) })
	}
	var items []certificates
	err := n.Decode(&items)
	for _, item := range items {
		c.all = append(c.all, item.all...)
	}
	return err
}

type algorithm struct{ identity.Algorithm }

func (a *algorithm) UnmarshalYAML(n *yaml.Node) error {
	return scalar(n, &a.Algorithm, identity.ParseAlgorithm)
}

type span struct{ time.Duration }

func (s *span) UnmarshalYAML(n *yaml.Node) error {
	// Logged policies may have any form that Go reads, even -0s.
	if d, err := time.ParseDuration(n.Value); err == nil && d >= 0 {
		s.Duration = d
		return nil
	}
	return scalar(n, &s.Duration, typed.Span)
}

// A moment is a time, or a day from its first second to its last.
type moment struct{ at, last time.Time }

func (m *moment) UnmarshalYAML(n *yaml.Node) (err error) {
	// Logged policies may have any offset that Go reads, even +24:00.
	if m.at, err = time.Parse(time.RFC3339, n.Value); err != nil {
		err = scalar(n, &m.at, typed.Time)
	}
	m.last = m.at
	if end, err := typed.End(n.Value); err == nil && end.After(m.at) {
		m.last = end.Add(-time.Second)
	}
	return err
}

type score float64

func (s *score) UnmarshalYAML(n *yaml.Node) error {
	if n.Decode((*float64)(s)) != nil || !(*s >= 0 && *s <= 1) {
		return valueError{n, fmt.Errorf("%q must be a number from 0 to 1, without quotes", n.Value)}
	}
	return nil
}
