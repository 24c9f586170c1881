package policy

import (
	"iter"
	"slices"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/scitt"
)

// A Trial judges statements in order, and remembers of them what a new log would.
type Trial struct {
	policy *Policy
	at     time.Time
	web    func(did string) ([]identity.Key, error)
	logged map[scitt.Hash]bool
	copies map[receiptKey][]copyOf
	lines  map[[2]string]Line // by signer and chain
}

// A receiptKey is the same for a receipt and its repeats.
type receiptKey struct {
	digest     string
	unverified bool
}

type copyOf struct {
	Standing
	id scitt.Hash
}

// Try starts a trial at a time, in which web resolves did:web issuers.
func (p *Policy) Try(at time.Time, web func(did string) ([]identity.Key, error)) *Trial {
	return &Trial{p, at, web, map[scitt.Hash]bool{}, map[receiptKey][]copyOf{}, map[[2]string]Line{}}
}

// Admit is [Policy.Admit], with the rules that depend on earlier statements.
func (t *Trial) Admit(s *scitt.Statement) (*Case, error) {
	c, err := t.policy.Admit(s, Sources{Web: t.web, Handovers: func(r receipt.Summary) iter.Seq2[api.ResolvedKey, error] {
		keys := t.lines[[2]string{r.Signer, r.Chain.ID}].Candidates(r)
		slices.Reverse(keys)
		return Listed(keys)
	}}, t.at)
	if err != nil || t.logged[s.ID()] {
		return c, err
	}
	if twin, ok := s.Twin(); ok && t.logged[twin] {
		return nil, c.RefuseTwin(twin)
	}
	if c.Summary != nil {
		if err := t.admitReceipt(c); err != nil {
			return nil, err
		}
	}
	t.logged[s.ID()] = true
	return c, nil
}

func (t *Trial) admitReceipt(c *Case) error {
	key, r := receiptKey{c.Summary.Digest, c.Unverified}, c.Summary
	covering := slices.IndexFunc(t.copies[key], func(earlier copyOf) bool { return earlier.Covers(c.Standing()) })
	if covering >= 0 && c.RefusesRepeat() {
		return Refusef(Repeat, "the policy refuses repeats, and this receipt came before in the statement %s", t.copies[key][covering].id)
	}
	if r.Chain != nil {
		chain := [2]string{r.Signer, r.Chain.ID}
		if err := c.CheckLine(t.lines[chain]); err != nil {
			return err
		}
		if h, ok := c.Handover(uint64(len(t.logged)) + 1); ok {
			t.lines[chain] = t.lines[chain].With(h)
		}
	}
	if covering < 0 {
		t.copies[key] = append(t.copies[key], copyOf{c.Standing(), c.Statement.ID()})
	}
	return nil
}
