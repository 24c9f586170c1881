package registry_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/internal/registry"
	"github.com/scittd/scittd/internal/storage"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/receipt/xaip"
	"github.com/scittd/scittd/pkg/scitt"
)

// decoyed returns a key, and a feed whose term holds that of the key's handovers.
func decoyed() (*identity.Signer, string) {
	for {
		key := testlog.Key()
		term := entry.Fact{Kind: entry.Handover, Value: api.NameDigest(key.DID())}.Term()
		if !slices.ContainsFunc(term, func(b byte) bool { return b > 127 }) {
			return key, "s/" + string(term)
		}
	}
}

// callOf returns an XAIP receipt without and with its caller's signature.
func callOf(agent, caller *identity.Signer, tool string) (bare, cosigned []byte) {
	bare = testenv.Must(xaip.Sign(agent, xaip.Claims{CallerDID: caller.DID(), ToolName: tool, TaskHash: xaip.Hash(nil), ResultHash: xaip.Hash(nil), Success: true}))
	return bare, testenv.Must(xaip.CoSign(context.Background(), bare, xaip.Caller{Signer: caller}, nil))
}

// forged returns a handover of the victim's chain that someone else has signed.
func forged(victim *identity.Signer) []byte {
	forger := testlog.Key()
	return bytes.ReplaceAll(extend(nil, forger, testlog.Key(), agentreceipt.Claims{ChainID: "job"}), []byte(forger.DID()), []byte(victim.DID()))
}

func retained(receipt []byte) []byte {
	return append([]byte(`{"lifecycle_annotation":{"lifecycle_class":"compliance","compliance_anchor":{"basis":"b","retain_until":"9999-01-01T00:00:00Z"}},`), bytes.TrimSpace(receipt)[1:]...)
}

func TestAStrangerChangesNoAdmissionOrErasure(t *testing.T) {
	victim, decoy := decoyed()
	caller, second, third, stranger := testlog.Key(), testlog.Key(), testlog.Key(), testlog.Key()
	in := agentreceipt.Claims{ChainID: "job"}
	one := extend(nil, victim, second, in)
	two := extend(one, second, third, in)
	three := extend(two, third, nil, in)
	bare, cosigned := callOf(victim, caller, "a")
	kept, _ := callOf(victim, caller, "b")
	outcome := testlog.Outcome(victim)
	own := func(feed string, payload []byte) *scitt.Statement { return testlog.Wrap(victim, feed, payload) }
	script := []*scitt.Statement{
		own("v/a", one), own("v/a", bare), own("v/a", two), own("v/a", cosigned), own("v/b", cosigned), own("v/b", bare),
		own("v/a", outcome), own("v/b", outcome), own("v/a", retained(kept)), own("v/a", three), own("v/a", forged(victim)),
	}
	seen := [][]byte{one, two, three, bare, cosigned, kept, outcome, retained(bare), retained(cosigned), retained(kept), retained(outcome)}

	// play returns what the victim is told, while the stranger acts before each step.
	play := func(meddle func(*testlog.Log)) (told []string) {
		l := testlog.Start(t, testdb.SQLite(t), testlog.Options{Policy: `{version: 2, issuers: [{id: "did:key:*", feeds: "s/*", relays: "*"}, {id: ` + victim.DID() + `, feeds: "v/*"}], feeds: [{match: "v/*", receipts: {refuse_repeats: "*"}}]}`})
		tell := func(err error) {
			if refusal, ok := errors.AsType[*policy.Refusal](err); ok {
				told = append(told, string(refusal.Reason))
			} else if problem, ok := errors.AsType[*api.Problem](err); ok {
				told = append(told, problem.Reason)
			} else {
				told = append(told, fmt.Sprint(err))
			}
		}
		for _, s := range script {
			meddle(l)
			_, err := registry.New(l.Log, l.Store, nil, nil).Register(t.Context(), s) // which remembers nothing
			tell(err)
		}
		for _, s := range []*scitt.Statement{script[0], script[1], script[6]} {
			var err error
			for _, e := range testenv.Must(l.Client.Copies(t.Context(), s.ID())).Entries {
				_, eraseErr := l.Client.Erase(t.Context(), l.Admin(), testenv.Must(scitt.ParseHash(e.ID)), "r")
				err = errors.Join(err, eraseErr)
			}
			tell(err)
		}
		_, err := l.Client.Erase(t.Context(), l.Admin(), script[8].ID(), "r")
		tell(err)
		testenv.Must(auditURL(t, l.URL, l.Trust))
		return told
	}

	const ok = "<nil>"
	want := []string{ok, ok, ok, ok, "repeat", "repeat", ok, "repeat", ok, ok, "receipt", ok, ok, ok, "erasure"}
	if alone := play(func(*testlog.Log) {}); !slices.Equal(alone, want) {
		t.Fatalf("alone, the victim is told %v", alone)
	}
	for seed := range uint64(3) {
		random := rand.New(rand.NewPCG(seed, 15))
		got := play(func(l *testlog.Log) {
			for range random.IntN(24) {
				payload := seen[random.IntN(len(seen))]
				switch random.IntN(6) {
				case 0:
					payload = forged(victim)
				case 1, 2:
					payload = extend(nil, stranger, testlog.Key(), in)
				}
				_, _ = l.Registry.Register(t.Context(), testlog.Wrap(stranger, fmt.Sprint(decoy, random.Int()), payload)) // some are refused
			}
		})
		if !slices.Equal(got, want) {
			t.Errorf("seed %d: the victim is told %v, not %v", seed, got, want)
		}
	}
}

func TestACosignedCopyOutranksAStrippedOne(t *testing.T) {
	l, gateway := testlog.Start(t, testdb.SQLite(t), testlog.Options{}), testlog.Key()
	bare, cosigned := callOf(testlog.Key(), testlog.Key(), "a")
	l.Add(testlog.Wrap(testlog.Key(), "elsewhere", bare))
	refusedWith(t, l, testlog.Wrap(gateway, "f", bare), 409, policy.Repeat)
	better := l.Add(testlog.Wrap(gateway, "f", cosigned))
	if p := refusedWith(t, l, testlog.Wrap(gateway, "g", cosigned), 409, policy.Repeat); p.Entry != better.ID.String() {
		t.Errorf("the refusal names %s", p.Entry)
	}
	if report := testenv.Must(auditURL(t, l.URL, l.Trust)); report.Repeats != 1 {
		t.Errorf("the audit found %+v", report)
	}
}

// trickle gives one row for each scan of a chain, as if all were large, and counts them.
type trickle struct {
	storage.Store
	rows int
}

func (s *trickle) Scan(ctx context.Context, r row.Range) ([]row.Entry, bool, error) {
	if r.Index != row.ByChain {
		return s.Store.Scan(ctx, r)
	}
	r.Limit = 1
	rows, more, err := s.Store.Scan(ctx, r)
	s.rows += len(rows)
	return rows, more, err
}

func TestACrowdIsReadOnceAndALittleAtATime(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		victim, decoy := decoyed()
		l, next := testlog.Start(t, db, testlog.Options{}), testlog.Key()
		const crowd = 40
		var strangers sync.WaitGroup
		for range crowd {
			strangers.Go(func() {
				key := testlog.Key()
				testenv.Must(l.Registry.Register(t.Context(), testlog.Wrap(key, decoy, extend(nil, key, nil, agentreceipt.Claims{ChainID: "job"}))))
			})
		}
		strangers.Wait()
		rotation := extend(nil, victim, next, agentreceipt.Claims{ChainID: "job"})
		l.Add(testlog.Wrap(victim, "f", rotation))

		store := &trickle{Store: l.Store}
		r, s := registry.New(l.Log, store, nil, nil), testlog.Wrap(victim, "f", extend(rotation, next, nil, agentreceipt.Claims{}))
		for range 2 {
			if _, err := r.Register(t.Context(), s); !errors.Is(err, log.ErrBusy) {
				t.Fatalf("after %d rows: %v", store.rows, err)
			}
		}
		testenv.Must(r.Register(t.Context(), s))
		_, err := r.Register(t.Context(), testlog.Wrap(victim, "f", forged(victim)))
		if testenv.WantError(t, err, "signature"); store.rows != crowd+1 {
			t.Errorf("%d rows were read", store.rows)
		}
	})
}
