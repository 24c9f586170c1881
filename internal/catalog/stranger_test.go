package catalog_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/outcome"
)

func delegatedBy(parent []byte) *receipt.Delegation {
	p := summaryOf(parent)
	return &receipt.Delegation{Signer: p.Signer, Chain: p.Chain.ID, Receipt: p.ID}
}

func TestStrangersChangeNoReport(t *testing.T) {
	eachScene(t, func(t *testing.T, s scene) {
		victim, gateway, stranger, rival := testlog.Key(), newGateway(), testlog.Key(), newGateway()
		var logged [][]byte
		own := func(feed string, payloads ...[]byte) {
			for _, payload := range payloads {
				s.measured(victim, feed, "s", 0.95, payload)
			}
			logged = append(logged, payloads...)
		}
		start, asked, relayed := after(nil, victim, claims{ChainID: "job"}), attest(gateway, "asked"), outcomeOf(victim, outcome.Claims{}, "q", "older")
		s.put("relayed", relayed)
		logged = append(logged, relayed)
		own("live", outcomeOf(victim, outcome.Claims{}, "q", "old"), toolCall(victim, 1), attest(gateway, "old"))
		own("staging", outcomeOf(victim, outcome.Claims{}, "q", "staged"), toolCall(victim, 2))
		s.wait(time.Minute)
		since := s.now().Add(-30 * time.Second).Format(time.RFC3339)
		own("live", outcomeOf(victim, outcome.Claims{}, "q", "new"), outcomeOf(victim, outcome.Claims{}, "q", "new"), toolCall(victim, 3),
			start, after(start, victim, claims{Terminal: "complete"}), asked)

		// What others add is listed apart, and is left out here.
		reports := func() map[string]any {
			all, c, scope := map[string]any{}, s.Catalog, entry.Everything()
			for _, f := range []api.Filter{{Agent: victim.DID()}, {Agent: victim.DID(), Since: since}, {Agent: victim.DID(), Feed: "live"}} {
				all["drift "+f.Values().Encode()] = testenv.Must(c.Drift(s.ctx, scope, api.DriftQuery{Filter: f}))
				all["reliability "+f.Values().Encode()] = testenv.Must(c.Reliability(s.ctx, scope, f, time.Unix(2e9, 0)))
				scores := testenv.Must(c.Fingerprints(s.ctx, scope, f))
				all["fingerprints "+f.Values().Encode()] = []any{slices.DeleteFunc(scores.Series, func(s api.Series) bool { return s.SecondHand }), scores.Partial}
			}
			chains := testenv.Must(c.Chains(s.ctx, scope, api.ChainQuery{ID: "job", Agent: victim.DID()}))
			chains.Chains[0].Descendants, chains.Chains[0].MoreDelegations = nil, ""
			all["chain"] = chains
			for _, call := range testenv.Must(c.Calls(s.ctx, scope, api.CallQuery{Query: api.Query{Filter: api.Filter{Agent: gateway.Signer.DID(), Since: since}}})).Calls {
				all[fmt.Sprint("call ", call.Attestation.Index)] = []any{call.Attestation, call.Partial}
			}
			return all
		}
		before := reports()
		same(t, "reports", len(before), 11)

		random, parent := rand.New(rand.NewPCG(15, 3)), start
		for i := range 110 {
			feed := []string{"live", "elsewhere"}[random.IntN(2)]
			if i < 34 {
				parent = after(nil, stranger, claims{Parent: delegatedBy(parent)})
				s.Add(testlog.Wrap(stranger, feed, parent))
			}
			s.Add(testlog.Wrap(stranger, feed, answer(rival, asked)))
			switch replay := random.IntN(len(logged) + 3); {
			case replay == 0: // a relay's receipt is in whatever feeds its relays may write to
				s.measured(stranger, "elsewhere", "s", 0.1, logged[0])
			case replay < len(logged):
				s.measured(stranger, feed, "s", 0.1, logged[replay])
			default:
				s.Add(testlog.Wrap(stranger, feed, after(nil, stranger, claims{ChainID: "job"})))
			}
		}
		now := reports()
		same(t, "reports", len(now), len(before))
		for name, want := range before {
			same(t, name, now[name], want)
		}

		s.put("answers", answer(gateway, asked))
		calls := testenv.Must(s.Client.Calls(s.ctx, api.CallQuery{Query: api.Query{Filter: api.Filter{Invocation: "asked"}}})).Calls
		same(t, "an answer behind a crowd", fmt.Sprint(len(calls), calls[0].State, calls[0].Partial, calls[0].MoreUnconfirmed), "1answeredtrue")
		crowded := testenv.Must(s.Catalog.ChainsWithin(s.ctx, "job", 8))
		same(t, "the first to use a crowded chain ID", []any{crowded.Chains[0].Verdict, crowded.Partial != ""}, []any{"valid", true})
		deep := testenv.Must(s.Client.Chains(s.ctx, api.ChainQuery{ID: "job", Agent: victim.DID()})).Chains[0]
		same(t, "the cut in the delegations is told", deep.MoreDelegations != "", true)
	})
}
