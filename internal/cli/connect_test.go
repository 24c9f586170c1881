package cli_test

import (
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"testing"

	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/instance"
	"github.com/scittd/scittd/internal/server"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/client"
)

func TestLogURL(t *testing.T) {
	l := testlog.Start(t, testdb.SQLite(t), testlog.Options{Server: func(in *instance.Instance, c *server.Config) { c.Console = in.Console(c.Access, c.Logger) }})
	proxy := httptest.NewServer(http.StripPrefix("/v1", httputil.NewSingleHostReverseProxy(testenv.Must(url.Parse(l.URL)))))
	defer proxy.Close()
	for typed, want := range map[string]string{
		strings.TrimPrefix(l.URL, "http://"):    l.URL,
		strings.ToUpper(l.URL):                  l.URL,
		l.URL + "/console/search?feed=acme#top": l.URL,
		l.URL + "/v1/entries":                   l.URL,
		l.URL + "/entries/":                     l.URL,
		proxy.URL + "/v1":                       proxy.URL + "/v1",
		"Log.Example.com/Agents":                "https://log.example.com/Agents",
	} {
		if got, err := cli.LogURL(client.Config{URL: typed}); got != want || err != nil {
			t.Errorf("%s: got %s, %v", typed, got, err)
		}
	}
}
