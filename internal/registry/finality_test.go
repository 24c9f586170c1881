package registry_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/scitt"
)

// erasureOf returns an erasure, for the log with this checkpoint key, of an entry outside any chain.
func erasureOf(admin *identity.Signer, log string, id scitt.Hash) *scitt.Statement {
	return testenv.Must(scitt.Sign(admin, scitt.Header{Feed: scitt.ErasureFeed, Audience: log}, fmt.Appendf(nil, `{"version":1,"entry":"%s","reason":"r"}`, id)))
}

func nameOf(l *testlog.Log) string { return l.Trust.Keys[0].Checkpoint.DID() }

func TestATwinMakesNoSecondEntry(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		l := testlog.Start(t, db, testlog.Options{})
		for _, kind := range []identity.Kind{identity.P256, identity.P384, identity.P521} {
			key := testenv.Must(identity.Generate(kind))
			// One of the two has a high s, and is as good as the other.
			for flipped := range 2 {
				s := testlog.Wrap(key, "f", fmt.Append(nil, flipped))
				if flipped == 1 {
					s = testlog.Twin(s, key.Public())
				}
				l.Add(s)
				twin := testlog.Twin(s, key.Public())
				if p := refusedWith(t, l, twin, 409, policy.Repeat); p.Entry != s.ID().String() {
					t.Errorf("the refusal names %s", p.Entry)
				}
				l.Add(erasureOf(l.Admin(), nameOf(l), s.ID()))
				refusedWith(t, l, twin, 409, policy.Repeat)
			}
		}

		key, replicas := testenv.Must(identity.Generate(identity.P256)), []*testlog.Log{l, l.Replica()}
		before := testenv.Must(l.Log.Head(t.Context())).Size
		var racing sync.WaitGroup
		for n := range 20 {
			s := testlog.Wrap(key, "race", fmt.Append(nil, n))
			for i, form := range []*scitt.Statement{s, testlog.Twin(s, key.Public())} {
				racing.Go(func() { _, _ = replicas[i*n%2].Registry.Register(t.Context(), form) }) // one of each pair is refused
			}
		}
		racing.Wait()
		if added := testenv.Must(auditURL(t, l.URL, l.Trust)).Size - before; added != 20 {
			t.Errorf("20 pairs made %d entries", added)
		}
	})
}

func TestAnAdministratorsStatementCountsOnceAndInOneLog(t *testing.T) {
	admin := testenv.Must(identity.Generate(identity.P256))
	for version := 1; version <= 2; version++ {
		document := fmt.Sprintf("version: %d\nadministrators: %s\nissuers: [{id: 'did:key:*', feeds: f}]\n", version, admin.DID())
		live, staging := testlog.Start(t, testdb.SQLite(t), testlog.Options{Policy: document}), testlog.Start(t, testdb.SQLite(t), testlog.Options{Policy: document})
		s := testlog.Wrap(testlog.Key(), "f", nil)
		live.Add(s)
		staging.Add(s)
		erased := testenv.Must(staging.Client.Erase(t.Context(), admin, s.ID(), "clean-up"))
		erasure, _, err := staging.Client.Statement(t.Context(), erased.ID)
		testenv.OK(t, err)
		testenv.WantError(t, new(refusedWith(t, live, erasure, 400, policy.BadErasure)), "another log")
		refusedWith(t, staging, testlog.Twin(erasure, admin.Public()), 400, policy.BadErasure)

		first := testenv.Must(staging.Registry.Locate(t.Context(), 0))
		update := testenv.Must(scitt.Sign(admin, scitt.Header{Feed: scitt.PolicyFeed, Replaces: first}, []byte(document+"# next")))
		staging.Add(update)
		refusedWith(t, live, update, 409, policy.StalePolicy)
		refusedWith(t, staging, testlog.Twin(update, admin.Public()), 409, policy.StalePolicy)

		if unbound := erasureOf(admin, "", s.ID()); version == 1 {
			live.Add(unbound)
		} else {
			refusedWith(t, live, unbound, 400, policy.BadErasure)
			_, _, err := live.RotateKeys(t.Context())
			testenv.OK(t, err)
			live.Add(erasureOf(admin, nameOf(live), s.ID()))
		}
		testenv.Must(auditURL(t, live.URL, live.Trust))
	}
}

// extend returns the next receipt of a chain, which hands it over if next is not nil.
func extend(before []byte, key, next *identity.Signer, c agentreceipt.Claims) []byte {
	if c.Action = "data.api.read"; next != nil {
		c.NextKey = next.Public()
	}
	if before == nil {
		c.Principal = "did:user:a"
		return testenv.Must(agentreceipt.Sign(key, c))
	}
	return testenv.Must(agentreceipt.Continue(key, testenv.Must(agentreceipt.Parse(before)), c))
}

func TestNoHandoverPassesThroughARevokedKey(t *testing.T) {
	const steps = 3
	for stolen := range steps {
		for _, erased := range []bool{false, true} {
			l, relay, keys := testlog.Start(t, testdb.SQLite(t), testlog.Options{}), testlog.Key(), []*identity.Signer{testlog.Key()}
			var last []byte
			var rotations []scitt.Hash
			for step := range steps {
				keys = append(keys, testlog.Key())
				last = extend(last, keys[step], keys[step+1], agentreceipt.Claims{})
				rotations = append(rotations, l.Add(testlog.Wrap(relay, "f", last)).ID)
			}
			logged := testlog.Wrap(relay, "f", extend(last, keys[steps], nil, agentreceipt.Claims{}))
			l.Add(logged)
			if erased {
				for _, id := range rotations {
					testenv.Must(l.Client.Erase(t.Context(), l.Admin(), id, "r"))
				}
			}
			l.Add(l.PolicyUpdate(string(testenv.Must(policy.Revoke([]byte(policy.Starter), keys[stolen].Public())))))
			want := policy.BadKey
			if stolen == 0 { // the signer's own
				want = policy.BadReceipt
			}
			for _, replica := range []*testlog.Log{l, l.Replica()} {
				refusedWith(t, replica, testlog.Wrap(relay, "f", extend(logged.Payload, keys[steps], nil, agentreceipt.Claims{})), 400, want)
				replica.Add(logged) // a retry
			}
			testenv.Must(auditURL(t, l.URL, l.Trust))
		}
	}
}

func TestAKeyThatWasUnpinnedAndRevokedTakesItsHandoversAlong(t *testing.T) {
	stolen, thief, fresh := testlog.Key(), testlog.Key(), testlog.Key()
	pinning := func(key *identity.Signer) []byte {
		return testenv.Must(policy.AddKey([]byte(policy.Starter), "did:agent:a", key.Public(), nil))
	}
	l := testlog.Start(t, testdb.SQLite(t), testlog.Options{Policy: string(pinning(stolen))})
	rotation := extend(nil, stolen, thief, agentreceipt.Claims{Issuer: "did:agent:a"})
	l.Add(testlog.Wrap(thief, "f", rotation))
	l.Add(l.PolicyUpdate(string(testenv.Must(policy.Revoke(pinning(fresh), stolen.Public())))))
	if p := refusedWith(t, l, testlog.Wrap(thief, "f", extend(rotation, thief, nil, agentreceipt.Claims{})), 400, policy.BadKey); !strings.Contains(p.Detail, stolen.DID()) {
		t.Error(p.Detail)
	}
}
