package console_test

import (
	"cmp"
	"html"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/scittd/scittd/internal/instance"
	"github.com/scittd/scittd/internal/server"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
)

// A site is a log with its console, and a visitor who may hold a cookie.
type site struct {
	*testlog.Log
	t      *testing.T
	cookie string
}

func start(t *testing.T, db testdb.DB, opts testlog.Options) *site {
	opts.Server = func(in *instance.Instance, c *server.Config) {
		c.Console = in.Console(c.Access, slog.New(slog.DiscardHandler))
	}
	return &site{Log: testlog.Start(t, db, opts), t: t}
}

type answer struct {
	t      *testing.T
	path   string
	status int
	header http.Header
	body   string
}

// send follows no redirection. The headers are names and values in turn.
func (s *site) send(method, path string, form url.Values, headers ...string) answer {
	s.t.Helper()
	r := testenv.Must(http.NewRequestWithContext(s.t.Context(), method, s.URL+path, strings.NewReader(form.Encode())))
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	r.Header.Set("Cookie", s.cookie)
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	response, err := http.DefaultTransport.RoundTrip(r)
	testenv.OK(s.t, err)
	defer response.Body.Close()
	return answer{s.t, path, response.StatusCode, response.Header, string(testenv.Must(io.ReadAll(response.Body)))}
}

func (s *site) get(path string) answer { return s.send(http.MethodGet, path, nil) }

// as returns the site as a new visitor sees it who has signed in with these scopes.
func (s *site) as(scopes ...string) *site {
	visitor := &site{Log: s.Log, t: s.t}
	a := visitor.send(http.MethodPost, "/console/sign-in", url.Values{"token": {s.Token(scopes...)}}).want(http.StatusSeeOther)
	visitor.cookie, _, _ = strings.Cut(a.header.Get("Set-Cookie"), ";")
	return visitor
}

func (a answer) want(status int, texts ...string) answer {
	a.t.Helper()
	if a.status != status {
		a.t.Fatalf("%s: status %d, want %d\n%s", a.path, a.status, status, a.body)
	}
	for _, text := range texts {
		if !strings.Contains(a.body, text) {
			a.t.Errorf("%s lacks %q", a.path, text)
		}
	}
	return a
}

func (a answer) without(texts ...string) {
	a.t.Helper()
	for _, text := range texts {
		if strings.Contains(a.body, text) {
			a.t.Errorf("%s shows %q", a.path, text)
		}
	}
}

// all returns the first group of each match in the page.
func (a answer) all(expression string) (found []string) {
	for _, m := range regexp.MustCompile(expression).FindAllStringSubmatch(a.body, -1) {
		found = append(found, html.UnescapeString(m[1]))
	}
	return found
}

func TestEmptyLogSaysWhatToDo(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		s := start(t, db, testlog.Options{})
		for path, text := range map[string]string{
			"/":                                "scitt-cli register",
			"/console/search?feed=none":        "No entry matches",
			"/console/feeds?feed_prefix=none":  "No feeds to show",
			"/console/agents":                  "No agents to show",
			"/console/agent?agent=did:x:none":  "No fingerprints in this period",
			"/console/chain?chain=none":        "No verified receipt of this chain",
			"/console/refusals":                "No refusals",
			"/console/refusals?rule=signature": "No refusal matches",
			"/console/policy":                  "the log at its creation",
			"/console/entries/0":               "<b>Valid</b>",
		} {
			s.get(path).want(http.StatusOK, text).without("Sign out")
		}
	})
}

func TestErrorsArePages(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		s := start(t, db, testlog.Options{})
		s.Fill("a", 1)
		for path, text := range map[string]string{
			"/console/search?risk=grave":         "must be one of low",
			"/console/search?colour=red":         "Unknown parameter",
			"/console/search?feed=a&feed=b":      "more than once",
			"/console/search?feed=%zz":           "cannot be read",
			"/console/search?since=soon":         "is not a date",
			"/console/search?cursor=x":           "cursor",
			"/console/export.csv?risk=grave":     "must be one of low",
			"/console/export.zip?colour=red":     "Unknown parameter",
			"/console/entries/xyz":               "cannot be read",
			"/console/agent":                     "Name an agent",
			"/console/chain":                     "name a chain",
			"/console/chain?chain=c&from=-1":     "whole number",
			"/console/policy?version=1":          "entry 1 is not a policy",
			"/console/refusals?since=%3Cb%3Eold": "&lt;b&gt;old",
		} {
			s.get(path).want(http.StatusBadRequest, text, "Go to the overview")
		}
		for _, path := range []string{"/console/nothing", "/console/entries/2", "/console/entries/" + strings.Repeat("0", 64), "/console/entries/2/statement"} {
			s.get(path).want(http.StatusNotFound, "Go to the overview")
		}
		s.send(http.MethodPost, "/console/search", nil).want(http.StatusMethodNotAllowed)
	})
}

func TestEveryChoiceInTheFormIsAccepted(t *testing.T) {
	s := start(t, testdb.SQLite(t), testlog.Options{})
	menus := regexp.MustCompile(`<select name="(\w+)"><option value="">Any(.*?)</select>`).FindAllStringSubmatch(s.get("/console/search").body, -1)
	if len(menus) == 0 {
		t.Fatal("the form has no menus")
	}
	for _, menu := range menus {
		for _, choice := range (answer{body: menu[2]}).all(`<option>(.*?)<`) {
			s.get("/console/search?"+menu[1]+"="+choice).want(http.StatusOK, "<option selected>"+choice)
		}
	}
}

func TestHeaders(t *testing.T) {
	s := start(t, testdb.SQLite(t), testlog.Options{})
	for path, contentType := range map[string]string{
		"/": "", "/console/sign-in": "", "/console/nothing": "", "/console/export.csv": "text/csv", "/console/entries/0/statement": "application/cose",
		"/console/static/console.css": "text/css", "/console/static/console.js": "javascript", "/console/static/icon.svg": "image/svg+xml",
	} {
		a := s.get(path)
		if kept := a.header.Get("Cache-Control") != "no-store"; kept != strings.Contains(path, "/static/") {
			t.Errorf("%s: Cache-Control is %q", path, a.header.Get("Cache-Control"))
		}
		for name, want := range map[string]string{
			"Content-Type": cmp.Or(contentType, "text/html; charset=utf-8"), "Content-Security-Policy": "default-src 'none'",
			"X-Content-Type-Options": "nosniff", "Referrer-Policy": "same-origin",
		} {
			if got := a.header.Get(name); !strings.Contains(got, want) || strings.Contains(got, "unsafe") {
				t.Errorf("%s: %s is %q, want %q", path, name, got, want)
			}
		}
	}
	s.get("/console/static/..%2ftemplates%2fentry.html").want(http.StatusNotFound)
}
