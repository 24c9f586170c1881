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
	return edit(text, func(root *yaml.Node, _ *Policy) error {
		push(member(root, "administrators"), textNode(key.DID()))
		return nil
	})
}

// AddKey pins a key for an issuer, listing the issuer if need be, and lets it
// write to these feeds besides any that it could before.
func AddKey(text []byte, id string, key *identity.PublicKey, feeds []string) ([]byte, error) {
	return edit(text, func(root *yaml.Node, p *Policy) error {
		if p.isRevoked(key) {
			return errors.New("that key is revoked; make a new one")
		}
		entry := issuerNode(root, p, id)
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
			push(member(issuerNode(root, p, key.DID()), "keys"), pinned)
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

// issuerNode returns the entry of exactly this issuer. A new one takes the place
// of any pattern that covered the issuer, so it starts with that one's rights.
func issuerNode(root *yaml.Node, p *Policy, id string) *yaml.Node {
	issuers := member(root, "issuers")
	for _, entry := range issuers.Content {
		if name := lookup(entry, "id"); name != nil && name.Value == id {
			return entry
		}
	}
	entry := mapNode("id", id)
	if covering := p.issuers.find(id); covering != nil {
		for _, feed := range covering.Feeds {
			push(member(entry, "feeds"), textNode(feed.text))
		}
		for _, signer := range covering.Relays {
			push(member(entry, "relays"), textNode(signer.text))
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

// member returns a mapping's value for name, adding an empty list if it has none.
func member(mapping *yaml.Node, name string) *yaml.Node {
	value := lookup(mapping, name)
	if value == nil {
		value = &yaml.Node{Kind: yaml.SequenceNode}
		mapping.Content = append(mapping.Content, textNode(name), value)
	}
	if value.Kind == yaml.AliasNode { // others who share it must not change
		*value = yaml.Node{Kind: value.Alias.Kind, Content: slices.Clone(value.Alias.Content)}
	}
	return value
}

// push appends to a list, which may have been written as null.
func push(list, item *yaml.Node) {
	list.Kind, list.Tag, list.Value = yaml.SequenceNode, "!!seq", ""
	list.Content = append(list.Content, item)
}
