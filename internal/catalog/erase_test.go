package catalog_test

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/receipt/outcome"
	"github.com/scittd/scittd/pkg/scitt"
)

func TestErase(t *testing.T) {
	eachScene(t, func(t *testing.T, s scene) {
		agent := testlog.Key()
		payload := outcomeOf(agent, outcome.Claims{InvocationID: "inv"}, "in", "out")
		statement := testlog.Wrap(agent, "gone", payload)
		entry, second, third := s.Add(statement), s.put("kept", payload), s.put("kept/too", payload)
		same(t, "copies", len(testenv.Must(s.Client.Copies(s.ctx, third.ID)).Entries), 3)
		erasure := s.erase(entry.ID)

		same(t, "sent again", testenv.Must(s.Client.Register(s.ctx, statement)).Index, entry.Index)
		same(t, "row", testenv.Must(row.Get(s.ctx, s.Store, entry.Index)).Content, row.Content{})
		same(t, "reading", statusOf(s.Client.Entry(s.ctx, entry.ID)), 410)
		_, _, err := s.Client.Statement(s.ctx, entry.ID)
		same(t, "the statement", statusOf(0, err), 410)
		same(t, "log receipt", testenv.Must(s.Client.Lookup(s.ctx, entry.ID)).LogReceipt, entry.LogReceipt)
		testenv.Must(s.Client.ProveInclusion(s.ctx, entry.ID, erasure.Checkpoint))
		same(t, "by feed", s.found(s.Client, api.Query{Filter: api.Filter{Feed: "gone"}}), nil)
		same(t, "its feed", len(testenv.Must(s.Client.Feeds(s.ctx, api.Query{Filter: api.Filter{FeedPrefix: "gone"}})).Names), 0)
		same(t, "the next copy counts", s.found(s.Client, api.Query{Filter: api.Filter{Invocation: "inv", Repeats: "false"}}), []uint64{second.Index})
		same(t, "the reason", testenv.Must(s.Catalog.Record(s.ctx, []string{""}, erasure.ID)).Erasure().Reason, "asked to")
	})
}

func TestErasureIsRefused(t *testing.T) {
	eachScene(t, func(t *testing.T, s scene) {
		until := s.now().Add(time.Hour).UTC().Format(time.RFC3339)
		anchored := s.put("f", annotated("user_12345", `,"compliance_anchor":{"basis":"law","retain_until":"`+until+`"}`))
		link := s.put("f", after(nil, testlog.Key(), claims{}))
		erasure := s.erase(s.put("f", []byte("x")).ID)
		refusal := func(id scitt.Hash, reason string) error {
			_, err := s.Client.Erase(s.ctx, s.Admin(), id, reason)
			return err
		}
		testenv.WantError(t, refusal(anchored.ID, "r"), "retained until "+until)
		testenv.WantError(t, refusal(testenv.Must(s.Registry.Locate(s.ctx, 0)), "r"), "cannot be erased")
		testenv.WantError(t, refusal(erasure.ID, "r"), "cannot be erased")
		testenv.WantError(t, refusal(link.ID, " "), "reason")
		_, err := s.Client.Erase(s.ctx, s.relay, link.ID, "r")
		testenv.WantError(t, err, "not an administrator")
		for place, want := range map[string]string{``: "place", `,"place":{"sequence":7}`: "place", `,"more":1`: "malformed"} {
			payload := fmt.Appendf(nil, `{"version":1,"entry":"%s","reason":"r"%s}`, link.ID, place)
			_, err := s.Client.Register(s.ctx, testlog.Wrap(s.Admin(), scitt.ErasureFeed, payload))
			testenv.WantError(t, err, want)
		}
		same(t, "nothing went", s.found(s.Client, api.Query{Filter: api.Filter{Feed: "f"}}), []uint64{anchored.Index, link.Index})
		s.wait(2 * time.Hour)
		s.erase(anchored.ID)
		same(t, "by subject", s.found(s.Client, api.Query{Filter: api.Filter{Subject: "user_12345"}}), nil)
	})
}

func TestChainsShowErasures(t *testing.T) {
	eachScene(t, func(t *testing.T, s scene) {
		old, next := testlog.Key(), testlog.Key()
		one := after(nil, old, claims{ChainID: "c"})
		two := after(one, old, claims{NextKey: next.Public()})
		three := after(two, next, claims{})
		four := after(three, next, claims{Terminal: agentreceipt.Complete})
		ids := []scitt.Hash{s.put("f", one).ID, s.put("f", two).ID, s.put("f", three).ID, s.put("f", four).ID}
		spare := s.put("g", one)
		erased := func(links []api.Link) (marks string) {
			for _, link := range links {
				marks += map[bool]string{true: "x", false: "."}[link.Erased]
			}
			return marks
		}
		s.erase(ids[0])
		same(t, "with a copy left", erased(s.wantChain("c", "valid").Links), "....")
		s.erase(spare.ID)
		s.erase(ids[1])
		s.erase(ids[3])
		c := s.wantChain("c", "valid")
		same(t, "places", erased(c.Links), "xx.x")
		same(t, "termination", c.Result.Status, agentreceipt.Complete)

		scoped, all := s.reader("read:f"), s.reader("read", "register")
		same(t, "for a reader of the feed", testenv.Must(scoped.Chains(s.ctx, api.ChainQuery{ID: "c"})).Chains[0].Links, c.Links)
		s.Client = all
		s.erase(ids[2])
		same(t, "all gone", erased(s.wantChain("c", "valid").Links), "xxxx")
		same(t, "for that reader", len(testenv.Must(scoped.Chains(s.ctx, api.ChainQuery{ID: "c"})).Chains), 0)
	})
}

func TestMissingContentIsAFault(t *testing.T) {
	eachScene(t, func(t *testing.T, s scene) {
		entry := s.put("f", []byte("x"))
		s.db.Tamper(t, "UPDATE entries SET statement = NULL WHERE idx = 1")
		_, err := s.Client.Entry(s.ctx, entry.ID)
		testenv.WantError(t, err, "missing or altered")
	})
}

func TestErasedContentLeavesSQLite(t *testing.T) {
	t.Parallel()
	db := testdb.SQLite(t)
	l := testlog.Start(t, db, testlog.Options{})
	secret, agent := rand.Text(), testlog.Key()
	var doomed []scitt.Hash
	// Small statements move as pages split, and large ones have pages of their own.
	for _, size := range []int{1, 1, 40, 200, 3000} {
		l.Fill("kept", 15)
		doomed = append(doomed, l.Add(testlog.Wrap(testlog.Key(), "about/"+secret, []byte(strings.Repeat(secret, size)))).ID)
	}
	doomed = append(doomed, l.Add(testlog.Wrap(agent, "f", after(nil, agent, claims{ChainID: secret, Principal: "did:user:" + secret}))).ID)
	holds := func(text string) bool {
		testenv.OK(t, db.Exec("PRAGMA wal_checkpoint(TRUNCATE)"))
		return bytes.Contains(testenv.File(t, filepath.Join(db.DataDir, "log.db")), []byte(text))
	}
	same(t, "before", holds(secret) && holds(agent.DID()), true)
	for _, id := range doomed {
		testenv.Must(l.Client.Erase(t.Context(), l.Admin(), id, "asked to"))
	}
	same(t, "after", holds(secret) || holds(agent.DID()), false)
}
