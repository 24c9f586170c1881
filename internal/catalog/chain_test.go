package catalog_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/catalog"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
)

type claims = agentreceipt.Claims

func summaryOf(data []byte) receipt.Summary { return testenv.Must(agentreceipt.Parse(data)).Summary() }

func (s scene) putAll(receipts ...[]byte) {
	for _, r := range receipts {
		s.put("f", r)
	}
}

// wantChain checks the verdict on the one chain with an ID, and its faults.
func (s scene) wantChain(id, verdict string, faults ...string) catalog.Chain {
	s.t.Helper()
	all, err := s.Client.Chains(s.ctx, api.ChainQuery{ID: id})
	if err != nil || len(all.Chains) != 1 || all.Partial != "" {
		s.t.Fatalf("%s: got %+v, %v", id, all, err)
	}
	var got []string
	for _, f := range all.Chains[0].Faults {
		got = append(got, fmt.Sprint(f.Cause, " ", f.Sequence))
	}
	same(s.t, id+": verdict", all.Chains[0].Verdict, verdict)
	same(s.t, id+": faults", got, faults)
	return all.Chains[0]
}

func TestChainInAnyOrder(t *testing.T) {
	eachScene(t, func(t *testing.T, s scene) {
		random := rand.New(rand.NewPCG(1, 2))
		for round := range 4 {
			id, agent := fmt.Sprint("c", round), testlog.Key()
			chain := [][]byte{after(nil, agent, claims{ChainID: id, IdempotencyKey: "k", Error: "timeout"})}
			chain = append(chain, after(chain[0], agent, claims{IdempotencyKey: "k"}))
			chain = append(chain, after(chain[1], agent, claims{Reverses: summaryOf(chain[1]).ID}))
			chain = append(chain, after(chain[2], agent, claims{Terminal: agentreceipt.Complete}))
			for _, i := range random.Perm(len(chain)) {
				s.put("f", chain[i])
			}
			s.put("elsewhere", chain[1])

			c, offline := s.wantChain(id, "valid"), agentreceipt.VerifyChain(slices.Values(chain), agentreceipt.ChainOptions{})
			c.Result.Report, offline.Report = receipt.Report{}, receipt.Report{}
			same(t, "the log's result and a file's", c.Result, offline)
			same(t, "retry", c.Links[1].Retries, 1)
			same(t, "reversal", c.Links[2].Reverses, c.Links[1].Receipt)
		}
	})
}

func TestChainFaults(t *testing.T) {
	eachScene(t, func(t *testing.T, s scene) {
		agent := testlog.Key()
		start := func(id string) (one, two, three []byte) {
			one = after(nil, agent, claims{ChainID: id})
			two = after(one, agent, claims{})
			return one, two, after(two, agent, claims{})
		}
		one, two, three := start("gap")
		s.putAll(three, one)
		s.wantChain("gap", "invalid", "sequence_gap 3")
		s.putAll(two)
		same(t, "termination", s.wantChain("gap", "valid").Result.Status, agentreceipt.Unknown)

		one, two, three = start("fork")
		branch, line := s.put("f", after(one, agent, claims{})), s.put("f", two)
		s.putAll(one, three)
		c := s.wantChain("fork", "invalid", "fork 2")
		same(t, "both sides", c.Faults[0].Entries, []string{branch.ID.String(), line.ID.String()})
		same(t, "the branch", []bool{c.Links[1].Branch, c.Links[2].Branch}, []bool{true, false})

		one, _, three = start("ended")
		end := after(one, agent, claims{Terminal: agentreceipt.Interrupted})
		s.putAll(one, end)
		same(t, "termination", s.wantChain("ended", "valid").Result.Status, agentreceipt.Interrupted)
		s.putAll(three)
		s.wantChain("ended", "invalid", "receipt_after_terminal 3")

		one, _, three = start("relinked")
		s.putAll(one, after(one, agent, claims{}), three)
		s.wantChain("relinked", "invalid", "hash_link_mismatch 3")
	})
}

func TestNobodySpoilsAnothersChain(t *testing.T) {
	eachScene(t, func(t *testing.T, s scene) {
		agent, stranger := testlog.Key(), testlog.Key()
		theirs := after(nil, stranger, claims{ChainID: "c"})
		s.putAll(after(nil, agent, claims{ChainID: "c"}), after(theirs, stranger, claims{}), after(nil, stranger, claims{ChainID: "c", Issuer: "did:agent:x"}))
		all := testenv.Must(s.Client.Chains(s.ctx, api.ChainQuery{ID: "c"}))
		same(t, "verdicts", []string{all.Chains[0].Verdict, all.Chains[1].Verdict}, []string{"valid", "invalid"})
		same(t, "chains and unverified", []int{len(all.Chains), all.Unverified}, []int{2, 1})
		own := testenv.Must(s.Client.Chains(s.ctx, api.ChainQuery{ID: "c", Agent: agent.DID()}))
		same(t, "by agent", own.Chains, all.Chains[:1])
		same(t, "outside the scope", len(testenv.Must(s.reader("read:g").Chains(s.ctx, api.ChainQuery{ID: "c"})).Chains), 0)
	})
}

func TestChainKeyRotation(t *testing.T) {
	eachScene(t, func(t *testing.T, s scene) {
		old, next := testlog.Key(), testlog.Key()
		s.Add(s.PolicyUpdate(fmt.Sprintf(`{version: 1, issuers: [{id: "did:key:*", feeds: ["*"], relays: ["*"]}, {id: "did:agent:both", keys: [{key: %q}, {key: %q}]}]}`, old.DID(), next.DID())))
		// In the second case the policy pins both keys, so the log records no handover.
		for _, issuer := range []string{old.DID(), "did:agent:both"} {
			one := after(nil, old, claims{ChainID: issuer, Issuer: issuer})
			two := after(one, old, claims{NextKey: next.Public()})
			three := after(two, next, claims{})
			four := after(three, next, claims{})
			s.putAll(two, three, one)
			same(t, "next key", s.wantChain(issuer, "valid").Links[1].NextKey, next.DID())
			s.putAll(resigned(four, old, nil))
			s.wantChain(issuer, "invalid", "wrong_key 4")
			s.putAll(four)
			s.wantChain(issuer, "valid") // the right key signed the very same receipt
		}
		one := after(nil, old, claims{ChainID: "early"})
		s.putAll(after(one, old, claims{NextKey: next.Public()}), resigned(one, next, nil))
		s.wantChain("early", "invalid", "wrong_key 1")
	})
}

func TestDelegationBothWays(t *testing.T) {
	eachScene(t, func(t *testing.T, s scene) {
		from := func(parent []byte) *receipt.Delegation {
			p := summaryOf(parent)
			return &receipt.Delegation{Signer: p.Signer, Chain: p.Chain.ID, Receipt: p.ID}
		}
		tree := func(all []api.Delegation) (lines []string) {
			for _, d := range all {
				lines = append(lines, fmt.Sprint(d.Depth, " ", d.ParentChain, ">", d.Chain, " ", d.Verdict))
			}
			return lines
		}
		root := after(nil, testlog.Key(), claims{ChainID: "root", Terminal: agentreceipt.Complete})
		child := after(nil, testlog.Key(), claims{ChainID: "child", Parent: from(root)})
		s.putAll(after(nil, testlog.Key(), claims{ChainID: "leaf", Parent: from(child)}), child)
		same(t, "with no root", tree(s.wantChain("child", "valid").Ancestors), []string{"1 root>child could_not_check"})

		invented := from(root)
		invented.Receipt = summaryOf(child).ID
		s.putAll(root, after(nil, testlog.Key(), claims{ChainID: "usurper", Parent: from(root), Principal: "did:user:eve"}),
			after(nil, testlog.Key(), claims{ChainID: "liar", Parent: invented}))
		same(t, "down", tree(s.wantChain("root", "valid").Descendants),
			[]string{"1 root>child valid", "2 child>leaf valid", "1 root>usurper invalid", "1 root>liar invalid"})
		same(t, "up", tree(s.wantChain("leaf", "valid").Ancestors), []string{"1 child>leaf valid", "2 root>child valid"})
		s.wantChain("usurper", "invalid")
		same(t, "alone", len(testenv.Must(s.Client.Chains(s.ctx, api.ChainQuery{ID: "root", Alone: true})).Chains[0].Descendants), 0)

		own := testlog.Key()
		s.putAll(selfDelegated(own))
		same(t, "a circle", tree(s.wantChain("circle", "invalid").Ancestors), []string{"1 circle>circle invalid"})
	})
}

func selfDelegated(agent *identity.Signer) []byte {
	const id = "urn:receipt:00000000-0000-4000-8000-000000000000"
	data := after(nil, agent, claims{ChainID: "circle", Parent: &receipt.Delegation{Signer: agent.DID(), Chain: "circle", Receipt: id}})
	return resigned(data, agent, func(doc jsontree.Value) jsontree.Value { return doc.With("id", jsontree.Text(id)) })
}
