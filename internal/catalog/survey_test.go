package catalog_test

import (
	"context"
	"encoding/base64"
	"errors"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/instance"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/fingerprint"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/receipt/outcome"
	"github.com/scittd/scittd/pkg/scitt"
)

// lenientPolicy admits all that reports must cope with.
const lenientPolicy = `version: 1
issuers:
  - id: "did:key:*"
    feeds: ["*"]
    relays: ["*"]
feeds:
  - match: "*"
    fingerprint: {on_breach: flag}
    receipts: {allow_unverified: true}
`

// A scene is a log with a clock of its own, to which a relay adds receipts.
type scene struct {
	*testlog.Log
	t     *testing.T
	ctx   context.Context
	db    testdb.DB
	relay *identity.Signer
	ahead *atomic.Int64
}

func eachScene(t *testing.T, test func(t *testing.T, s scene)) {
	t.Parallel()
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		s := scene{t: t, ctx: t.Context(), db: db, relay: testlog.Key(), ahead: new(atomic.Int64)}
		s.Log = testlog.Start(t, db, testlog.Options{Policy: lenientPolicy, Instance: func(c *instance.Config) { c.Now = s.now }})
		test(t, s)
	})
}

func (s scene) now() time.Time                         { return time.Now().Add(time.Duration(s.ahead.Load())) }
func (s scene) wait(d time.Duration)                   { s.ahead.Add(int64(d)) }
func (s scene) reader(scopes ...string) *client.Client { return s.ClientWith(s.Token(scopes...)) }

func (s scene) put(feed string, payload []byte) client.Registration {
	s.t.Helper()
	return s.Add(testlog.Wrap(s.relay, feed, payload))
}

func (s scene) measured(issuer *identity.Signer, feed, session string, ccs float64, payload []byte) {
	f := fingerprint.Fingerprint{CCS: ccs, SessionID: session, Time: s.now()}
	s.Add(testenv.Must(scitt.Sign(issuer, scitt.Header{Feed: feed, Fingerprint: testenv.Must(f.Encode())}, payload)))
}

func (s scene) erase(id scitt.Hash) client.Registration {
	s.t.Helper()
	logged, err := s.Client.Erase(s.ctx, s.Admin(), id, "asked to")
	testenv.OK(s.t, err)
	return logged
}

func (s scene) found(c *client.Client, q api.Query) (indexes []uint64) {
	s.t.Helper()
	for e, err := range c.Entries(s.ctx, q) {
		testenv.OK(s.t, err)
		indexes = append(indexes, e.Index)
	}
	return indexes
}

func outcomeOf(agent *identity.Signer, c outcome.Claims, in, out string) []byte {
	c.Action, c.InputsHash, c.OutputsHash = "summarise", outcome.Hash([]byte(in)), outcome.Hash([]byte(out))
	if c.InvocationID == "" {
		c.InvocationID = testlog.Key().DID()
	}
	return testenv.Must(outcome.Sign(agent, c))
}

// after returns the receipt that follows previous, or starts a chain if that is nil.
func after(previous []byte, agent *identity.Signer, c agentreceipt.Claims) []byte {
	if c.Action == "" && c.NextKey == nil {
		c.Action = "filesystem.file.read"
	}
	if previous != nil {
		return testenv.Must(agentreceipt.Continue(agent, testenv.Must(agentreceipt.Parse(previous)), c))
	}
	if c.Principal == "" {
		c.Principal = "did:user:ada"
	}
	return testenv.Must(agentreceipt.Sign(agent, c))
}

// resigned signs an Agent Receipt anew, after an edit, as no honest signer would.
func resigned(data []byte, key *identity.Signer, edit func(jsontree.Value) jsontree.Value) []byte {
	doc := testenv.Must(jsontree.Parse(data))
	if edit != nil {
		doc = edit(doc)
	}
	signature := testenv.Must(key.Sign(identity.EdDSA, doc.Without("proof").Canonical()))
	return doc.With("proof", doc.Get("proof").With("proofValue", jsontree.Text("u"+base64.RawURLEncoding.EncodeToString(signature)))).Compact()
}

func same[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}

func statusOf[T any](_ T, err error) int {
	if p, ok := errors.AsType[*api.Problem](err); ok {
		return p.Status
	}
	return 0
}

func TestReportsSayWhenTheyArePartial(t *testing.T) {
	eachScene(t, func(t *testing.T, s scene) {
		agent := testlog.Key()
		var last []byte
		var chain [][]byte
		for range 4 {
			last = after(last, agent, agentreceipt.Claims{ChainID: "long"})
			chain = append(chain, last)
		}
		for _, i := range []int{3, 2, 0, 1} {
			s.put("f", chain[i])
		}
		chains := testenv.Must(s.Catalog.ChainsWithin(s.ctx, "long", 3))
		if c := chains.Chains[0]; chains.Partial == "" || c.Verdict != "could_not_check" || len(c.Faults) > 0 {
			t.Errorf("a receipt that was not read must not look like a gap: %+v", chains)
		}
		chains = testenv.Must(s.Catalog.ChainsWithin(s.ctx, "long", 5))
		same(t, "with room", chains.Chains[0].Verdict+chains.Partial, "valid")

		ctx, all := overdue{s.ctx}, entry.Everything()
		for name, partial := range map[string]string{
			"feeds":        testenv.Must(s.Catalog.Feeds(ctx, all, api.Query{})).Partial,
			"chains":       testenv.Must(s.Catalog.Chains(ctx, all, api.ChainQuery{ID: "long"})).Partial,
			"invocation":   testenv.Must(s.Catalog.Invocation(ctx, all, "i", "")).Partial,
			"drift":        testenv.Must(s.Catalog.Drift(ctx, all, api.DriftQuery{})).Partial,
			"fingerprints": testenv.Must(s.Catalog.Fingerprints(ctx, all, api.Filter{})).Partial,
			"reliability":  testenv.Must(s.Catalog.Reliability(ctx, all, api.Filter{}, time.Now())).Partial,
		} {
			same(t, name+" is out of time", strings.Contains(partial, "out of time"), true)
		}
	})
}

// overdue is a context that has no time left, but lets queries finish.
type overdue struct{ context.Context }

func (overdue) Deadline() (time.Time, bool) { return time.Now().Add(-time.Second), true }

func TestReportRoutesGuardThemselves(t *testing.T) {
	t.Parallel()
	l := testlog.Start(t, testdb.SQLite(t), testlog.Options{})
	status := func(path string) int {
		response, err := l.HTTP.Get(l.URL + path)
		testenv.OK(t, err)
		defer response.Body.Close()
		return response.StatusCode
	}
	routes := []string{"feeds?", "agents?", "chains?chain=c", "invocations?invocation=i", "calls?", "drift?", "fingerprints?", "reliability?", "evidence?", "entries/1.0/copies?"}
	for _, route := range routes {
		same(t, route, status("/v1/"+route), 200)
		same(t, route+" with an unknown parameter", status("/v1/"+route+"&colour=red"), 400)
	}
	for _, bad := range []string{
		"chains", "chains?chain=c&alone=1", "invocations", "calls?format=xaip", "feeds?cursor=zz", "feeds?order=newest", "drift?versus_since=soon",
		"evidence?size=99", "evidence?indexes=2,1", "evidence?indexes=", "evidence?indexes=0&cursor=before-1", "reliability?risk=grave",
	} {
		same(t, bad, status("/v1/"+bad), 400)
	}
	l.Token("read")
	for _, route := range routes {
		same(t, route+" with no token", status("/v1/"+route), 401)
	}
}
