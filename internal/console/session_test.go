package console_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/scittd/scittd/internal/access"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/scitt"
)

var enforced = access.Config{Required: true}

func TestSignIn(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		s := start(t, db, testlog.Options{Access: enforced})
		s.Fill("private/feed", 1)
		token, writer := s.Token("read"), s.Token("register")
		for _, path := range []string{"/", "/console/search", "/console/entries/1", "/console/entries/1/statement", "/console/export.csv", "/console/export.zip", "/console/find?q=1", "/console/policy"} {
			s.get(path).want(http.StatusUnauthorized, `name="next" value="`+path+`"`).without("private/feed", "<nav")
		}
		signIn := func(token string, headers ...string) answer {
			return s.send(http.MethodPost, "/console/sign-in", url.Values{"token": {token}, "next": {"/console/search?risk=low"}}, headers...)
		}
		for _, refused := range []answer{
			signIn("").want(http.StatusUnauthorized, "not accepted"),
			signIn(token+"x").want(http.StatusUnauthorized, "not accepted"),
			signIn(strings.Repeat("x", 5000)).want(http.StatusUnauthorized, "too long"),
			signIn(writer).want(http.StatusForbidden, "read scope"),
			signIn(token, "Sec-Fetch-Site", "cross-site").want(http.StatusForbidden),
		} {
			if refused.without(token, writer); refused.header.Get("Set-Cookie") != "" {
				t.Errorf("a refused sign-in set a cookie: %v", refused.header)
			}
		}

		for _, connection := range []struct {
			secure  bool
			headers []string
		}{
			{false, []string{"Origin", s.URL}},
			{true, []string{"Origin", strings.Replace(s.URL, "http:", "https:", 1)}},
			{true, []string{"X-Forwarded-Proto", "https"}},
		} {
			a := signIn(" "+token+"\n", connection.headers...).want(http.StatusSeeOther)
			c := testenv.Must(http.ParseSetCookie(a.header.Get("Set-Cookie")))
			if !c.HttpOnly || c.SameSite != http.SameSiteLaxMode || c.Secure != connection.secure || strings.HasPrefix(c.Name, "__Host-") != c.Secure {
				t.Errorf("%v: the cookie is %v", connection.headers, c)
			}
			if next := a.header.Get("Location"); next != "/console/search?risk=low" {
				t.Errorf("sign-in leads to %q", next)
			}
			visitor := &site{s.Log, t, c.Name + "=" + c.Value}
			visitor.get("/").want(http.StatusOK, "private/feed", "Sign out").without(token)
			visitor.get("/v1/entries").want(http.StatusUnauthorized)
			cleared := visitor.send(http.MethodPost, "/console/sign-out", nil, connection.headers...).header.Values("Set-Cookie")
			if last := testenv.Must(http.ParseSetCookie(cleared[len(cleared)-1])); last.Name != c.Name || last.MaxAge >= 0 {
				t.Errorf("sign-out sets %v", cleared)
			}
		}

		expired := testenv.Must(access.CreateToken(t.Context(), s.Store, "expired", []string{"read"}, time.Nanosecond))
		(&site{s.Log, t, "scittd-token=" + expired}).get("/").want(http.StatusUnauthorized, "You were signed out")
	})
}

func TestSignInLeadsNowhereElse(t *testing.T) {
	s := start(t, testdb.SQLite(t), testlog.Options{Access: enforced})
	token := s.Token("read")
	for _, next := range []string{
		"", "https://other.example/console/x", "//other.example/console/x", `/\other.example`, "///other.example", "javascript:alert(1)",
		`/console/../\other.example`, "/console/..//other.example", "/console/%2e%2e/%5cother.example", "/console/x\r\nSet-Cookie: a=b", "/v1/entries",
	} {
		a := s.send(http.MethodPost, "/console/sign-in", url.Values{"token": {token}, "next": {next}}).want(http.StatusSeeOther)
		if got := a.header.Get("Location"); got != "/" {
			t.Errorf("next %q leads to %q", next, got)
		}
	}
}

// Whatever happens in other feeds, a scoped reader's pages stay the same, byte for byte.
func TestScopedReaderLearnsNothingOfOtherFeeds(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		s := start(t, db, testlog.Options{Access: enforced})
		agent := testlog.Key()
		act := func(feed string) *scitt.Statement {
			statement := fingerprinted(agent, feed, "", 0.9, testlog.Outcome(agent))
			s.Add(statement)
			return statement
		}
		act("ours/a")
		s.Add(testlog.Wrap(agent, "ours/a", chainOf(agent, "shared", 1)[0]))
		reader := s.as("read:ours/", "read:unused/")
		paths := []string{
			"/", "/console/search", "/console/feeds", "/console/agents", "/console/agent?agent=" + agent.DID(), "/console/entries/1",
			"/console/chain?chain=shared", "/console/refusals", "/console/export.csv", "/console/find?q=theirs/b", "/console/search?feed_prefix=theirs",
		}
		pages := func() map[string]string {
			all := map[string]string{}
			for _, path := range paths {
				all[path] = reader.get(path).body
			}
			return all
		}
		today, before := time.Now().UTC().Day(), pages()
		reader.get("/").want(http.StatusOK, "ours/a", "2 entries in 14 days").without("Tree size", "/console/policy")

		hidden := act("theirs/b")
		s.Fill("theirs/b", 3)
		stranger := testlog.Key()
		s.Add(testlog.Wrap(stranger, "theirs/b", chainOf(stranger, "shared", 1)[0]))
		_, err := s.Registry.Register(t.Context(), fingerprinted(agent, "theirs/b", "", 0.1, testlog.Outcome(agent)))
		testenv.WantError(t, err, "ccs_score")
		for path, after := range pages() {
			if after != before[path] && time.Now().UTC().Day() == today { // the chart moves on at midnight
				t.Errorf("%s changed from\n%s\nto\n%s", path, before[path], after)
			}
		}
		entry := "/console/entries/" + hidden.ID().String()
		for _, path := range []string{entry, entry + "/statement", "/console/entries/3", "/console/policy", "/console/policy?version=0"} {
			reader.get(path).want(http.StatusForbidden).without("theirs/b", agent.DID())
		}
		reader.get("/console/export.zip?feed=theirs/b").want(http.StatusForbidden)
		s.as("read").get("/console/refusals").want(http.StatusOK, "theirs/b")
	})
}
