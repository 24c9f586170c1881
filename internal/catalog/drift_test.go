package catalog_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/receipt/outcome"
)

func TestDrift(t *testing.T) {
	eachScene(t, func(t *testing.T, s scene) {
		ada, bob := testlog.Key(), testlog.Key()
		plain, nobodys := outcome.Claims{CredentialRef: "cred"}, outcome.Claims{AgentID: "did:agent:x"}
		first := outcomeOf(ada, plain, "q", "a")
		s.put("prod", first)
		s.put("prod", outcomeOf(bob, plain, "q", "b"))
		s.put("prod", outcomeOf(bob, nobodys, "q", "a"))
		s.put("prod", outcomeOf(bob, nobodys, "q", "b"))
		s.wait(time.Hour)
		cut := s.put("prod", outcomeOf(ada, plain, "q", "changed")).Time.Format(time.RFC3339) // 5
		s.put("prod", append(first, ' '))
		s.put("prod", outcomeOf(ada, plain, "q", "changed"))
		s.put("prod", outcomeOf(ada, plain, "other", "z"))
		s.put("test", outcomeOf(ada, plain, "q", "a")) // 9
		s.put("test", outcomeOf(bob, plain, "q", "b"))

		for q, want := range map[api.DriftQuery]string{
			{Filter: api.Filter{Feed: "prod"}}:                               "2: 1>5",
			{Filter: api.Filter{Feed: "prod", Until: cut}, VersusSince: cut}: "2: 1>5 1>7", // the repeat at 6 stays in its first period
			{Filter: api.Filter{Feed: "prod"}, VersusFeed: "test"}:           "2: 7>9",
			{Filter: api.Filter{Agent: bob.DID()}}:                           "1:",
		} {
			drift := testenv.Must(s.Client.Drift(s.ctx, q))
			got := fmt.Sprint(drift.Compared, ":")
			for _, d := range drift.Divergences {
				got += fmt.Sprint(" ", d.IndexA, ">", d.IndexB)
				same(t, "whose", d.Agent+d.Divergence.SessionA.CredentialRef, ada.DID()+"cred")
			}
			same(t, q.Values().Encode(), got, want)
		}
	})
}

func TestFingerprintSeries(t *testing.T) {
	eachScene(t, func(t *testing.T, s scene) {
		agent, stranger := testlog.Key(), testlog.Key()
		first := testlog.Outcome(agent)
		s.measured(stranger, "f", "s1", 0.1, first)
		s.measured(agent, "f", "s1", 0.95, first)
		s.measured(agent, "f", "s1", 0.99, first)
		s.measured(agent, "f", "s1", 0.5, testlog.Outcome(agent))
		s.measured(agent, "f", "s2", 0.9, testlog.Outcome(agent))
		s.put("f", testlog.Outcome(agent))

		var got []string
		all := testenv.Must(s.Client.Fingerprints(s.ctx, api.Filter{Agent: agent.DID()}))
		for _, series := range all.Series {
			line := fmt.Sprint(series.Issuer == agent.DID(), " ", series.Session, " ", series.Breaches)
			for _, p := range series.Points {
				line += fmt.Sprint(" ", p.CCS)
			}
			got = append(got, line)
		}
		same(t, "series", got, []string{"false s1 1 0.1", "true s1 1 0.95 0.5", "true s2 0 0.9"})
		same(t, "breach", all.Series[1].Points[1].Breach, "ccs_score is 0.5, below the minimum of 0.85")
	})
}
