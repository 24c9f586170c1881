package registry_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/audit"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/instance"
	"github.com/scittd/scittd/internal/policy"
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

// refusedWith registers a statement that must not be logged.
func refusedWith(t *testing.T, l *testlog.Log, s *scitt.Statement, status int, reason policy.Reason) api.Problem {
	t.Helper()
	_, err := l.Client.Register(t.Context(), s)
	p, ok := errors.AsType[*api.Problem](err)
	if !ok || p.Status != status || p.Reason != string(reason) {
		t.Fatalf("want %d %s, got %#v", status, reason, err)
	}
	return *p
}

func onlyFeed(feed string) string {
	return fmt.Sprintf("version: 1\nissuers: [{id: 'did:key:*', feeds: [%s]}]", feed)
}

func TestEachEntryIsJudgedByThePolicyBeforeIt(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		first := testlog.Start(t, db, testlog.Options{Policy: onlyFeed("even")})
		replicas, feeds := []*testlog.Log{first, first.Replica()}, []string{"even", "odd"}
		var admitted atomic.Int64
		ctx, stop := context.WithTimeout(t.Context(), time.Minute)
		var writers sync.WaitGroup
		for w := range 8 {
			writers.Go(func() {
				for key, n := testlog.Key(), 0; ctx.Err() == nil; n++ {
					_, err := replicas[w%2].Registry.Register(t.Context(), testlog.Wrap(key, feeds[n%2], fmt.Append(nil, n)))
					if refusal, ok := errors.AsType[*policy.Refusal](err); err == nil {
						admitted.Add(1)
					} else if !ok || refusal.Reason != policy.BadFeed {
						t.Error(err)
					}
				}
			})
		}
		const updates = 12
		for u := 1; u <= updates; u++ {
			replicas[u%2].Add(first.PolicyUpdate(onlyFeed(feeds[u%2])))
			// The other replica must not refuse by a policy that is gone.
			replicas[(u+1)%2].Add(testlog.Wrap(testlog.Key(), feeds[u%2], nil))
			for before := admitted.Load(); admitted.Load() < before+10 && ctx.Err() == nil; {
				time.Sleep(time.Millisecond)
			}
		}
		stop()
		writers.Wait()

		policies, entries := []uint64{}, int64(0)
		for e, err := range first.Client.Entries(t.Context(), api.Query{}) {
			testenv.OK(t, err)
			if e.Index > 0 && e.Policy != policies[len(policies)-1] {
				t.Fatalf("entry %d was judged by %d, after policies %v", e.Index, e.Policy, policies)
			}
			if e.Feed == scitt.PolicyFeed {
				policies = append(policies, e.Index)
				continue
			}
			judge := testenv.Must(first.Client.PolicyOf(t.Context(), testenv.Must(scitt.ParseHash(e.ID))))
			if entries++; e.Feed != feeds[(len(policies)-1)%2] || !strings.Contains(judge.Document, e.Feed) {
				t.Fatalf("entry %d is in %s under\n%s", e.Index, e.Feed, judge.Document)
			}
		}
		if len(policies) != updates+1 || entries != admitted.Load()+updates {
			t.Errorf("%d policies and %d entries, for %d admitted", len(policies), entries, admitted.Load())
		}
	})
}

func TestPolicyUpdates(t *testing.T) {
	l := testlog.Start(t, testdb.SQLite(t), testlog.Options{})
	header := scitt.Header{Feed: scitt.PolicyFeed, Replaces: testenv.Must(l.Registry.Locate(t.Context(), 0))}
	update, rival := l.PolicyUpdate(onlyFeed("a")), l.PolicyUpdate(onlyFeed("b"))
	by := func(key *identity.Signer, document []byte) *scitt.Statement {
		return testenv.Must(scitt.Sign(key, header, document))
	}
	refusedWith(t, l, by(testlog.Key(), update.Payload), 400, policy.NotAdmin)
	refusedWith(t, l, by(l.Admin(), []byte("version: 1\ntypo: 1")), 400, policy.BadPolicy)
	for _, lockout := range [][]byte{[]byte("version: 1"), testenv.Must(policy.Revoke(update.Payload, l.Admin().Public()))} {
		testenv.WantError(t, new(refusedWith(t, l, by(l.Admin(), lockout), 400, policy.BadPolicy)), "lock every administrator out")
	}
	l.Add(update)
	refusedWith(t, l, rival, 409, policy.StalePolicy)
	last := l.Add(l.PolicyUpdate(onlyFeed("c")))
	if replayed := l.Add(update); !replayed.Existing || testenv.Must(l.Client.Policy(t.Context())).Index != last.Index {
		t.Error("an old update came back into force")
	}
}

func TestRetriesSucceedAndRepeatsAreKnown(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		l, agent := testlog.Start(t, db, testlog.Options{}), testlog.Key()
		payload := testlog.Outcome(agent)
		original := testlog.Wrap(agent, "f", payload)
		first := l.Add(original)
		repeat := l.Add(testlog.Wrap(testlog.Key(), "g", append(payload, '\n')))
		if e := testenv.Must(l.Client.Entry(t.Context(), repeat.ID)); e.RepeatOf != first.Index || e.Agent != agent.DID() {
			t.Errorf("the repeat is %+v", e)
		}
		l.Add(l.PolicyUpdate(onlyFeed("h") + "\nfeeds: [{match: h, receipts: {refuse_repeats: ['*']}}]"))
		if p := refusedWith(t, l, testlog.Wrap(agent, "h", payload), 409, policy.Repeat); p.Entry != first.ID.String() {
			t.Errorf("the refusal names %s", p.Entry)
		}
		// The policy would refuse it now.
		if retry := testenv.Must(l.Client.Register(t.Context(), original)); !retry.Existing || !slices.Equal(retry.LogReceipt, first.LogReceipt) {
			t.Errorf("the retry got %+v", retry)
		}
	})
}

func TestAnUnverifiedCopyClaimsNothing(t *testing.T) {
	document := strings.Replace(policy.Starter, "refuse_repeats: [xaip]", "{refuse_repeats: ['*'], allow_unverified: true}", 1)
	l, agent, forger := testlog.Start(t, testdb.SQLite(t), testlog.Options{Policy: document}), testlog.Key(), testlog.Key()
	claims := outcome.Claims{AgentID: "agent://a", InvocationID: "i", Action: "a", InputsHash: outcome.Hash(nil), OutputsHash: outcome.Hash(nil), Timestamp: "2026-01-01T00:00:00Z"}
	forged := l.Add(testlog.Wrap(forger, "f", testenv.Must(outcome.Sign(forger, claims))))
	l.Add(l.PolicyUpdate(string(testenv.Must(policy.AddKey([]byte(document), "agent://a", agent.Public(), nil)))))
	genuine := l.Add(testlog.Wrap(agent, "f", testenv.Must(outcome.Sign(agent, claims))))
	if e := testenv.Must(l.Client.Entry(t.Context(), forged.ID)); !e.Unverified || e.Agent != "" || e.ClaimedAgent != "agent://a" {
		t.Errorf("the forgery is %+v", e)
	}
	if page := testenv.Must(l.Client.Page(t.Context(), api.Query{Filter: api.Filter{Agent: "agent://a"}})); len(page.Entries) != 1 || page.Entries[0].Index != genuine.Index {
		t.Errorf("the agent has %+v", page.Entries)
	}
}

func TestTheSignedTimeIsTheOneThatCounts(t *testing.T) {
	// Each reading of the clock is a second later, so every commit is after its judging.
	start, ticks := time.Now().Truncate(time.Second), atomic.Int64{}
	l := testlog.Start(t, testdb.SQLite(t), testlog.Options{
		Policy: onlyFeed("strict, lenient") + "\nfeeds: [{match: lenient, fingerprint: {on_breach: flag}}]",
		Instance: func(c *instance.Config) {
			c.Now = func() time.Time { return start.Add(time.Duration(ticks.Add(1)) * time.Second) }
		},
	})
	justInTime := func(feed string) *scitt.Statement {
		f := fingerprint.Fingerprint{CCS: 1, Time: start.Add(time.Duration(ticks.Load()+1)*time.Second - time.Hour)}
		return testenv.Must(scitt.Sign(testlog.Key(), scitt.Header{Feed: feed, Fingerprint: testenv.Must(f.Encode())}, nil))
	}
	testenv.WantError(t, new(refusedWith(t, l, justInTime("strict"), 400, policy.BadFingerprint)), "1h0m1s old")
	entry := l.Add(justInTime("lenient"))
	if page := testenv.Must(l.Client.Page(t.Context(), api.Query{Filter: api.Filter{Flagged: "true"}})); len(page.Entries) != 1 || page.Entries[0].Index != entry.Index {
		t.Errorf("flagged: %+v", page.Entries)
	}
}

func TestOnlyAuthenticatedRefusalsAreRecorded(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		l, agent := testlog.Start(t, db, testlog.Options{Policy: onlyFeed("a/1") + "\nrules: [{name: never, require: 'false', message: m}]"}), testlog.Key()
		ruled := testlog.Wrap(agent, "a/1", nil)
		refusedWith(t, l, ruled, 400, policy.BrokenRule)
		refusedWith(t, l, testlog.Wrap(agent, "b/\x00"+strings.Repeat("é", 8000), nil), 400, policy.BadFeed)
		refusedWith(t, l, testenv.Must(scitt.Sign(testlog.Key(), scitt.Header{Issuer: agent.DID(), Feed: "a/1"}, nil)), 400, policy.BadSignature)

		if all := testenv.Must(l.Client.Refusals(t.Context(), api.RefusalFilter{Issuer: agent.DID(), Since: "1h"})); len(all) != 2 || all[0].Rule != "feed" {
			t.Errorf("recorded %+v", all)
		}
		scoped := testenv.Must(l.Catalog.Refusals(t.Context(), entry.Scope{"a/"}, api.RefusalFilter{}))
		if len(scoped) != 1 || scoped[0].Rule != "never" || scoped[0].Digest != ruled.ID().String() {
			t.Errorf("a reader of a/ sees %+v", scoped)
		}
	})
}

func TestDIDWebKeysAreStoredAndOutagesPass(t *testing.T) {
	key := testlog.Key()
	host := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/up/did.json" {
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintf(w, `{"id":"did:web:example.com:up","assertionMethod":[{"id":"#k","controller":"did:web:example.com:up","publicKeyMultibase":%q}]}`, key.DID()[len("did:key:"):])
	}))
	defer host.Close()
	transport := host.Client().Transport.(*http.Transport)
	transport.DialContext = func(context.Context, string, string) (net.Conn, error) {
		return net.Dial("tcp", host.Listener.Addr().String())
	}
	l := testlog.Start(t, testdb.SQLite(t), testlog.Options{
		Policy:   "version: 1\nissuers: [{id: 'did:web:example.com:*', feeds: [f]}]",
		Instance: func(c *instance.Config) { c.Web = identity.NewWeb(transport) },
	})
	from := func(did string) *scitt.Statement {
		return testenv.Must(scitt.Sign(key, scitt.Header{Issuer: did, KeyID: []byte(did + "#k"), Feed: "f"}, nil))
	}
	refusedWith(t, l, from("did:web:example.com:down"), 503, "resolver")
	entry := l.Add(from("did:web:example.com:up"))
	stored := testenv.Must(l.Client.Bulk(t.Context(), entry.Index, 1)).Entries[0].Resolved
	if want := (api.ResolvedKey{Identity: "did:web:example.com:up", Name: "k", Key: key.DID()}); !slices.Equal(stored.Keys, []api.ResolvedKey{want}) {
		t.Errorf("stored %+v", stored)
	}
}

func TestAChainsRotationIsFollowedInThatChainOnly(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		l, old, next := testlog.Start(t, db, testlog.Options{}), testlog.Key(), testlog.Key()
		chain := func(by *identity.Signer, id string) (rotation, after *scitt.Statement) {
			first := testenv.Must(agentreceipt.Sign(by, agentreceipt.Claims{ChainID: id, Principal: "p", NextKey: next.Public()}))
			second := testenv.Must(agentreceipt.Continue(next, testenv.Must(agentreceipt.Parse(first)), agentreceipt.Claims{Action: "data.api.read"}))
			return testlog.Wrap(next, "f", first), testlog.Wrap(next, "f", second)
		}
		rotation, after := chain(old, "one")
		strangers, _ := chain(testlog.Key(), "one")
		l.Add(strangers)
		refusedWith(t, l, after, 400, policy.BadReceipt)
		l.Add(rotation)
		l.Replica().Add(after)
		// The erasure keeps the new key, for a replica that never saw the rotation.
		testenv.Must(l.Client.Erase(t.Context(), l.Admin(), rotation.ID(), "test"))
		l.Replica().Add(testlog.Wrap(next, "g", after.Payload))
		testenv.Must(auditURL(t, l.URL, l.Trust))
		_, elsewhere := chain(old, "two")
		refusedWith(t, l, elsewhere, 400, policy.BadReceipt)
	})
}

func TestKeyRotation(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		l := testlog.Start(t, db, testlog.Options{})
		replica := l.Replica()
		before := testenv.Must(replica.Client.Register(t.Context(), testlog.Wrap(testlog.Key(), "f", nil)))
		for range 2 {
			_, _, err := l.RotateKeys(t.Context())
			testenv.OK(t, err)
		}
		after := testenv.Must(replica.Client.Register(t.Context(), testlog.Wrap(testlog.Key(), "f", nil)))
		if _, err := l.Trust.VerifyEntry(after.ID, after.LogReceipt); !errors.Is(err, scitt.ErrUnknownLogKey) {
			t.Errorf("the old keys still sign: %v", err)
		}
		updated := testenv.Must(l.Client.UpdateTrust(t.Context()))
		if _, err := updated.VerifyEntry(before.ID, testenv.Must(l.Client.Lookup(t.Context(), before.ID)).LogReceipt); err != nil || len(updated.Keys) != 3 {
			t.Errorf("%d generations, %v", len(updated.Keys), err)
		}
	})
}

func auditURL(t *testing.T, url string, trust *scitt.Trust) (audit.Report, error) {
	return audit.Remote(t.Context(), testenv.Must(client.New(client.Config{URL: url, Trust: trust})), audit.Options{})
}

func TestAPolicyThatIsNotInTheTreeIsNotUsed(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		l := testlog.Start(t, db, testlog.Options{Policy: onlyFeed("even")})
		planted := l.PolicyUpdate(onlyFeed("odd"))
		l.Add(l.PolicyUpdate(onlyFeed("none")))
		l.Stop()
		id := planted.ID()
		db.Tamper(t, "UPDATE entries SET id = $1, statement = $2 WHERE idx = 1", id[:], planted.Bytes())

		replica, err := instance.Open(t.Context(), l.Config)
		if err == nil {
			defer replica.Close()
			_, err = replica.Registry.Register(t.Context(), testlog.Wrap(testlog.Key(), "odd", nil))
		}
		testenv.WantError(t, err, "integrity")
	})
}
