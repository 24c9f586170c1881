// Package policy reads a log's policy document and judges statements by it.
// Registration, audits and dry runs all come through one examination:
// [Policy.Admit] at the door, and [Policy.Examine] for what is logged.
package policy

import (
	"cmp"
	_ "embed"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/secret"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// ContentType is that of a policy statement. JSON is YAML too.
const ContentType = "application/yaml"

// Version is the newest version of the document. Version 2 has stricter rules.
const Version = 2

// ErrVersion reports a policy that is too new to be judged good or bad.
var ErrVersion = errors.New("unknown version")

// Starter is the first policy of a log that is given no other.
//
//go:embed starter.yaml
var Starter string

// A Policy is a checked policy document. It never changes.
type Policy struct {
	// ID is that of the statement that logged the policy, if it was logged.
	ID scitt.Hash

	terms
	administrators []*identity.PublicKey
	issuers        table[issuer]
	feeds          table[feedRules]
	rules          []compiledRule
	// revoked and pins are by did:key, since one key can have many names.
	revoked map[string]bool
	pins    map[string][]pin
	dids    identity.Resolver
}

// FromStatement reads the policy that a statement logs.
func FromStatement(s *scitt.Statement) (*Policy, error) {
	if s.Feed != scitt.PolicyFeed {
		return nil, fmt.Errorf("the statement is not a policy: its feed is not %s", scitt.PolicyFeed)
	}
	p, err := Parse(s.Payload)
	if err != nil {
		return nil, err
	}
	p.ID = s.ID()
	return p, nil
}

// Parse reads a policy document, in YAML or JSON.
func Parse(text []byte) (*Policy, error) {
	p := &Policy{revoked: map[string]bool{}, pins: map[string][]pin{}, dids: identity.Cached(identity.Keyring(nil))}
	doc, err := decode(text)
	if err == nil {
		err = p.load(doc)
	}
	if err != nil {
		return nil, fmt.Errorf("policy: %w", err)
	}
	return p, nil
}

// ParseDraft is [Parse] for a document that is yet to be logged.
func ParseDraft(text []byte) (*Policy, error) {
	p, err := Parse(text)
	if what := secret.Find(text); err == nil && what != "" {
		return nil, fmt.Errorf("policy: it holds %s, and the policy is published; take it out", what)
	}
	return p, err
}

func (p *Policy) load(doc document) (err error) {
	if p.terms, err = termsOf(doc); err != nil {
		return err
	}
	for i := range doc.Issuers {
		is := &doc.Issuers[i]
		if is.ID.line == 0 {
			return fmt.Errorf("issuer %d has no id", i+1)
		}
		if err := atLine(is.ID.line, cmp.Or(is.check(p.strict), p.issuers.add(is.ID, is))); err != nil {
			return err
		}
		p.addPins(is)
	}
	for i := range doc.Feeds {
		f := &doc.Feeds[i]
		if f.Match.line == 0 {
			return fmt.Errorf("feed %d has no match", i+1)
		}
		if err := cmp.Or(f.check(), atLine(f.Match.line, p.feeds.add(f.Match, f))); err != nil {
			return err
		}
	}
	for _, k := range doc.Administrators {
		if !p.isRevoked(k.PublicKey) {
			p.administrators = append(p.administrators, k.PublicKey)
		}
	}
	p.rules, err = compile(doc.Rules)
	return err
}

const didX509 = "did:x509:"

func (is *issuer) check(strict bool) error {
	for _, k := range is.Keys {
		if k.Key.PublicKey == nil {
			return fmt.Errorf("an item of the keys of %s has no key", is.ID.String())
		}
	}
	id := is.ID.String()
	switch {
	case len(is.Keys) > 0 && is.ID.Open:
		return fmt.Errorf("keys belong to one issuer, not to the pattern %s", id)
	case identity.HoldsKey(id) && !is.ID.Open:
		own, err := identity.Keyring(nil).Resolve(id)
		if err == nil && slices.ContainsFunc(is.Keys, func(k pinnedKey) bool { return !k.Key.Equal(own[0].Public) }) {
			err = fmt.Errorf("%s can have no key but the one that it spells out", id)
		}
		return err
	case identity.HoldsKey(id), len(is.Keys) > 0, len(is.X509Roots.all) > 0:
		return nil
	case strings.HasPrefix(id, didX509) && !strict:
		return fmt.Errorf("%s needs x509_roots, or version: 2", id)
	case strings.HasPrefix(id, didX509):
		// Anyone can make a root, so the DID or the pattern must spell one out.
		if !strings.Contains(id, "::") {
			return fmt.Errorf("%s needs x509_roots, or must name one root, as in did:x509:0:sha256:FINGERPRINT::*", id)
		}
		return nil
	case strings.HasPrefix(id, "did:web:"):
		// The service fetches from this host, so the pattern may not leave it open.
		if is.ID.Open && strings.Count(id, ":") < 3 {
			return fmt.Errorf("%s must name one whole host, as in did:web:example.com or did:web:example.com:*", id)
		}
		_, err := identity.WebURL(strings.ReplaceAll(id, "*", "x"))
		return err
	}
	return fmt.Errorf("%s needs keys or x509_roots; only did:key, did:jwk, did:web and did:x509 issuers bring their own", id)
}

func (f *feedRules) check() error {
	if f.Receipts.RequireTimestamp && len(f.Receipts.TimestampAuthorities.all) == 0 {
		return atLine(f.Match.line, errors.New("require_timestamp needs timestamp_authorities"))
	}
	return cmp.Or(
		choose(f.Formats, append(verify.Formats(), api.Opaque)...),
		choose(f.Receipts.RefuseRepeats, append(verify.Formats(), "*")...),
		choose(f.Receipts.RefuseWarnings, append(verify.Warnings(), "*")...),
		choose(f.HeaderStyles, styleCWT, styleLegacy),
		chooseOne(&f.Fingerprint.OnBreach, "refuse", "flag"),
	)
}

// listed reports whether words has text, or *.
func listed(words []word, text string) bool {
	return slices.ContainsFunc(words, func(w word) bool { return w.text == text || w.text == "*" })
}

func anyMatches(patterns []pattern, name string) bool {
	return slices.ContainsFunc(patterns, func(p pattern) bool { return p.Match(name) })
}

// A table finds the most specific item for a name: its own, or else the one
// with the longest prefix. The order of the document does not matter.
type table[T any] struct {
	exact    map[string]*T
	prefixes map[string]*T
}

func (t *table[T]) add(p pattern, item *T) error {
	if t.exact == nil {
		t.exact, t.prefixes = map[string]*T{}, map[string]*T{}
	}
	items := t.exact
	if p.Open {
		items = t.prefixes
	}
	if items[p.Text] != nil {
		return fmt.Errorf("%s is listed twice", p)
	}
	items[p.Text] = item
	return nil
}

func (t *table[T]) find(name string) *T {
	if item := t.exact[name]; item != nil {
		return item
	}
	var best *T
	longest := -1
	for prefix, item := range t.prefixes {
		if len(prefix) > longest && strings.HasPrefix(name, prefix) {
			best, longest = item, len(prefix)
		}
	}
	return best
}
