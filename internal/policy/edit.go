package policy

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"go.yaml.in/yaml/v3"

	"github.com/scittd/scittd/pkg/identity"
)

// The functions in this file return an edited document, with its comments kept.

// AddAdministrator adds an administrator's key.
func AddAdministrator(text []byte, key *identity.PublicKey) ([]byte, error) {
	return edit(text, func(root *yaml.Node, p *Policy) error {
		if !slices.ContainsFunc(p.administrators, key.Equal) {
			push(member(root, "administrators"), textNode(key.DID()))
		}
		return nil
	})
}

// AddKey pins a key for an issuer, and lets it write to these feeds besides any
// that its own entry has. An issuer with no entry gets these feeds alone or, if
// there are none, keeps the rights of the pattern that covered it.
func AddKey(text []byte, id string, key *identity.PublicKey, feeds []string) ([]byte, error) {
	return edit(text, func(root *yaml.Node, p *Policy) error {
		if p.isRevoked(key) {
			return errors.New("that key is revoked; make a new one")
		}
		var covering *issuer
		if len(feeds) == 0 {
			covering = p.issuers.find(id)
		}
		entry := issuerNode(root, id, covering)
		if keyNode(entry, key) == nil {
			push(member(entry, "keys"), mapNode("key", key.DID()))
		}
		for _, feed := range feeds {
			if list := member(entry, "feeds"); !slices.ContainsFunc(list.Content, func(n *yaml.Node) bool { return n.Value == feed }) {
				push(list, textNode(feed))
			}
		}
		return nil
	})
}

// OpenPatternFor returns a pattern of issuers that admits key under one of the
// names that any key has, whatever rights it was pinned with, or "".
func (p *Policy) OpenPatternFor(key *identity.PublicKey) string {
	for _, name := range []string{key.DID(), "did:key:", "did:jwk:"} {
		if is := p.issuers.find(name); is != nil && is.ID.Open && len(is.Feeds) > 0 {
			return is.ID.String()
		}
	}
	return ""
}

// Revoke revokes a key, under whatever name it signs.
func Revoke(text []byte, key *identity.PublicKey) ([]byte, error) {
	return edit(text, func(root *yaml.Node, p *Policy) error {
		if p.isRevoked(key) {
			return errors.New("that key is revoked already")
		}
		var pinned *yaml.Node
		for _, entry := range member(root, "issuers").Content {
			if pinned = keyNode(entry, key); pinned != nil {
				break
			}
		}
		if pinned == nil {
			pinned = mapNode("key", key.DID())
			push(member(issuerNode(root, key.DID(), nil), "keys"), pinned)
		}
		*member(pinned, "revoked") = yaml.Node{Kind: yaml.ScalarNode, Tag: "!!bool", Value: "true"}
		return nil
	})
}

func edit(text []byte, change func(root *yaml.Node, p *Policy) error) ([]byte, error) {
	p, err := Parse(text)
	if err != nil {
		return nil, err
	}
	var doc yaml.Node
	if err := yaml.Unmarshal(cleanText(text), &doc); err != nil {
		return nil, err
	}
	root := doc.Content[0]
	if root.Style == yaml.FlowStyle {
		unflow(root) // JSON would come out as one long line that is no longer JSON
	}
	if err := change(root, p); err != nil {
		return nil, err
	}
	var out bytes.Buffer
	enc := yaml.NewEncoder(&out)
	enc.SetIndent(2)
	if err := errors.Join(enc.Encode(&doc), enc.Close()); err != nil {
		return nil, err
	}
	if _, err := Parse(out.Bytes()); err != nil {
		return nil, fmt.Errorf("the change would break the %w", err)
	}
	return out.Bytes(), nil
}

func unflow(n *yaml.Node) {
	n.Style = 0
	for _, child := range n.Content {
		unflow(child)
	}
}

// issuerNode returns the entry of exactly this issuer. A new one starts with
// the rights of covering, if that is not nil.
func issuerNode(root *yaml.Node, id string, covering *issuer) *yaml.Node {
	issuers := member(root, "issuers")
	for _, entry := range issuers.Content {
		if name := lookup(entry, "id"); name != nil && name.Value == id {
			return entry
		}
	}
	entry := mapNode("id", id)
	if covering != nil {
		for _, feed := range covering.Feeds {
			push(member(entry, "feeds"), textNode(feed.String()))
		}
		for _, signer := range covering.Relays {
			push(member(entry, "relays"), textNode(signer.String()))
		}
	}
	push(issuers, entry)
	return entry
}

// keyNode returns the item of an issuer's keys that pins key, or nil.
func keyNode(entry *yaml.Node, key *identity.PublicKey) *yaml.Node {
	if keys := lookup(entry, "keys"); keys != nil {
		for _, item := range keys.Content {
			var pinned pinnedKey
			if item.Decode(&pinned) == nil && key.Equal(pinned.Key.PublicKey) {
				return item
			}
		}
	}
	return nil
}

func textNode(s string) *yaml.Node { return &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: s} }

func mapNode(name, value string) *yaml.Node {
	return &yaml.Node{Kind: yaml.MappingNode, Content: []*yaml.Node{textNode(name), textNode(value)}}
}

func lookup(mapping *yaml.Node, name string) *yaml.Node {
	for i := 0; i+1 < len(mapping.Content); i += 2 {
		if mapping.Content[i].Value == name {
			return mapping.Content[i+1]
		}
	}
	return nil
}

// member returns a mapping's value for name as a list, which it adds if there is none.
func member(mapping *yaml.Node, name string) *yaml.Node {
	value := lookup(mapping, name)
	if value == nil {
		value = &yaml.Node{Kind: yaml.SequenceNode}
		mapping.Content = append(mapping.Content, textNode(name), value)
	}
	if value.Kind == yaml.AliasNode { // others who share it must not change
		shared := value.Alias
		*value = yaml.Node{Kind: shared.Kind, Tag: shared.Tag, Value: shared.Value, Content: slices.Clone(shared.Content)}
	}
	if value.Kind == yaml.ScalarNode && value.ShortTag() != "!!null" { // a list of one
		*value = yaml.Node{Kind: yaml.SequenceNode, Content: []*yaml.Node{new(*value)}}
	}
	return value
}

// push appends to a list, which may have been written as null.
func push(list, item *yaml.Node) {
	list.Kind, list.Tag, list.Value = yaml.SequenceNode, "!!seq", ""
	list.Content = append(list.Content, item)
}
