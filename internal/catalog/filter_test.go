package catalog_test

import (
	"net/http"
	"net/url"
	"testing"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/receipt/outcome"
)

func TestFiltersAsPeopleTypeThem(t *testing.T) {
	eachScene(t, func(t *testing.T, s scene) {
		agent := testlog.Key()
		s.put("acme/a", outcomeOf(agent, outcome.Claims{Timestamp: "2025-03-08T23:30:00Z"}, "in", "out"))
		s.put("acme/b", outcomeOf(agent, outcome.Claims{Timestamp: "2025-03-09T08:00:00Z", InvocationID: "i*"}, "in2", "out"))
		s.put("a*b", []byte("x"))
		for query, want := range map[string][]uint64{
			"feed=acme/*": {1, 2}, "feed_prefix=acme/*": {1, 2}, "feed=*&action=summ*": {1, 2}, "agent=did:key:*": {1, 2}, "issuer=did:web:*": nil,
			"feed=a*b": {3}, "invocation=i*": {2}, "format=Execution_Outcome": {1, 2}, "hash=sha-256:" + outcome.Hash([]byte("in")): {1},
			"acted_until=2025-03-08": {1}, "acted_since=2025-03-09 08:00": {2}, "acted_since=2025-03-09T00:00%2B0100": {1, 2}, "acted_until=1w1d": {1, 2},
		} {
			same(t, query, s.found(s.Client, api.Query{Filter: testenv.Must(api.ParseFilter(testenv.Must(url.ParseQuery(query))))}), want)
		}
		refused := []string{
			"entries?feed=a&feed=b", "entries?feed=*/a", "entries?principal=cust-*", "entries?hash=report.pdf", "entries?hash=0123456789ab", "entries?feed=a&feed_prefix=b",
			"entries?format=opaque&risk=low", "entries?since=2026-01-02&until=2026-01-01", "entries?acted_since=1h&acted_until=2h", "entries?until=0001-01-01T00:00:00Z",
			"chains?chain=c&agent=", "drift?versus_feed=", "refusals?feed=", "evidence?subject=",
			"entries?agent=did:key:z6Mk%E2%80%A6UGU8fhZz", "entries?issuer=" + agent.DID()[:30], "entries?agent=" + agent.DID() + "%23k", "entries?principal=cust...",
			"chains?chain=c*", "chains?chain=c&agent=did:key:*", "invocations?invocation=t*", "calls?answerer=did:*", "refusals?feed=a*b",
		}
		for _, p := range new(api.Filter).Params() {
			refused = append(refused, "entries?"+p.Name+"=")
		}
		for _, query := range refused {
			status, _ := fetch(t, s.Log, "/v1/"+query, "")
			same(t, query, status, http.StatusBadRequest)
		}
		readsBack(t, s.Log, "/v1/invocations?invocation=x&answerer=", "/v1/invocations?invocation=i*", "/v1/entries?cursor=")
	})
}
