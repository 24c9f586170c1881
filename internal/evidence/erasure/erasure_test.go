package erasure_test

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/evidence/erasure"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/liar"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/scitt"
)

// A scene is a log that holds, from index 1 on: Ada's receipt, Bob's, a copy of
// Ada's in another feed, and a receipt for Eve that nobody can verify.
type scene struct {
	*testlog.Log
	erased   []uint64
	warnings string
}

func newScene(t *testing.T) *scene {
	s := &scene{Log: testlog.Start(t, testdb.SQLite(t), testlog.Options{Policy: `{version: 1,
issuers: [{id: "did:key:*", feeds: ["*"], relays: ["*"]}], feeds: [{match: "*", receipts: {allow_unverified: true}}]}`})}
	agent := testlog.Key()
	sign := func(issuer, principal string) []byte {
		return testenv.Must(agentreceipt.Sign(agent, agentreceipt.Claims{Issuer: issuer, Principal: principal, Action: "filesystem.file.read"}))
	}
	ada := sign("", "ada")
	for i, payload := range [][]byte{ada, sign("", "bob"), ada, sign("did:agent:unknown", "eve")} {
		s.Add(testlog.Wrap(agent, fmt.Sprint("feed/", i+1), payload))
	}
	return s
}

func (s *scene) eraser(c *client.Client, administrator *identity.Signer) *erasure.Eraser {
	s.erased, s.warnings = nil, ""
	return &erasure.Eraser{Client: c, Administrator: administrator, Reason: "asked",
		Report: func(r erasure.Result) error { s.erased = append(s.erased, r.Index); return nil },
		Warn:   func(text string) { s.warnings += text + "\n" },
	}
}

func (s *scene) want(t *testing.T, size uint64, warning string, erased ...uint64) {
	t.Helper()
	if s.Log.Log.Known().Size != size || !slices.Equal(s.erased, erased) || !strings.Contains(s.warnings, warning) || warning == "" && s.warnings != "" {
		t.Errorf("got size %d, entries %v and %q", s.Log.Log.Known().Size, s.erased, s.warnings)
	}
}

func TestMatching(t *testing.T) {
	s, ctx := newScene(t), t.Context()
	for _, all := range []api.Filter{{}, {Feed: "*"}, {Repeats: "true"}, {Flagged: "false"}} {
		_, err := s.eraser(s.Client, s.Admin()).Matching(ctx, all)
		testenv.WantError(t, err, "whole log")
	}
	testenv.Must(s.eraser(s.Client, nil).Matching(ctx, api.Filter{Principal: "ada"}))
	s.want(t, 5, "", 1, 3)
	testenv.Must(s.eraser(s.Client, s.Admin()).Matching(ctx, api.Filter{Feed: "feed/3"}))
	s.want(t, 6, "will stay: [1]", 3)
	testenv.Must(s.eraser(s.Client, s.Admin()).Matching(ctx, api.Filter{Since: "1h"}))
	s.want(t, 9, "the filters match 2", 1, 2, 4)
	testenv.OK(t, s.eraser(s.Client, s.Admin()).Named(ctx, []string{"1"}))
	s.want(t, 9, "", 1)
}

func TestANarrowTokenIsSaid(t *testing.T) {
	s, ctx := newScene(t), t.Context()
	narrow := s.ClientWith(s.Token("register", "read:feed/1"))
	_, err := s.eraser(narrow, s.Admin()).Matching(ctx, api.Filter{Agent: "did:key:*"})
	testenv.WantError(t, err, "nothing is erased")
	testenv.OK(t, s.eraser(narrow, s.Admin()).Named(ctx, []string{"1"}))
	s.want(t, 6, "entries in the others are not found", 1)
	s.want(t, 6, "is the log's word", 1)
}

func TestSignsNothingForALyingLog(t *testing.T) {
	s, ctx := newScene(t), t.Context()
	all := testenv.Must(s.Client.Evidence(ctx, api.EvidenceQuery{})).Exhibits
	evidence := func(change func(*api.Evidence)) liar.Lie { return liar.JSON("/v1/evidence", change) }
	described := func(change func(*api.Entry)) liar.Lie {
		return evidence(func(page *api.Evidence) { change(&page.Exhibits[0].Entry) })
	}
	byName := func(name string) func(*erasure.Eraser) error {
		return func(x *erasure.Eraser) error { return x.Named(ctx, []string{name}) }
	}
	byFilter := func(f api.Filter) func(*erasure.Eraser) error {
		return func(x *erasure.Eraser) error { _, err := x.Matching(ctx, f); return err }
	}
	for name, c := range map[string]struct {
		lie   liar.Lie
		erase func(*erasure.Eraser) error
	}{
		"a false copy":           {liar.JSON("/copies", func(c *api.Copies) { c.Entries = append(c.Entries, all[2].Entry) }), byName("1")},
		"a copy's ID swapped":    {liar.JSON("/copies", func(c *api.Copies) { c.Entries[1].ID = all[2].Entry.ID }), byName("1")},
		"another entry":          {evidence(func(page *api.Evidence) { page.Exhibits = all[2:3] }), byName("1")},
		"another index":          {liar.Instead("/tile/entries/000.p/2", append(append(make([]byte, 34), 0, 32), id(all[2])...)), byName("1")},
		"a place dropped":        {described(func(e *api.Entry) { e.Unverified = true }), byName("2")},
		"a receipt disowned":     {described(func(e *api.Entry) { e.Format = api.Opaque }), byName("2")},
		"a place made up":        {described(func(e *api.Entry) { e.Unverified = false }), byName("4")},
		"a match made up":        {evidence(func(page *api.Evidence) { page.Exhibits = all[1:4] }), byFilter(api.Filter{Principal: "ada"})},
		"an entry out of period": {evidence(func(page *api.Evidence) { page.Exhibits = all[1:2] }), byFilter(api.Filter{Until: "2020-01-01"})},
		"a flag made up": {evidence(func(page *api.Evidence) {
			page.Exhibits = slices.Clone(all[1:2])
			page.Exhibits[0].Entry.Flagged = true
		}), byFilter(api.Filter{Flagged: "true"})},
	} {
		c2 := liar.Before(t, s.Log, c.lie, liar.Refuse("/entries", http.StatusTeapot))
		if err := c.erase(s.eraser(c2, s.Admin())); !errors.Is(err, client.ErrBadProof) || client.HasStatus(err, http.StatusTeapot) {
			t.Errorf("%s: %v", name, err)
		}
	}

	gone := liar.Before(t, s.Log, evidence(func(page *api.Evidence) { page.Exhibits = nil }), liar.Refuse("/v1/entries/"+all[1].Entry.ID, http.StatusGone))
	testenv.WantError(t, s.eraser(gone, s.Admin()).Named(ctx, []string{"1"}), "names no erasure")
}

func id(x api.Exhibit) []byte {
	hash := testenv.Must(scitt.ParseHash(x.Entry.ID))
	return hash[:]
}

func TestErasureNamesItsLog(t *testing.T) {
	s, ctx := newScene(t), t.Context()
	logged := testenv.Must(s.Client.Erase(ctx, s.Admin(), testenv.Must(s.Registry.Locate(ctx, 2)), "asked"))
	statement, _, err := s.Client.Statement(ctx, logged.ID)
	if err != nil || statement.Audience != s.Trust.Keys[0].Checkpoint.DID() {
		t.Errorf("got %+v, %v", statement, err)
	}
}
