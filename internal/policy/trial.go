package policy

import (
	"iter"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/scitt"
)

// A Trial judges statements in order, and remembers of them what a new log would.
type Trial struct {
	policy    *Policy
	at        time.Time
	web       func(did string) ([]identity.Key, error)
	firsts    map[receiptKey]scitt.Hash
	handovers map[[2]string][]api.ResolvedKey // by signer and chain
}

// A receiptKey is the same for a receipt and its repeats.
type receiptKey struct {
	digest     string
	unverified bool
}

// Try starts a trial at a time, in which web resolves did:web issuers.
func (p *Policy) Try(at time.Time, web func(did string) ([]identity.Key, error)) *Trial {
	return &Trial{p, at, web, map[receiptKey]scitt.Hash{}, map[[2]string][]api.ResolvedKey{}}
}

// Examine is [Policy.Examine], with the rules that depend on earlier statements.
func (t *Trial) Examine(statement *scitt.Statement) (*Case, error) {
	c, err := t.policy.Examine(statement, Sources{Web: t.web, Handovers: func(s receipt.Summary) iter.Seq2[api.ResolvedKey, error] {
		return Listed(t.handovers[[2]string{s.Signer, s.Chain.ID}])
	}}, t.at)
	if err != nil || c.Summary == nil {
		return c, err
	}
	s, key := c.Summary, receiptKey{c.Summary.Digest, c.Unverified}
	if first, seen := t.firsts[key]; !seen {
		t.firsts[key] = statement.ID()
	} else if first != statement.ID() && c.RefusesRepeat() {
		return nil, Refusef(Repeat, "the policy refuses repeats, and this receipt came before in the statement %s", first)
	}
	if s.Chain != nil && s.Chain.NextKey != nil && !c.Unverified {
		chain := [2]string{s.Signer, s.Chain.ID}
		t.handovers[chain] = append(t.handovers[chain], api.ResolvedKey{Identity: s.Signer, Key: s.Chain.NextKey.DID()})
	}
	return c, nil
}
