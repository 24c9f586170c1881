package fetch_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/evidence/fetch"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/liar"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/client"
)

func TestEntryID(t *testing.T) {
	l, ctx := testlog.Start(t, testdb.SQLite(t), testlog.Options{}), t.Context()
	statements := l.Fill("f", 260) // two tiles
	for i, s := range statements {
		id := s.ID().String()
		if digitsOnly := strings.Trim(id[:8], "0123456789") == ""; i != 0 && i != 258 && !digitsOnly {
			continue
		}
		for _, typed := range []string{id, id[:8], id[:12] + "…", strings.ToUpper(id[:12]), "sha256:" + id, fmt.Sprint(i + 1), fmt.Sprintf("%012d", i+1)} {
			if got, err := fetch.EntryID(ctx, l.Client, typed); got != s.ID() || err != nil {
				t.Errorf("%s: got %s, %v", typed, got, err)
			}
		}
	}
	for typed, want := range map[string]string{"261": "its size is 261", "99999999": "last index is 260", "abcdefabcdef": "no entry whose ID", "abc": "neither", "-1": "neither"} {
		_, err := fetch.EntryID(ctx, l.Client, typed)
		testenv.WantError(t, err, want)
	}

	// The log hides the entry that is meant, and shows another that starts alike.
	last := testenv.Must(l.Client.Tile(ctx, "tile/entries/001.p/5"))
	last[len(last)-1] ^= 1
	_, err := fetch.EntryID(ctx, liar.Before(t, l, liar.Instead("/001.p/5", last)), statements[259].ID().String()[:12])
	testenv.WantError(t, err, "not those of its head")
}

func TestReaderHoldsTheLogToTheQuery(t *testing.T) {
	l, ctx := testlog.Start(t, testdb.SQLite(t), testlog.Options{}), t.Context()
	l.Fill("mine", 2)
	l.Fill("theirs", 1)
	all := testenv.Must(l.Client.Evidence(ctx, api.EvidenceQuery{})).Exhibits
	q := api.Query{Filter: api.Filter{Feed: "mine"}}
	lying := func(change func(*api.Evidence)) *fetch.Reader {
		return fetch.NewReader(liar.Before(t, l, liar.JSON("/v1/evidence", change)))
	}
	for name, lie := range map[string]func(*api.Evidence){
		"another feed's": func(page *api.Evidence) {
			page.Exhibits = append(page.Exhibits, all[3])
			page.Exhibits[2].Entry.Feed = "mine"
		},
		"twice":      func(page *api.Evidence) { page.Exhibits[1] = page.Exhibits[0] },
		"reversed":   func(page *api.Evidence) { slices.Reverse(page.Exhibits) },
		"flagged":    func(page *api.Evidence) { page.Exhibits[0].Entry.Flagged = true },
		"unverified": func(page *api.Evidence) { page.Exhibits[0].Entry.Unverified = true },
	} {
		if _, err := lying(lie).Page(ctx, q); !errors.Is(err, client.ErrBadProof) {
			t.Errorf("%s: %v", name, err)
		}
	}
	page := testenv.Must(lying(func(page *api.Evidence) { page.Exhibits[0].Entry.Action = "steal" }).Page(ctx, q))
	if len(page.Entries) != 2 || page.Entries[0].Action != "summarise" {
		t.Errorf("got %+v", page)
	}

	// An empty page may lead on, but not to itself.
	pages, found := 0, 0
	for _, err := range lying(func(page *api.Evidence) {
		if pages++; pages == 1 {
			page.Exhibits = nil
		}
	}).Entries(ctx, api.EvidenceQuery{Query: api.Query{Limit: 1}}) {
		testenv.OK(t, err)
		found++
	}
	if found != 3 {
		t.Errorf("found %d entries after an empty page", found)
	}
	q.Cursor = testenv.Must(l.Client.Page(ctx, api.Query{Filter: q.Filter, Limit: 1})).Next
	_, err := lying(func(page *api.Evidence) { page.Next = q.Cursor }).Page(ctx, q)
	testenv.WantError(t, err, "leads to itself")

	narrow := fetch.NewReader(l.ClientWith(l.Token("read:mine")))
	if testenv.Must(narrow.Page(ctx, api.Query{})); narrow.Unconfirmed != 2 || !errors.Is(narrow.Doubt, fetch.ErrUnconfirmed) {
		t.Errorf("without the policy: %d, %v", narrow.Unconfirmed, narrow.Doubt)
	}
}
