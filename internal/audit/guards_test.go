package audit_test

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/audit"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/receipt/xaip"
	"github.com/scittd/scittd/pkg/scitt"
)

func open(version int) string {
	return fmt.Sprintf(`{version: %d, issuers: [{id: "did:key:*", feeds: "open/*", relays: "*"}], feeds: [{match: "*", receipts: {refuse_repeats: xaip}}]}`, version)
}

// A log under version 1 may be older than these guards. One under version 2 is not.
func TestABrokenGuardIsAWarningOrAFaultByItsPolicy(t *testing.T) {
	t.Parallel()
	key := testenv.Must(identity.Generate(identity.P256))
	for detail, cheat := range map[string]func(t *testing.T, l *testlog.Log, document string) uint64{
		"other form of its ECDSA signature": func(t *testing.T, l *testlog.Log, _ string) uint64 {
			s := testlog.Wrap(key, "open/a", nil)
			l.Add(s)
			testenv.Must(l.Client.Erase(t.Context(), l.Admin(), s.ID(), "r"))
			return sneak(t, l, testlog.Twin(s, key.Public()), nil)
		},
		"meant for another log": func(t *testing.T, l *testlog.Log, _ string) uint64 {
			target := l.Add(testlog.Wrap(key, "open/a", nil))
			foreign := testenv.Must(scitt.Sign(l.Admin(), scitt.Header{Feed: scitt.ErasureFeed, Audience: testlog.Key().DID()}, erasure(l, target.ID, nil).Payload))
			return sneak(t, l, foreign, func(_ *policy.Case, s *log.Submission) { s.Erases = target.Index })
		},
		"passed through the revoked key": func(t *testing.T, l *testlog.Log, document string) uint64 {
			agent, stolen, thief := testlog.Key(), testlog.Key(), testlog.Key()
			rotation, _ := handOver(agent, stolen, "c")
			theft := testenv.Must(agentreceipt.Continue(stolen, testenv.Must(agentreceipt.Parse(rotation.Payload)), agentreceipt.Claims{NextKey: thief.Public()}))
			after := testenv.Must(agentreceipt.Continue(thief, testenv.Must(agentreceipt.Parse(theft)), agentreceipt.Claims{Action: "data.api.read"}))
			l.Add(rotation)
			used := api.ResolvedKey{Identity: agent.DID(), Key: thief.DID(), Rotation: l.Add(testlog.Wrap(thief, "open/c", theft)).Index}
			l.Add(l.PolicyUpdate(string(testenv.Must(policy.Revoke([]byte(document), stolen.Public())))))
			return sneak(t, l, testlog.Wrap(thief, "open/c", after), func(c *policy.Case, _ *log.Submission) { c.Resolved.Keys = []api.ResolvedKey{used} })
		},
	} {
		t.Run(detail, func(t *testing.T) {
			l := testlog.Start(t, testdb.SQLite(t), testlog.Options{Policy: open(1)})
			index := cheat(t, l, open(1))
			if r := wantSound(t, l); r.Warned != 1 || len(r.Warnings) != 1 || r.Warnings[0].Index != index || !strings.Contains(r.Warnings[0].Detail, detail) {
				t.Errorf("under version 1 the audit found %+v", r)
			}
			l = testlog.Start(t, testdb.SQLite(t), testlog.Options{Policy: open(2)})
			wantBoth(t, l, cheat(t, l, open(2)), audit.Admission, detail)
		})
	}
}

func TestAGuardHidesNoWrongfulAdmission(t *testing.T) {
	t.Parallel()
	l, key := testlog.Start(t, testdb.SQLite(t), testlog.Options{Policy: open(1)}), testlog.Key()
	leak, state := testenv.Must(key.PEM()), audit.Options{StatePath: filepath.Join(t.TempDir(), "state")}
	sneak(t, l, testlog.Wrap(key, "open/a", leak), nil)
	for range 2 { // and again from the state
		if r := testenv.Must(outside(t, l, state)); r.Warned != 1 || r.Warnings[0].Reason != policy.PrivateKey {
			t.Errorf("the audit found %+v", r)
		}
	}
	wantBoth(t, l, sneak(t, l, testlog.Wrap(key, "closed", leak), nil), audit.Admission, "does not admit the issuer")
}

func TestOnlyABetterCopyMayRepeat(t *testing.T) {
	t.Parallel()
	agent, caller := testlog.Key(), testlog.Key()
	bare := testenv.Must(xaip.Sign(agent, xaip.Claims{CallerDID: caller.DID(), ToolName: "t", TaskHash: xaip.Hash(nil), ResultHash: xaip.Hash(nil), Success: true}))
	cosigned := testenv.Must(xaip.CoSign(t.Context(), bare, xaip.Caller{Signer: caller}, nil))
	l, state := testlog.Start(t, testdb.SQLite(t), testlog.Options{Policy: open(1)}), audit.Options{StatePath: filepath.Join(t.TempDir(), "state")}
	l.Add(testlog.Wrap(caller, "open/a", cosigned))
	testenv.Must(outside(t, l, state))
	l.Add(testlog.Wrap(agent, "open/a", bare))
	testenv.Must(outside(t, l, state))
	index := sneak(t, l, testlog.Wrap(caller, "open/b", cosigned), nil)
	_, err := outside(t, l, state)
	wantFault(t, err, index, audit.Admission, "refuses repeats")
}

func TestALaterPolicyIsNeitherPassedNorBlamed(t *testing.T) {
	t.Parallel()
	for _, byAdmin := range []bool{true, false} {
		l, signer := testlog.Start(t, testdb.SQLite(t), testlog.Options{}), testlog.Key()
		if byAdmin {
			signer = l.Admin()
		}
		update := testenv.Must(scitt.Sign(signer, scitt.Header{Feed: scitt.PolicyFeed, Replaces: rowAt(t, l, 0).ID}, []byte("version: 99\nnew: true")))
		sneak(t, l, update, func(_ *policy.Case, s *log.Submission) { s.IsPolicy = true })
		_, err := inside(t, l, audit.Options{})
		if _, blamed := errors.AsType[*audit.Fault](err); blamed == byAdmin || errors.Is(err, policy.ErrVersion) != byAdmin {
			t.Errorf("by an administrator: %t: %v", byAdmin, err)
		}
	}
}

// shortPages stops every scan after two rows, as a bound on bytes would.
type shortPages struct{ row.Reader }

func (s shortPages) Scan(ctx context.Context, r row.Range) ([]row.Entry, bool, error) {
	r.Limit = min(r.Limit, 2)
	return s.Reader.Scan(ctx, r)
}

func TestShortPagesAndOddFeeds(t *testing.T) {
	t.Parallel()
	l, key := testlog.Start(t, testdb.SQLite(t), testlog.Options{}), testlog.Key()
	for _, feed := range []string{"a/*", "a/b", "*", "a*b", " ", "a/b ", "a/**", `a\*`, "A/B", "\x00"} {
		l.Fill(feed, 2)
	}
	for n := range 12 {
		l.Add(testlog.Wrap(key, "large", []byte(strings.Repeat(fmt.Sprint(n%10, n/10, " "), 250_000))))
	}
	want := wantSound(t, l)
	if got := testenv.Must(audit.Store(t.Context(), shortPages{l.Store}, l.Trust, audit.Options{})); got.Counts != want.Counts {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
