package locallog

import (
	"crypto/sha256"
	"fmt"

	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// chainOf names a receipt's chain, whose ID counts only together with its signer.
func chainOf(s *receipt.Summary) (id scitt.Hash, chained bool) {
	if s == nil || s.Chain == nil {
		return id, false
	}
	return sha256.Sum256(fmt.Appendf(nil, "%d %s%s", len(s.Signer), s.Signer, s.Chain.ID)), true
}

// A chainEnd is all that the next receipt of a chain is judged by. It is zero
// for a chain that is not in the log.
type chainEnd struct {
	Sequence int64  `json:"sequence"`
	Hash     string `json:"hash"`
	AltHash  string `json:"alt_hash,omitempty"`
	Terminal string `json:"terminal,omitempty"`
	// Key is the one that the chain has rotated to, if any.
	Key *identity.PublicKey `json:"key,omitempty"`
}

// A checked record has been verified on a guess at its chain's key.
type checked struct {
	result  *verify.Result
	rotated *identity.PublicKey
}

// follow judges a record as the next of a chain, and returns the chain's new end.
// A chain may start at any sequence, as it may go on from another log.
func (end chainEnd) follow(r Record, c *checked, opts verify.Options) chainEnd {
	s, w := c.result.Receipt, new(agentreceipt.Walk)
	if end.Hash != "" {
		link := &receipt.Link{ID: s.Chain.ID, Sequence: end.Sequence, AltHash: end.AltHash, Terminal: end.Terminal}
		w = agentreceipt.Resume(receipt.Summary{Signer: s.Signer, Hash: end.Hash, Chain: link}, end.Key)
	}
	broken := w.Take(agentreceipt.Step{Summary: s, Check: func(key *identity.PublicKey) receipt.Report {
		if c.rotated != key && !c.rotated.Equal(key) {
			*c = checked{check(r, opts, key), key}
		}
		return c.result.Report
	}}).Break
	if broken != nil && broken.Cause != agentreceipt.CauseReceipt && (end.Hash != "" || s.Chain.Sequence == 1) {
		c.result.Fail(agentreceipt.CheckChain, "", fmt.Errorf("%s; the log has the chain %s up to sequence %d", broken.Detail, textfile.Quote(s.Chain.ID), end.Sequence))
		c.result.Verdict = receipt.Invalid
	}
	return chainEnd{s.Chain.Sequence, s.Hash, s.Chain.AltHash, s.Chain.Terminal, w.Key(s)}
}

// check verifies a record of a chain that has rotated to key, unless that is nil.
// A statement is judged as at its append.
func check(r Record, opts verify.Options, key *identity.PublicKey) *verify.Result {
	if opts.ChainKey = key; r.Kind == KindStatement {
		opts.Now = r.Time
		return verify.Statement(r.Data, opts)
	}
	return verify.Receipt(r.Data, opts)
}

// A node belongs to the chain index, by which an appender finds the end of any
// chain in a few short reads. The index is a search tree that branches on the
// bits of a chain's name. Changing a node appends new copies of it and of those
// above it, so children always come before their parents.
type node struct {
	Chain    scitt.Hash `json:"chain"`
	End      chainEnd   `json:"end"`
	Children [2]int64   `json:"children"`

	loaded [2]*node
}

// An index is the part of the chain index that one append has touched.
type index struct {
	file   *File
	offset int64
	root   *node
}

// find returns a chain's node, which it makes if there is none.
func (x *index) find(chain scitt.Hash) (*node, error) {
	at, offset := &x.root, x.offset
	for bit := range 8 * len(chain) {
		if *at == nil && offset == 0 {
			*at = &node{Chain: chain}
		} else if *at == nil {
			body, _, _ := shortLineAt(x.file, max(0, min(offset, x.file.Size())), x.file.Size()) // with no body, unmarshal fails
			n, err := unmarshal[node](kindChain, body)
			if err != nil {
				break
			}
			*at = &n
		}
		if (*at).Chain == chain {
			return *at, nil
		}
		side := chain[bit/8] >> (7 - bit%8) & 1
		at, offset = &(*at).loaded[side], (*at).Children[side]
	}
	return nil, &Fault{Offset: offset, Detail: "the chain index is damaged"}
}

// save writes n and all that was loaded below it, and returns its offset.
func (n *node) save(w *writer) int64 {
	for side, child := range n.loaded {
		if child != nil {
			n.Children[side] = child.save(w)
		}
	}
	return w.line(marshal(kindChain, *n))
}
