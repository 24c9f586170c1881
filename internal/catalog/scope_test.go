package catalog_test

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/receipt/outcome"
	"github.com/scittd/scittd/pkg/scitt"
)

// Logs that differ only in what a reader may not see must give it the same answers.
func TestAnswersDoNotDependOnHiddenFeeds(t *testing.T) {
	t.Parallel()
	agent, gateway, now := testlog.Key(), newGateway(), time.Now()
	start, asked := after(nil, agent, claims{ChainID: "job"}), attest(gateway, "asked")
	second := after(start, agent, claims{})
	shown := [][]byte{outcomeOf(agent, outcome.Claims{}, "q", "a"), start, toolCall(agent, 1), asked, outcomeOf(agent, outcome.Claims{}, "q", "b")}
	hidden := append([][]byte{second, answer(gateway, asked), toolCall(agent, 2), after(nil, agent, claims{Parent: delegatedBy(start)}), []byte("note")}, shown...)
	shown = append(shown, shown[0])
	paths := []string{
		"/v1/entries?limit=1", "/v1/entries?limit=1&order=newest&action=summarise", "/v1/entries?limit=2&repeats=false", "/v1/calls?limit=1", "/v1/feeds?limit=1", "/v1/agents?limit=1",
		"/v1/chains?chain=job", "/v1/invocations?invocation=asked", "/v1/drift", "/v1/fingerprints", "/v1/refusals", "/v1/entries?feed=b/*",
		"/", "/console/search", "/console/chain?chain=job", "/console/export.csv", "/v1/entries/" + testlog.Wrap(agent, "b/0", hidden[0]).ID().String(),
	}
	for index := range 4*len(shown) + 1 {
		paths = append(paths, fmt.Sprint("/v1/entries/1.", index), fmt.Sprint("/v1/entries/1.", index, "/copies"))
		if index%4 != 0 { // the page of a visible entry draws the public tree
			paths = append(paths, fmt.Sprint("/console/entries/", index))
		}
	}
	answers := func(seed uint64) map[string]string {
		l, random := withConsole(t, func() time.Time { return now }), rand.New(rand.NewPCG(15, seed))
		var erasable []scitt.Hash
		for i, payload := range shown {
			for j := range 3 {
				if len(erasable) > 0 && random.IntN(3) == 0 {
					testenv.Must(l.Client.Erase(t.Context(), l.Admin(), erasable[0], "asked to"))
					erasable = erasable[1:]
					continue
				}
				which := random.IntN(len(hidden))
				// An erased place that joins up with the reader's chain is shown, as its feed is not known.
				if id := l.Add(testlog.Wrap(agent, fmt.Sprint("b/", 3*i+j), hidden[which])).ID; which != 0 {
					erasable = append(erasable, id)
				}
			}
			l.Add(testlog.Wrap(agent, []string{"a/x", "c/x"}[i%2], payload))
		}
		token, all := l.Token("read:a/", "read:c/*"), map[string]string{}
		for _, path := range paths {
			for page := path; page != ""; {
				status, body := fetch(t, l, page, token)
				all[path] += fmt.Sprint(status, " ", body)
				page = ""
				if next := regexp.MustCompile(`"next":"([^"]+)"`).FindStringSubmatch(body); next != nil {
					page = path + "&cursor=" + next[1]
				}
			}
		}
		return all
	}
	want := answers(0)
	same(t, "the entries are listed", strings.Count(want["/v1/entries?limit=1"], `"index"`), len(shown))
	same(t, "the visible repeat is told", strings.Count(want["/v1/entries?limit=1"], `"repeat_of":4,`), 1)
	for seed := range uint64(3) {
		for path, got := range answers(seed + 1) {
			same(t, path, got, want[path])
		}
	}
}

func TestRefusalsNameNoHiddenEntry(t *testing.T) {
	eachScene(t, func(t *testing.T, s scene) {
		s.Add(s.PolicyUpdate(strings.Replace(lenientPolicy, "allow_unverified: true", `refuse_repeats: ["*"]`, 1)))
		payload := testlog.Outcome(testlog.Key())
		first := s.put("b/x", payload)
		_, err := s.Client.Register(s.ctx, testlog.Wrap(s.relay, "a/x", payload))
		testenv.WantError(t, err, first.ID.String())
		for scope, named := range map[string]bool{"": true, "a/": false} {
			refusals := testenv.Must(s.Catalog.Refusals(s.ctx, entry.Scope{scope}, api.RefusalFilter{Feed: "a/*", Rule: "REPEAT"}))
			same(t, "named to a reader of "+scope, strings.Contains(refusals[0].Detail, first.ID.String()), named)
		}
	})
}

func TestPolicyCanOpenItselfToReaders(t *testing.T) {
	t.Parallel()
	l := withConsole(t, nil)
	token, own := l.Token("read:a/"), l.Fill("a/x", 1)[0]
	want := func(status, exhibits int) {
		for _, path := range []string{"/v1/policy", "/v1/entries/" + own.ID().String() + "/policy", "/entries/1.0/statement", "/v1/entries?feed=scittd:policy", "/console/policy"} {
			got, _ := fetch(t, l, path, token)
			same(t, path, got, status)
		}
		reader := l.ClientWith(token)
		same(t, "proofs for a bundle", len(testenv.Must(reader.Evidence(t.Context(), api.EvidenceQuery{Indexes: []uint64{0}})).Exhibits), exhibits)
		same(t, "other lists", len(testenv.Must(reader.Page(t.Context(), api.Query{})).Entries), 1)
	}
	want(http.StatusForbidden, 0)
	l.Add(l.PolicyUpdate("version: 2\nreaders: authenticated\n"))
	want(http.StatusOK, 1)
}
