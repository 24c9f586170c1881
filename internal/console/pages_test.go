package console_test

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/scittd/scittd/internal/evidence/export"
	"github.com/scittd/scittd/internal/instance"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testbin"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/fingerprint"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/receipt/outcome"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

const lenientPolicy = `version: 1
issuers: [{id: "did:key:*", feeds: ["*"], relays: ["*"]}]
feeds: [{match: "*", fingerprint: {on_breach: flag}, receipts: {allow_unverified: true}}]
`

func fingerprinted(key *identity.Signer, feed, issuer string, ccs float64, payload []byte) *scitt.Statement {
	f := testenv.Must((&fingerprint.Fingerprint{CCS: ccs, Time: time.Now()}).Encode())
	return testenv.Must(scitt.Sign(key, scitt.Header{Issuer: issuer, Feed: feed, Fingerprint: f}, payload))
}

func chainOf(agent *identity.Signer, id string, length int) [][]byte {
	claims := agentreceipt.Claims{ChainID: id, Principal: "did:example:desk", Action: "financial.payment.initiate"}
	chain := [][]byte{testenv.Must(agentreceipt.Sign(agent, claims))}
	for len(chain) < length {
		chain = append(chain, testenv.Must(agentreceipt.Continue(agent, testenv.Must(agentreceipt.Parse(chain[len(chain)-1])), claims)))
	}
	return chain
}

func claimOf(key *identity.Signer, agent, invocation string) []byte {
	return testenv.Must(outcome.Sign(key, outcome.Claims{
		AgentID: agent, InvocationID: invocation, Action: "summarise", InputsHash: outcome.Hash([]byte(invocation)), OutputsHash: outcome.Hash(nil),
	}))
}

func TestOverviewCounts(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		var daysAgo atomic.Int32
		daysAgo.Store(20)
		s := start(t, db, testlog.Options{Policy: lenientPolicy, Access: enforced, Instance: func(c *instance.Config) {
			c.Now = func() time.Time { return time.Now().AddDate(0, 0, -int(daysAgo.Load())) }
		}})
		agent := testlog.Key()
		daysAgo.Store(10)
		s.Add(testlog.Wrap(agent, "ours/a", chainOf(agent, "old", 1)[0]))
		daysAgo.Store(3)
		s.Fill("ours/a", 2)
		s.Fill("theirs/b", 3)
		daysAgo.Store(0)
		s.Add(fingerprinted(agent, "ours/a", "", 0.5, testlog.Outcome(agent)))
		for _, critical := range chainOf(agent, "new", 2) {
			s.Add(testlog.Wrap(agent, "theirs/b", critical))
			s.Add(testlog.Wrap(agent, "theirs/repeats", critical))
		}
		head := s.Log.Log.Known()
		testenv.OK(t, s.Store.SetWitnessed(t.Context(), head.Size, append(slices.Clone(head.Stored.Checkpoint), "— witness.example AAAAAAAAAAAA\n"...)))

		for scope, want := range map[string]string{"read": "[1 5 5] [1 2 0]", "read:ours/": "[1 2 1] [1 0 0]"} {
			a := s.as(scope).get("/").want(http.StatusOK)
			if got := fmt.Sprint(a.all(`dy="-6">(\d+)<`), a.all(`class="figure">(\d+)</b><span>`)); got != want {
				t.Errorf("%s: the days and the concerns are %s, want %s", scope, got, want)
			}
		}
		s.as("read").get("/").want(http.StatusOK, "1 cosignature", "witness.example", "first 12 entries")
	})
}

func TestUnverifiedReceiptIsNobodys(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		s := start(t, db, testlog.Options{Policy: lenientPolicy})
		forger := testlog.Key()
		s.Add(testlog.Wrap(forger, "a", claimOf(forger, "did:example:victim", "i")))
		s.get("/console/entries/1").want(http.StatusOK, "<b>Unverified</b>", "Claims to be from", "Not checked").without("Valid", "/console/agent?")
		s.get("/console/search").want(http.StatusOK, "submitted an unverified receipt").without("victim")
		s.get("/console/agents").want(http.StatusOK).without("victim")
		s.get("/console/agent?agent=did:example:victim").want(http.StatusOK).without("summarise")
	})
}

func TestEntryIsCheckedAfresh(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		s := start(t, db, testlog.Options{})
		s.Fill("a", 4)
		agent := testlog.Key()
		s.Add(fingerprinted(agent, "a", "", 0.9, testlog.Outcome(agent)))
		// A later policy does not change how an entry is judged.
		s.Add(s.PolicyUpdate("version: 1\n"))
		_, _, err := s.RotateKeys(t.Context())
		testenv.OK(t, err)
		for index := range 8 {
			s.get(fmt.Sprint("/console/entries/", index)).want(http.StatusOK, "<b>Valid</b>").without("Failed")
		}
		s.get("/console/policy?version=0").want(http.StatusOK, "Replaced", "starter policy")
		s.get("/console/policy").want(http.StatusOK, `class="removed">-# The starter policy`)

		db.Tamper(t, "UPDATE entries SET policy = 6 WHERE idx = 5")
		s.get("/console/entries/5").want(http.StatusOK, "<b>Invalid</b>", "Failed").without("<b>Valid</b>")
		db.Tamper(t, "UPDATE entries SET registered = registered - 60 WHERE idx = 4")
		s.get("/console/entries/4").want(http.StatusOK, "<b>Invalid</b>", "time of registration")
		db.Tamper(t, "UPDATE entries SET nodes = $1 WHERE idx = 2", make([]byte, 32))
		s.get("/console/entries/3").without("<b>Valid</b>")
		db.Tamper(t, "UPDATE entries SET statement = $1 WHERE idx = 1", []byte("altered"))
		s.get("/console/entries/1").want(http.StatusServiceUnavailable, "scittd check")
	})
}

func TestErasedEntry(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		s, agent := start(t, db, testlog.Options{}), testlog.Key()
		var ids []scitt.Hash
		for _, r := range chainOf(agent, "c", 3) {
			ids = append(ids, s.Add(testlog.Wrap(agent, "personal", r)).ID)
		}
		testenv.Must(s.Client.Erase(t.Context(), s.Admin(), ids[1], "asked to"))
		s.get("/console/entries/2").want(http.StatusOK, "<b>Erased</b>", "/console/entries/4", "Inclusion path", "Passed").without("personal")
		s.get("/console/entries/2/statement").want(http.StatusGone)
		s.get("/console/entries/4").want(http.StatusOK, "asked to", ids[1].String())
		s.get("/console/chain?chain=c").want(http.StatusOK, "Intact so far", "Erased")
	})
}

func TestFind(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		s, agent, relay := start(t, db, testlog.Options{}), testlog.Key(), testlog.Key()
		id := s.Add(testlog.Wrap(relay, "a/b", claimOf(agent, "", "42"))).ID.String()
		s.Add(testlog.Wrap(agent, "a/b", chainOf(agent, "c/1", 1)[0]))
		hash := outcome.Hash([]byte("42"))
		for text, want := range map[string]string{
			" " + strings.ToUpper(id) + " ": "entries/" + id, "2": "entries/2", "#1": "entries/1", "42": "search?invocation=42", "": "search",
			hash: "search?hash=" + hash, "sha256:" + hash: "search?hash=sha256%3A" + hash, "a/b": "search?feed=a%2Fb", "c/1": "chain?chain=c%2F1",
			agent.DID(): "agent?agent=" + url.QueryEscape(agent.DID()), relay.DID(): "search?issuer=" + url.QueryEscape(relay.DID()),
			"did:example:desk": "search?principal=did%3Aexample%3Adesk",
		} {
			got := s.get("/console/find?q=" + url.QueryEscape(text)).want(http.StatusSeeOther).header.Get("Location")
			if got != "/console/"+want {
				t.Errorf("%q leads to %s, want %s", text, got, want)
			}
			s.get(got).want(http.StatusOK).without("No entry matches")
		}
		for _, text := range []string{"unknown", "%00%ff", strings.Repeat("1", 64)} {
			s.get("/console/find?q="+text).want(http.StatusNotFound, "Nothing found")
		}
	})
}

func TestPagingAndDownloads(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		s, agent := start(t, db, testlog.Options{}), testlog.Key()
		s.Fill("other", 1)
		for _, r := range slices.Delete(chainOf(agent, "long", 104), 102, 103) {
			testenv.Must(s.Registry.Register(t.Context(), testlog.Wrap(agent, "a", r)))
		}
		if counts := s.get("/").all(`class="figure">([\d+]+)</b><span>`); counts[1] != "99+" {
			t.Errorf("103 critical actions are counted as %s", counts[1])
		}
		follow := func(path, item string) (items []string) {
			for next := []string{path}; len(next) > 0; {
				a := s.get(next[0]).want(http.StatusOK)
				items, next = append(items, a.all(item)...), a.all(`rel="next" href="(.*?)"`)
			}
			return items
		}
		tidy := s.get("/console/search?feed=a&risk=&order=").want(http.StatusSeeOther).header.Get("Location")
		if got := follow(tidy, `>Entry (\d+)<`); tidy != "/console/search?feed=a" || len(got) != 103 || got[0] != "104" || got[102] != "2" {
			t.Errorf("%s lists %v", tidy, got)
		}
		if got := follow("/console/chain?chain=long", `class="sequence">(\d+)<`); len(got) != 103 || got[102] != "104" {
			t.Errorf("the chain lists %v", got)
		}
		faultPage, anchor, _ := strings.Cut(s.get("/console/chain?chain=long").all(`href="([^"]*)">Sequence gap`)[0], "#")
		s.get(faultPage).want(http.StatusOK, `id="`+anchor+`" class="broken"`)

		downloads := s.get(tidy).all(`href="(/console/export.*?)"`)
		if rows := strings.Count(s.get(downloads[0]).want(http.StatusOK).body, "\n"); rows != 104 {
			t.Errorf("the CSV has %d rows", rows)
		}
		bundle := strings.NewReader(s.get(downloads[1]).want(http.StatusOK).body)
		result := testenv.Must(export.Verify(t.Context(), bundle, bundle.Size(), verify.Options{Trust: s.Trust}, func(string, *verify.Result) {}))
		if result.Verdict != receipt.Valid || result.Entries[receipt.Valid] != 103 {
			t.Errorf("the bundle is %+v", result)
		}
	})
}

// The commands on an entry's page work when pasted, and run nothing else.
func TestCommandsVerifyTheDownload(t *testing.T) {
	agent, name, dir := testlog.Key(), "agent://x/$(touch ran)';touch ran;'"+rand.Text(), t.TempDir()
	s := start(t, testdb.SQLite(t), testlog.Options{Policy: fmt.Sprintf(
		"version: 1\nissuers: [{id: %q, feeds: ['*'], keys: [{key: %q}]}]\nfeeds: [{match: '*', fingerprint: {min_ccs: 0.5}}]", name, agent.DID())})
	s.Add(fingerprinted(agent, "a", name, 0.6, claimOf(agent, name, "i")))
	download := s.get("/console/entries/1/statement").want(http.StatusOK)
	_, file, _ := strings.Cut(download.header.Get("Content-Disposition"), "filename=")
	testenv.OK(t, os.WriteFile(filepath.Join(dir, file), []byte(download.body), 0o600))

	shell := exec.Command("sh", "-ec", strings.Join(s.get("/console/entries/1").all(`data-copy="(scitt-cli .*?)"`), "\n"))
	shell.Dir, shell.Env = dir, []string{"HOME=" + dir, "PATH=" + testbin.Dir() + ":" + os.Getenv("PATH")}
	if output, err := shell.CombinedOutput(); err != nil || !strings.Contains(string(output), ": VALID") {
		t.Errorf("%v: %v\n%s", shell.Args, err, output)
	}
	if _, err := os.Stat(filepath.Join(dir, "ran")); err == nil {
		t.Error("the shell ran a command in the agent's name")
	}
}
