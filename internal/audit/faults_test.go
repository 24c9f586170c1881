package audit_test

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/audit"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/instance"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/fingerprint"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

func flip(data []byte, at int) []byte {
	data = bytes.Clone(data)
	data[at] ^= 1
	return data
}

// set changes one column of an entry's row, as the database's owner could.
func set[T any](t *testing.T, db testdb.DB, index int, column string, value T) {
	db.Tamper(t, "UPDATE entries SET "+column+" = $1 WHERE idx = $2", value, index)
}

func TestDamagedRows(t *testing.T) {
	t.Parallel()
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		l := testlog.Start(t, db, testlog.Options{})
		l.Fill("a", 12)
		e, other := rowAt(t, l, 7), rowAt(t, l, 8)
		for _, test := range []struct {
			column     string
			bad, good  any
			part       audit.Part
			detail     string
			insideOnly bool
		}{
			{"statement", flip(e.Statement, 200), e.Statement, audit.Statement, "hashes to", false},
			{"statement", other.Statement, e.Statement, audit.Statement, "hashes to", false},
			{"statement", nil, e.Statement, audit.Erasure, "no erasure", false},
			{"id", flip(e.ID[:], 0), e.ID[:], audit.Statement, "hashes to", false},
			{"nodes", flip(e.Nodes, 0), e.Nodes, audit.Tree, "its leaf hash", false},
			{"nodes", flip(e.Nodes, 2*32), e.Nodes, audit.Tree, "level 2 over entries 4 to 7", true},
			{"nodes", e.Nodes[:32], e.Nodes, audit.Tree, "32 bytes of nodes", true},
			{"feed_key", nil, e.Keys[row.ByFeed][:], audit.Index, "feed", false},
			{"agent_key", nil, e.Keys[row.ByAgent][:], audit.Index, "agent", true},
			{"receipt_key", other.Keys[row.ByReceipt][:], e.Keys[row.ByReceipt][:], audit.Index, "receipt", true},
			{"terms", e.Terms[1:], e.Terms, audit.Index, "terms", true},
			{"registered", 5, e.Registered.Unix(), audit.Record, "registered at", false},
			{"policy", 3, 0, audit.Record, "policy at entry 3", false},
			{"repeat_of", 3, 0, audit.Record, "repeat_of=3", false},
			{"flags", 0, 1, audit.Record, "receipt=false", false},
			{"flags", 3, 1, audit.Record, "unverified=true", false},
			{"flags", 5, 1, audit.Record, "flagged=true", false},
			{"resolved", []byte(`{"keys":[{"identity":"did:web:a.test","key":"k"}]}`), nil, audit.Record, "played no part", false},
			{"resolved", []byte(`{"certificates":["AAAA"]}`), nil, audit.Record, "played no part", false},
			{"resolved", []byte(`{`), nil, audit.Record, "damaged", true},
			{"erased_by", 9, 0, audit.Erasure, "still there", false},
		} {
			t.Run(test.column, func(t *testing.T) {
				set(t, db, 7, test.column, test.bad)
				defer set(t, db, 7, test.column, test.good)
				if test.insideOnly {
					_, err := inside(t, l, audit.Options{})
					wantFault(t, err, 7, test.part, test.detail)
				} else {
					wantBoth(t, l, 7, test.part, test.detail)
				}
			})
		}
		wantSound(t, l)

		crowd(t, l, 250, notes())
		db.Tamper(t, "DELETE FROM entries WHERE idx = 260")
		_, err := inside(t, l, audit.Options{})
		wantFault(t, err, 260, audit.Statement, "missing")
		// Each of these comes before the damage that is there already.
		set(t, db, 255, "nodes", flip(rowAt(t, l, 255).Nodes, 8*32))
		wantBoth(t, l, 255, audit.Tree, "level 8 over entries 0 to 255")
		set(t, db, 9, "feed_key", []byte(nil))
		wantBoth(t, l, 9, audit.Index, "feed")
	})
}

func TestDamagedSQLiteIndex(t *testing.T) {
	t.Parallel()
	db := testdb.SQLite(t)
	l := testlog.Start(t, db, testlog.Options{})
	l.Fill("a", 9)
	l.Stop()
	// The index is built without a row, and then passed off as whole.
	db.Tamper(t, `DROP INDEX entries_by_feed;
		CREATE INDEX entries_by_feed ON entries (feed_key) WHERE feed_key IS NOT NULL AND idx <> 4;
		PRAGMA writable_schema = ON;
		UPDATE sqlite_schema SET sql = replace(sql, ' AND idx <> 4', '') WHERE name = 'entries_by_feed'`)
	wantBoth(t, testlog.Start(t, db, testlog.Options{}), 4, audit.Index, "omits it")
}

// sneak appends a statement round the registry, as an operator could.
func sneak(t *testing.T, l *testlog.Log, s *scitt.Statement, change func(*policy.Case, *log.Submission)) uint64 {
	decoded, _ := verify.Decode(s)
	c, submission := &policy.Case{Decoded: decoded}, &log.Submission{ID: s.ID()}
	if change != nil {
		change(c, submission)
	}
	submission.Content = entry.Content(c)
	return testenv.Must(l.Log.Append(t.Context(), submission)).Index
}

const strict = `version: 1
issuers: [{id: "did:key:*", feeds: ["open/*"]}]
feeds: [{match: "*", receipts: {refuse_repeats: ["*"]}}]
`

// handOver returns the two receipts of a chain that moves to a new key.
func handOver(agent, next *identity.Signer, chain string) (rotation, after *scitt.Statement) {
	first := testenv.Must(agentreceipt.Sign(agent, agentreceipt.Claims{ChainID: chain, Principal: "did:example:p", NextKey: next.Public()}))
	second := testenv.Must(agentreceipt.Continue(next, testenv.Must(agentreceipt.Parse(first)), agentreceipt.Claims{Action: "data.api.read"}))
	return testlog.Wrap(agent, "open/c", first), testlog.Wrap(agent, "open/c", second)
}

func TestDishonestOperator(t *testing.T) {
	t.Parallel()
	agent, next := testlog.Key(), testlog.Key()
	rotation, after := handOver(agent, next, "chain-1")
	claimHandover := func(at uint64) func(*policy.Case, *log.Submission) {
		return func(c *policy.Case, _ *log.Submission) {
			c.Resolved.Keys = []api.ResolvedKey{{Identity: agent.DID(), Key: next.DID(), Rotation: at}}
		}
	}
	erases := func(index uint64) func(*policy.Case, *log.Submission) {
		return func(_ *policy.Case, s *log.Submission) { s.Erases = index }
	}
	for name, test := range map[string]struct {
		cheat  func(t *testing.T, l *testlog.Log) uint64
		part   audit.Part
		detail string
	}{
		"a feed that only an earlier policy allowed": {func(t *testing.T, l *testlog.Log) uint64 {
			return sneak(t, l, testlog.Wrap(agent, "closed", []byte("x")), nil)
		}, audit.Admission, "the policy at entry 3 refuses it"},
		"a forged signature": {func(t *testing.T, l *testlog.Log) uint64 {
			data := testlog.Wrap(agent, "open/a", []byte("x")).Bytes()
			return sneak(t, l, testenv.Must(scitt.ParseStatement(flip(data, len(data)-40))), nil)
		}, audit.Admission, "signature"},
		"a fingerprint that was old at the signed time": {func(t *testing.T, l *testlog.Log) uint64 {
			old := testenv.Must((&fingerprint.Fingerprint{CCS: 1, Time: time.Now().Add(-2 * time.Hour)}).Encode())
			return sneak(t, l, testenv.Must(scitt.Sign(agent, scitt.Header{Feed: "open/a", Fingerprint: old}, []byte("x"))), nil)
		}, audit.Admission, "fingerprint"},
		"a refused repeat": {func(t *testing.T, l *testlog.Log) uint64 {
			l.Add(rotation)
			return sneak(t, l, testlog.Wrap(agent, "open/b", rotation.Payload), nil)
		}, audit.Admission, "refuses repeats"},
		"a policy by a stranger": {func(t *testing.T, l *testlog.Log) uint64 {
			return sneak(t, l, testlog.Wrap(agent, scitt.PolicyFeed, []byte(policy.Starter)), func(_ *policy.Case, s *log.Submission) { s.IsPolicy = true })
		}, audit.Admission, "not an administrator"},
		"a head that ignores a policy": {func(t *testing.T, l *testlog.Log) uint64 {
			return sneak(t, l, l.PolicyUpdate(policy.Starter), nil)
		}, audit.Head, "signed for the policy at entry 3"},
		"a key rotation by a stranger": {func(t *testing.T, l *testlog.Log) uint64 {
			return sneak(t, l, announcement(l, agent), nil)
		}, audit.Keys, "not signed by the keys before it"},
		"a head by retired keys": {func(t *testing.T, l *testlog.Log) uint64 {
			return sneak(t, l, announcement(l, l.Log.Known().Keys().Statement), nil)
		}, audit.Head, "keys of its time"},
		"a handover that never was": {func(t *testing.T, l *testlog.Log) uint64 {
			return sneak(t, l, after, claimHandover(1))
		}, audit.Admission, "no verified handover"},
		"the handover of another chain": {func(t *testing.T, l *testlog.Log) uint64 {
			other, _ := handOver(agent, next, "chain-2")
			return sneak(t, l, after, claimHandover(l.Add(other).Index))
		}, audit.Admission, "no verified handover"},
		"a handover hidden behind an erasure": {func(t *testing.T, l *testlog.Log) uint64 {
			cover := testlog.Wrap(agent, "open/a", []byte("cover"))
			index := l.Add(cover).Index
			sneak(t, l, after, claimHandover(index))
			erase(t, l, cover)
			return index
		}, audit.Erasure, "does not state the handover"},
		"an erasure by a stranger": {func(t *testing.T, l *testlog.Log) uint64 {
			return sneak(t, l, testlog.Wrap(agent, scitt.ErasureFeed, erasure(l, rowAt(t, l, 1).ID, nil).Payload), erases(1))
		}, audit.Admission, "not an administrator"},
		"content removed by an ordinary entry": {func(t *testing.T, l *testlog.Log) uint64 {
			sneak(t, l, testlog.Wrap(agent, "open/a", []byte("x")), erases(1))
			return 1
		}, audit.Erasure, "no erasure of it at entry 4"},
		"an erasure that erases another entry": {func(t *testing.T, l *testlog.Log) uint64 {
			erase(t, l, testenv.Must(scitt.ParseStatement(rowAt(t, l, 2).Statement)))
			sneak(t, l, testlog.Wrap(l.Admin(), scitt.ErasureFeed, append(erasure(l, rowAt(t, l, 2).ID, nil).Payload, ' ')), erases(1))
			return 1
		}, audit.Erasure, "no erasure of it at entry 5"},
		"an erasure that erases nothing": {func(t *testing.T, l *testlog.Log) uint64 {
			sneak(t, l, erasure(l, rowAt(t, l, 1).ID, nil), nil)
			return 1
		}, audit.Erasure, "still there"},
		"an erasure of no entry": {func(t *testing.T, l *testlog.Log) uint64 {
			return sneak(t, l, erasure(l, scitt.Hash{1}, nil), nil)
		}, audit.Erasure, "not in the log"},
		"an erased policy": {func(t *testing.T, l *testlog.Log) uint64 {
			sneak(t, l, erasure(l, rowAt(t, l, 3).ID, nil), erases(3))
			return 3
		}, audit.Head, "signed for the policy at entry 3"},
	} {
		t.Run(name, func(t *testing.T) {
			run := func(t *testing.T, db testdb.DB) {
				l := testlog.Start(t, db, testlog.Options{})
				l.Fill("closed", 2)
				l.Add(l.PolicyUpdate(strict))
				wantBoth(t, l, test.cheat(t, l), test.part, test.detail)
			}
			if strings.HasPrefix(name, "a feed") {
				testdb.Each(t, run)
			} else {
				run(t, testdb.SQLite(t))
			}
		})
	}
}

func announcement(l *testlog.Log, signer *identity.Signer) *scitt.Statement {
	keys := scitt.LogKeys{Receipt: testenv.Must(identity.Generate(identity.P256)).Public(), Checkpoint: testlog.Key().Public(), Statement: testlog.Key().Public()}
	return testenv.Must(scitt.Sign(signer, scitt.Header{Feed: scitt.KeysFeed, LogKeys: &scitt.Announcement{Origin: l.Trust.Origin, Keys: keys}}, []byte("next")))
}

func TestForgedHeads(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		change func(*scitt.Head, *log.Keys)
		part   audit.Part
		detail string
	}{
		"root":           {func(h *scitt.Head, _ *log.Keys) { h.Root[0] ^= 1 }, audit.Tree, "not what the log signed"},
		"time":           {func(h *scitt.Head, _ *log.Keys) { h.Time = h.Time.Add(-time.Hour) }, audit.Head, "is before that of"},
		"policy":         {func(h *scitt.Head, _ *log.Keys) { h.Policy = 2 }, audit.Head, "signed for the policy at entry 2"},
		"checkpoint key": {func(_ *scitt.Head, k *log.Keys) { k.Checkpoint = testlog.Key() }, audit.Head, "keys of its time"},
		"receipt key":    {func(_ *scitt.Head, k *log.Keys) { k.Receipt = testenv.Must(identity.Generate(identity.P256)) }, audit.Head, "keys of its time"},
	} {
		t.Run(name, func(t *testing.T) {
			db := testdb.SQLite(t)
			l := testlog.Start(t, db, testlog.Options{})
			l.Fill("a", 5)
			head, keys := testenv.Must(l.Log.HeadOf(t.Context(), 3)).Head, *l.Log.Known().Keys()
			test.change(&head, &keys)
			db.Tamper(t, "UPDATE heads SET signature = $1, checkpoint = $2 WHERE size = 4", testenv.Must(head.Sign(keys.Receipt)).Bare(), testenv.Must(head.Checkpoint.Sign(keys.Checkpoint)))
			set(t, db, 3, "registered", head.Time.Unix())
			wantBoth(t, l, 3, test.part, test.detail)
		})
	}
}

func TestWrongKeysOrHistory(t *testing.T) {
	t.Parallel()
	db := testdb.SQLite(t)
	l, other := testlog.Start(t, db, testlog.Options{}), testlog.Start(t, testdb.SQLite(t), testlog.Options{})
	l.Fill("a", 3)
	_, err := audit.Store(t.Context(), l.Store, other.Trust, audit.Options{})
	wantFault(t, err, 0, audit.Keys, "another log")

	// The trust file knows of a rotation that this history leaves out.
	ahead := testenv.Must(l.Trust.Rotate(announcement(l, l.Log.Known().Keys().Statement)))
	_, err = auditURL(t, l.URL, ahead)
	wantFault(t, err, 0, audit.Keys, "retired keys")

	_, err = inside(t, l, audit.Options{Known: []scitt.Checkpoint{{Size: 3}}})
	wantFault(t, err, 2, audit.Head, "forked")
	_, err = inside(t, l, audit.Options{Known: []scitt.Checkpoint{{Size: 5}}})
	wantFault(t, err, 4, audit.Head, "rolled back")
	db.Tamper(t, "DELETE FROM heads WHERE size = 4")
	_, err = inside(t, l, audit.Options{})
	wantFault(t, err, 3, audit.Head, "the newest head has size 3")
}

func TestHandoversSurviveErasure(t *testing.T) {
	t.Parallel()
	l := testlog.Start(t, testdb.SQLite(t), testlog.Options{})
	rotation, after := handOver(testlog.Key(), testlog.Key(), "chain")
	l.Add(rotation)
	l.Add(after)
	wantSound(t, l)
	erase(t, l, rotation)
	wantSound(t, l)
}

type transport func(*http.Request) (*http.Response, error)

func (f transport) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

func TestWebKeysAreTheLogsWord(t *testing.T) {
	t.Parallel()
	const did = "did:web:agent.test"
	agent, db := testlog.Key(), testdb.SQLite(t)
	document := fmt.Sprintf(`{"id": %q, "assertionMethod": [{"id": "#k", "controller": %[1]q, "type": "Multikey", "publicKeyMultibase": %q}]}`, did, strings.TrimPrefix(agent.DID(), "did:key:"))
	l := testlog.Start(t, db, testlog.Options{Policy: `{version: 1, issuers: [{id: "` + did + `", feeds: ["*"]}]}`, Instance: func(c *instance.Config) {
		c.Web = identity.NewWeb(transport(func(*http.Request) (*http.Response, error) {
			return &http.Response{StatusCode: http.StatusOK, Body: io.NopCloser(strings.NewReader(document))}, nil
		}))
	}})
	l.Add(testenv.Must(scitt.Sign(agent, scitt.Header{Issuer: did, Feed: "a", KeyID: []byte(did + "#k")}, []byte("x"))))
	if got := wantSound(t, l); got.WebKeys != 1 {
		t.Errorf("counted %d entries with did:web keys", got.WebKeys)
	}
	set(t, db, 1, "resolved", testenv.Must(json.Marshal(api.Resolved{Keys: []api.ResolvedKey{{Identity: did, Name: "k", Key: testlog.Key().DID()}}})))
	wantBoth(t, l, 1, audit.Admission, "signature")
}
