package locallog

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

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
func (end chainEnd) follow(r Record, c *checked, opts verify.Options) chainEnd {
	if c.rotated != end.Key && !c.rotated.Equal(end.Key) {
		*c = checked{checkRotated(r, opts, c.result.Receipt.Signer, end.Key), end.Key}
	}
	s := c.result.Receipt
	if broken := end.breakBy(*s); broken != nil {
		c.result.Fail(agentreceipt.CheckChain, "", fmt.Errorf("%s; the log has the chain %s up to sequence %d", broken.Detail, textfile.Quote(s.Chain.ID), end.Sequence))
		c.result.Verdict = receipt.Invalid
	}
	next := chainEnd{s.Chain.Sequence, s.Hash, s.Chain.AltHash, s.Chain.Terminal, end.Key}
	if c.result.Check(agentreceipt.CheckKeyRotation).Result == receipt.Passed {
		next.Key = s.Chain.NextKey
	}
	return next
}

// breakBy lets a chain start at any sequence, as it may go on from another log.
func (end chainEnd) breakBy(s receipt.Summary) *agentreceipt.Break {
	var chain agentreceipt.Chain
	if end.Hash != "" {
		chain.Add(receipt.Summary{Signer: s.Signer, Hash: end.Hash, Chain: &receipt.Link{
			ID: s.Chain.ID, Sequence: end.Sequence, AltHash: end.AltHash, Terminal: end.Terminal,
		}})
	} else if s.Chain.Sequence > 1 {
		return nil
	}
	return chain.Add(s)
}

// check verifies a record by itself. A statement is judged as at its append.
func check(r Record, opts verify.Options) *verify.Result {
	if r.Kind == KindStatement {
		opts.Now = r.Time
		return verify.Statement(r.Data, opts)
	}
	return verify.Receipt(r.Data, opts)
}

// rotatedKeys gives one signer one more key.
type rotatedKeys struct {
	receipt.Options
	signer string
	key    *identity.PublicKey
}

func (k rotatedKeys) Resolve(id string) ([]identity.Key, error) {
	keys, err := k.Options.Resolve(id)
	if id != k.signer {
		return keys, err
	}
	return append([]identity.Key{{Public: k.key}}, keys...), nil
}

// checkRotated is check for a chain that has rotated to key, unless that is
// nil. The key must sign the receipt, and gains no right to issue statements.
func checkRotated(r Record, opts verify.Options, signer string, key *identity.PublicKey) *verify.Result {
	if key == nil {
		return check(r, opts)
	}
	own, _ := opts.Resolve(signer) // a signer with no keys of its own issues nothing
	opts.Keys = rotatedKeys{opts.Options, signer, key}
	result := check(r, opts)
	for _, s := range result.Signatures {
		isOwn := slices.ContainsFunc(own, func(k identity.Key) bool { return k.Public.Equal(s.Key) })
		if s.Check == receipt.CheckSignature && !key.Equal(s.Key) {
			result.Fail(agentreceipt.CheckKeyRotation, "", fmt.Errorf("the chain was rotated to %s, but an earlier key signed this", key.DID()))
		} else if s.Check == verify.CheckSignature && s.Signer == signer && !isOwn {
			result.Fail(verify.CheckIssuerKey, "", errors.New("the statement is signed with the key of a chain, not with one of its issuer"))
		}
	}
	result.Verdict = result.Report.Verdict()
	return result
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
