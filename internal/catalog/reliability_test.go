package catalog_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/parallel"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt/xaip"
	"github.com/scittd/scittd/pkg/scitt"
)

func TestReliability(t *testing.T) {
	eachScene(t, func(t *testing.T, s scene) {
		agent, caller := testlog.Key(), testlog.Key()
		for i := range int64(20) {
			c := xaip.Claims{ToolName: "search", TaskHash: xaip.Hash(nil), LatencyMS: 10 * (i + 1), Success: i >= 4, CallerDID: caller.DID()}
			if !c.Success {
				c.FailureType = []string{"timeout", "error"}[i/3]
			}
			if i >= 16 {
				c.ToolName, c.CallerDID = "fetch", fmt.Sprint("did:web:caller", i)
			}
			alone := testenv.Must(xaip.Sign(agent, c))
			if s.put("f", alone); i < 5 { // the stripped copy comes first
				s.put("f", testenv.Must(xaip.CoSign(s.ctx, alone, xaip.Caller{Signer: caller}, nil)))
				s.put("g", alone)
			}
		}
		s.put("f", testenv.Must(xaip.Sign(agent, xaip.Claims{AgentDID: "did:agent:x", ToolName: "search", TaskHash: xaip.Hash(nil), Success: true})))

		agents := testenv.Must(s.Client.Reliability(s.ctx, api.Filter{})).Agents
		same(t, "agents", len(agents), 1)
		same(t, "all", agents[0].All, api.Figures{
			Calls: 20, SuccessRate: 0.8, LatencyP50MS: 100, LatencyP95MS: 190, LatencyP99MS: 200,
			Failures: map[string]int{"timeout": 3, "error": 1}, CoSignedRate: 0.25, Callers: 5,
		})
		same(t, "one tool", agents[0].Tools["fetch"], api.Figures{
			Calls: 4, SuccessRate: 1, LatencyP50MS: 180, LatencyP95MS: 200, LatencyP99MS: 200, Failures: map[string]int{}, Callers: 4,
		})
		same(t, "Bayesian rate", agents[0].Score.Bayesian, 0.773)
	})
}

// The vectors' receipts are not signed, so each identity is given a key.
func TestTrustScoresMatchTheAggregator(t *testing.T) {
	t.Parallel()
	var cases []struct {
		Name, AgentDID string
		Now            time.Time
		Receipts       []struct {
			ToolName, FailureType, CallerDID, CallerSignature, Timestamp string
			Success                                                      bool
		}
		Aggregator struct {
			Verdict   string
			Trust     float64
			RiskFlags []string
		}
	}
	testenv.OK(t, json.Unmarshal(testenv.Vector(t, "receipts/xaip/generated/trust-scores.json"), &cases, json.MatchCaseInsensitiveNames(true)))
	keys, ring := map[string]*identity.Signer{}, identity.Keyring{}
	document := `{version: 1, issuers: [{id: "did:key:*", feeds: ["*"], relays: ["*"]}`
	party := func(did string) (string, *identity.Signer) {
		isKey := strings.HasPrefix(did, "did:key:")
		if keys[did] == nil {
			if keys[did] = testlog.Key(); !isKey {
				ring.Add(did, keys[did].Public())
				document += fmt.Sprintf(`, {id: %q, keys: [{key: %q}]}`, did, keys[did].DID())
			}
		}
		if isKey {
			return keys[did].DID(), keys[did]
		}
		return did, keys[did]
	}
	var statements []*scitt.Statement
	relay := testlog.Key()
	for _, c := range cases {
		agentID, agent := party(c.AgentDID)
		for i, r := range c.Receipts {
			callerID, caller := party(r.CallerDID)
			data := testenv.Must(xaip.Sign(agent, xaip.Claims{
				AgentDID: agentID, CallerDID: callerID, ToolName: r.ToolName, TaskHash: xaip.Hash(fmt.Append(nil, c.Name, i)),
				Success: r.Success, FailureType: r.FailureType, Timestamp: r.Timestamp,
			}))
			if r.CallerSignature != "" {
				data = testenv.Must(xaip.CoSign(t.Context(), data, xaip.Caller{Signer: caller, ID: callerID}, ring))
			}
			statements = append(statements, testlog.Wrap(relay, c.Name, data))
		}
	}
	l := testlog.Start(t, testdb.SQLite(t), testlog.Options{Policy: document + "]}"})
	for err := range parallel.Map(slices.Values(statements), 32, func(s *scitt.Statement) error {
		_, err := l.Registry.Register(t.Context(), s)
		return err
	}) {
		testenv.OK(t, err)
	}
	for _, c := range cases {
		got := testenv.Must(l.Catalog.Reliability(t.Context(), entry.Everything(), api.Filter{Feed: c.Name}, c.Now)).Agents[0].Score
		same(t, c.Name, fmt.Sprint(got.Trust, got.Verdict, got.Flags), fmt.Sprint(c.Aggregator.Trust, c.Aggregator.Verdict, c.Aggregator.RiskFlags))
	}
}
