package catalog_test

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/receipt/outcome"
)

// annotated returns a record about a subject, with more members if any are given.
func annotated(subject, more string) []byte {
	return fmt.Appendf(nil, `{"lifecycle_class":"identity","subject_chain":{"subjects":[%q],"derived_at":"2026-01-01T00:00:00Z"}%s}`, subject, more)
}

func TestEachFilter(t *testing.T) {
	eachScene(t, func(t *testing.T, s scene) {
		ada, bob := testlog.Key(), testlog.Key()
		answer := outcomeOf(ada, outcome.Claims{InvocationID: "inv-1"}, "in", "out")
		first := after(nil, bob, agentreceipt.Claims{ChainID: "c/1", Session: "s1"})
		s.put("acme/a", answer)                                                                                                   // 1
		s.put("acme/ab", first)                                                                                                   // 2
		s.put("acme/ab", after(first, bob, agentreceipt.Claims{Action: "filesystem.file.delete", Risk: "critical", Error: "no"})) // 3
		s.put("other", annotated("user_12345", ""))                                                                               // 4
		s.measured(ada, "other", "s2", 0.5, []byte("text"))                                                                       // 5
		s.put("other", answer)                                                                                                    // 6
		s.put("other", outcomeOf(bob, outcome.Claims{AgentID: "did:agent:x"}, "in2", "out2"))                                     // 7

		covered := map[string]bool{"since": true, "until": true, "acted_since": true, "acted_until": true} // by TestTimeBounds
		for query, want := range map[string][]uint64{
			"feed=acme/a": {1}, "feed=acme": nil, "feed_prefix=acme/": {1, 2, 3}, "feed_prefix=cme": nil,
			"issuer=" + ada.DID(): {5}, "agent=" + ada.DID(): {1, 6}, "agent=did:agent:x": nil, "principal=did:user:ada": {2, 3},
			"format=agent-receipt": {2, 3}, "format=opaque": {0, 4, 5}, "action=summarise": {1, 6, 7}, "action=filesystem": nil,
			"action_prefix=filesystem.": {2, 3}, "risk=critical": {3}, "status=failure": {3}, "session=s1": {2, 3}, "session=s2": {5},
			"invocation=inv-1": {1, 6}, "chain=c/1": {2, 3}, "lifecycle=identity": {4}, "lifecycle=process": nil, "subject=user_12345": {4},
			"hash=" + outcome.Hash([]byte("in")): {1, 6}, "hash=SHA256:" + strings.ToUpper(outcome.Hash([]byte("out2"))): {7},
			"hash=" + outcome.Hash([]byte("text")): {5}, "flagged=true": {5}, "flagged=false&feed=other": {4, 6, 7},
			"repeats=false&invocation=inv-1": {1}, "repeats=false&invocation=inv-1&feed=other": {6}, "chain=c/1&status=success&feed=acme/ab": {2},
		} {
			values := testenv.Must(url.ParseQuery(query))
			for name := range values {
				covered[name] = true
			}
			f := testenv.Must(api.ParseFilter(values))
			same(t, query, s.found(s.Client, api.Query{Filter: f}), want)
			slices.Reverse(want)
			same(t, query+", newest first", s.found(s.Client, api.Query{Filter: f, Newest: true, Limit: 1}), want)
		}
		for _, p := range new(api.Filter).Params() {
			same(t, "a test of "+p.Name, covered[p.Name], true)
		}
		for _, q := range []api.Query{
			{Filter: api.Filter{Format: "pdf"}}, {Filter: api.Filter{Flagged: "yes"}}, {Filter: api.Filter{Since: "-1h"}},
			{Cursor: "before-3"}, {Cursor: "from-3", Newest: true}, {Cursor: "from--1"},
		} {
			same(t, fmt.Sprint(q), statusOf(s.Client.Page(s.ctx, q)), 400)
		}
	})
}

func TestAwkwardFeeds(t *testing.T) {
	eachScene(t, func(t *testing.T, s scene) {
		long := strings.Repeat("é", 8191)
		feeds := []string{"nul\x00a", "nul\x00b", long + "a", long + "b", "100%_'\\", "a+b &c=d"}
		for _, feed := range feeds {
			s.put(feed, []byte("x"))
		}
		for i, feed := range feeds {
			same(t, "exact", s.found(s.Client, api.Query{Filter: api.Filter{Feed: feed}}), []uint64{uint64(i + 1)})
			same(t, "as a prefix", s.found(s.Client, api.Query{Filter: api.Filter{FeedPrefix: feed}}), []uint64{uint64(i + 1)})
		}
		for prefix, want := range map[string][]uint64{"nul\x00": {1, 2}, long: {3, 4}, "%": nil, "\xff": nil} {
			same(t, "prefix", s.found(s.Client, api.Query{Filter: api.Filter{FeedPrefix: prefix}}), want)
		}
		same(t, "feeds", len(testenv.Must(s.Client.Feeds(s.ctx, api.Query{})).Names), len(feeds)+1)
	})
}

func TestTimeBounds(t *testing.T) {
	eachScene(t, func(t *testing.T, s scene) {
		var at []time.Time
		for i := range 3 {
			at = append(at, s.put("f", []byte{byte(i)}).Time.UTC())
			s.wait(48 * time.Hour)
		}
		stamp, day := at[1].Format(time.RFC3339), at[1].Format(time.DateOnly)
		for _, c := range []struct {
			since, until string
			want         []uint64
		}{
			{stamp, "", []uint64{2, 3}}, {"", stamp, []uint64{1}}, {day, day, []uint64{2}},
			{at[1].Add(time.Millisecond).Format(time.RFC3339Nano), "", []uint64{3}},
			{at[1].In(time.FixedZone("", 9*3600)).Format(time.RFC3339), "", []uint64{2, 3}},
			{"24h", "", []uint64{1, 2, 3}}, {"", "7d", nil},
		} {
			same(t, c.since+" to "+c.until, s.found(s.Client, api.Query{Filter: api.Filter{Feed: "f", Since: c.since, Until: c.until}}), c.want)
		}
	})
}

func TestPagingUnderWrites(t *testing.T) {
	eachScene(t, func(t *testing.T, s scene) {
		s.Fill("f", 20)
		var writers sync.WaitGroup
		for _, feed := range []string{"f", "f", "g"} {
			writers.Go(func() { s.Fill(feed, 20) })
		}
		q := api.Query{Filter: api.Filter{Feed: "f"}, Limit: 3}
		forwards := s.found(s.Client, q)
		q.Newest = true
		backwards := s.found(s.Client, q)
		slices.Reverse(backwards)
		writers.Wait()
		all := s.found(s.Client, api.Query{Filter: q.Filter})
		if same(t, "entries", len(all), 60); len(forwards) < 20 || len(backwards) < len(forwards) {
			t.Fatalf("entries were lost: %v, then %v", forwards, backwards)
		}
		same(t, "oldest first", forwards, all[:len(forwards)])
		same(t, "newest first", backwards, all[:len(backwards)])
	})
}

func TestScopes(t *testing.T) {
	eachScene(t, func(t *testing.T, s scene) {
		both, hidden := testlog.Key(), testlog.Key()
		shared := testlog.Outcome(both)
		s.put("secret/x", shared)
		s.put("acme/a", shared)
		s.put("acme/b", testlog.Outcome(both))
		s.put("beta", []byte("x"))
		s.put("secret/y", testlog.Outcome(both))
		for i := range 10 {
			s.put(fmt.Sprint("secret/", i), testlog.Outcome(hidden))
		}
		// A cursor or a short page would tell of names that the reader may not see.
		names := func(list func(api.Query) (api.Names, error), f api.Filter) (all []string) {
			for q := (api.Query{Filter: f, Limit: 1}); ; {
				page := testenv.Must(list(q))
				if len(page.Names) != 1 {
					t.Fatalf("a page of %+v", page)
				}
				all = append(all, fmt.Sprint(page.Names[0].Name, " ", page.Names[0].Newest))
				if q.Cursor = page.Next; q.Cursor == "" {
					return slices.Sorted(slices.Values(all))
				}
			}
		}
		one, two := s.reader("read:acme/"), s.reader("read:acme/", "read:beta")
		for c, want := range map[*client.Client][]string{one: {"acme/a 2", "acme/b 3"}, two: {"acme/a 2", "acme/b 3", "beta 4"}} {
			feeds := func(q api.Query) (api.Names, error) { return c.Feeds(s.ctx, q) }
			agents := func(q api.Query) (api.Names, error) { return c.Agents(s.ctx, q) }
			same(t, "feeds", names(feeds, api.Filter{}), want)
			same(t, "feeds of an agent", names(feeds, api.Filter{Agent: both.DID()}), want[:2])
			same(t, "agents", names(agents, api.Filter{}), []string{both.DID() + " 3"})
			same(t, "agents of a feed", names(agents, api.Filter{Feed: "acme/a"}), []string{both.DID() + " 2"})
			same(t, "entries", s.found(c, api.Query{Filter: api.Filter{Repeats: "false"}}), []uint64{2, 3, 4}[:len(want)])
			same(t, "a hidden prefix", statusOf(c.Page(s.ctx, api.Query{Filter: api.Filter{FeedPrefix: "secret"}})), 403)
			same(t, "a hidden feed", statusOf(c.Page(s.ctx, api.Query{Filter: api.Filter{Feed: "secret/x"}})), 403)
			same(t, "drift against it", statusOf(c.Drift(s.ctx, api.DriftQuery{VersusFeed: "secret/x"})), 403)
			same(t, "comparisons", testenv.Must(c.Drift(s.ctx, api.DriftQuery{})).Compared, 1)
			evidence := testenv.Must(c.Evidence(s.ctx, api.EvidenceQuery{Indexes: []uint64{0, 1, 2, 5, 999}}))
			same(t, "evidence by index", len(evidence.Exhibits), 1)
			same(t, "copies", len(testenv.Must(c.Copies(s.ctx, testlog.Wrap(s.relay, "acme/a", shared).ID())).Entries), 1)
		}
	})
}

func FuzzQuery(f *testing.F) {
	f.Add("feed=a%00b&order=newest&limit=5000&since=7d&cursor=before-3")
	f.Add("until=2026-01-31&hash=sha256:00&flagged=true")
	f.Fuzz(func(t *testing.T, text string) {
		values, _ := url.ParseQuery(text)
		q, err := api.ParseQuery(values)
		if err != nil {
			return
		}
		_, _, _ = q.Period(time.Now()) // it must not panic
		if again, err := api.ParseQuery(q.Values()); err != nil || again != q || q.Limit < 1 || q.Limit > api.MaxLimit {
			t.Errorf("%+v came back as %+v: %v", q, again, err)
		}
	})
}
