package server_test

import (
	"encoding/base64"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/access"
	"github.com/scittd/scittd/internal/instance"
	"github.com/scittd/scittd/internal/server"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
)

// routeScopes lists every route with the scope that it needs, and a query that it answers.
var routeScopes = map[string]struct{ scope, query string }{
	"POST /entries":                      {"register", ""},
	"GET /entries/{id}":                  {},
	"GET /entries/{id}/statement":        {"read", ""},
	"GET /.well-known/scitt-keys":        {},
	"GET /.well-known/scitt-keys/{kid}":  {},
	"GET /checkpoint":                    {},
	"GET /tile/*":                        {},
	"GET /v1/log":                        {},
	"GET /v1/checkpoint/next":            {"", "after=0"},
	"GET /v1/checkpoint/witnessed":       {},
	"GET /v1/proofs/inclusion":           {"", "index=0"},
	"GET /v1/proofs/consistency":         {"", "from=1"},
	"GET /v1/proofs/consistency-receipt": {"", "from=1"},
	"GET /v1/entries":                    {"read", ""},
	"GET /v1/entries/{id}":               {"read", ""},
	"GET /v1/entries/{id}/policy":        {"read", ""},
	"GET /v1/policy":                     {"read", ""},
	"GET /v1/refusals":                   {"read", ""},
	"GET /v1/bulk":                       {"read", ""},
	"GET /v1/feeds":                      {"read", ""},
	"GET /v1/agents":                     {"read", ""},
	"GET /v1/chains":                     {"read", "chain=c"},
	"GET /v1/invocations":                {"read", "invocation=i"},
	"GET /v1/calls":                      {"read", ""},
	"GET /v1/drift":                      {"read", "agent={agent}"},
	"GET /v1/fingerprints":               {"read", "agent={agent}"},
	"GET /v1/reliability":                {"read", "agent={agent}"},
	"GET /v1/evidence":                   {"read", ""},
	"GET /v1/entries/{id}/copies":        {"read", ""},
	"GET /healthz":                       {},
	"GET /readyz":                        {},
	"GET /metrics":                       {"operate", ""},
	"GET /openapi.yaml":                  {},
}

func TestEveryRouteIsListedAndDescribed(t *testing.T) {
	l := testlog.Start(t, testdb.SQLite(t), testlog.Options{})
	served := l.Server(server.Config{}).Routes()
	if slices.Sort(served); !slices.Equal(served, slices.Sorted(maps.Keys(routeScopes))) {
		t.Errorf("routeScopes does not list exactly the routes that are served:\n%s", strings.Join(served, "\n"))
	}
	described, want := map[string]string{}, map[string]string{}
	for path, item := range testlog.OpenAPI().Paths.Map() {
		for method, operation := range item.Operations() {
			described[method+" "+strings.Replace(path, "{path}", "*", 1)], _ = operation.Extensions["x-scope"].(string)
		}
	}
	for route, r := range routeScopes {
		want[route] = r.scope
	}
	if !maps.Equal(described, want) {
		t.Errorf("openapi.yaml has other routes or scopes: %v", described)
	}
}

// tokens creates tokens together, since each takes a moment.
func tokens(l *testlog.Log, scopes ...string) map[string]string {
	secrets := make([]string, len(scopes))
	var creating sync.WaitGroup
	for i, scope := range scopes {
		creating.Go(func() { secrets[i] = l.Token(strings.Fields(scope)...) })
	}
	creating.Wait()
	all := map[string]string{}
	for i, scope := range scopes {
		all[scope] = "Bearer " + secrets[i]
	}
	return all
}

func TestEveryRouteWithNoWrongAndRightCredentials(t *testing.T) {
	l := testlog.Start(t, testdb.SQLite(t), testlog.Options{})
	s := l.Fill("secret/feed", 1)[0]
	testenv.OK(t, l.Store.SetWitnessed(t.Context(), 2, l.Log.Known().Stored.Checkpoint))
	lacking := map[string]string{"register": "read operate", "read": "register", "operate": "register read"}
	bearer := tokens(l, "register", "read", "operate", "read operate", "register read", "read:other/")
	fill := strings.NewReplacer("{id}", s.ID().String(), "*", "0/000.p/1", "{kid}", base64.RawURLEncoding.EncodeToString(l.Trust.Keys[0].Receipt.Thumbprint()), "{agent}", s.Issuer)
	for route, r := range routeScopes {
		t.Run(route, func(t *testing.T) {
			method, path, _ := strings.Cut(fill.Replace(route+"?"+r.query), " ")
			try := func(authorization string) exchange {
				return send(t, l, method, path, s.Bytes(), "Authorization", authorization)
			}
			success := map[string]int{"GET": 200, "POST": 201}[method]
			if r.scope == "" {
				try("").expect(t, success)
				return
			}
			for _, wrong := range []string{"", "Bearer scittd_WRONG", "Bearer ", "Basic " + bearer[r.scope][7:]} {
				if try(wrong).expect(t, 401).header.Get("WWW-Authenticate") == "" {
					t.Error("no challenge")
				}
			}
			try(bearer[lacking[r.scope]]).expect(t, 403)
			try(bearer[r.scope]).expect(t, success)
			// Another team's reader learns nothing that it did not ask with.
			for _, secret := range []string{"secret/feed", s.Issuer, "summarise"} {
				if body := try(bearer["read:other/"]).body; strings.Contains(string(body), secret) && !strings.Contains(path, secret) {
					t.Errorf("a reader of other feeds got %s", body)
				}
			}
		})
	}
}

func TestTokensActOnEveryReplica(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		l := testlog.Start(t, db, testlog.Options{})
		replica := l.Replica()
		send(t, replica, "GET", "/v1/entries", nil).expect(t, 200)
		secret := testenv.Must(access.CreateToken(t.Context(), l.Store, "auditor", []string{"read"}, 0))
		send(t, replica, "GET", "/v1/entries", nil).expect(t, 401)
		send(t, replica, "GET", "/v1/entries", nil, "Authorization", "bearer "+secret).expect(t, 200)
		if stored := fmt.Sprint(testenv.Must(l.Store.Tokens(t.Context()))); strings.Contains(stored, secret) {
			t.Error("the secret is stored")
		}
		testenv.OK(t, access.RevokeToken(t.Context(), l.Store, "auditor"))
		send(t, replica, "GET", "/v1/entries", nil, "Authorization", "Bearer "+secret).expect(t, 401)
		send(t, l.Replica(), "GET", "/v1/entries", nil).expect(t, 401) // revoking the last token opens nothing
	})
}

func TestOtherSitesPagesAreKeptOut(t *testing.T) {
	l := testlog.Start(t, testdb.SQLite(t), testlog.Options{})
	s := testlog.Wrap(testlog.Key(), "f", nil)
	for _, headers := range [][]string{
		{"Host", "rebound.example"},
		{"Host", "localhost.evil.example", "Origin", "http://localhost.evil.example", "Sec-Fetch-Site", "same-origin"},
		{"Origin", "https://evil.example"},
		{"Origin", "http://127.0.0.1:1"},
		{"Origin", "null"},
		{"Sec-Fetch-Site", "cross-site", "Sec-Fetch-Dest", "script"},
	} {
		send(t, l, "GET", "/v1/entries", nil, headers...).expect(t, 403)
		send(t, l, "POST", "/entries", s.Bytes(), headers...).expect(t, 403)
	}
	send(t, l, "POST", "/entries", s.Bytes(), "Sec-Fetch-Site", "cross-site", "Sec-Fetch-Dest", "document").expect(t, 403)
	send(t, l, "GET", "/v1/entries", nil, "Sec-Fetch-Site", "cross-site", "Sec-Fetch-Dest", "document").expect(t, 200) // a link
	send(t, l, "GET", "/v1/entries", nil, "Host", "localhost:8080").expect(t, 200)
	send(t, l, "POST", "/entries", s.Bytes(), "Origin", l.URL).expect(t, 201)
}

func withLimits(limits server.Limits) testlog.Options {
	return testlog.Options{Server: func(_ *instance.Instance, c *server.Config) { c.Limits, c.Proxied = limits, true }}
}

func TestEachClientHasItsOwnRate(t *testing.T) {
	l := testlog.Start(t, testdb.SQLite(t), withLimits(server.Limits{Rate: 0.001}))
	from := func(address string) exchange {
		return send(t, l, "GET", "/checkpoint", nil, "X-Forwarded-For", address)
	}
	from("192.0.2.1").expect(t, 200)
	from("2001:db8::1").expect(t, 200)
	for _, same := range []string{"192.0.2.9, 192.0.2.1", "2001:db8::2"} {
		if from(same).expect(t, 429, "Too Many Requests").header.Get("Retry-After") == "" {
			t.Error("no Retry-After")
		}
	}
	send(t, l, "GET", "/readyz", nil).expect(t, 200)
	bearer := tokens(l, "read")["read"]
	send(t, l, "GET", "/v1/entries", nil, "Authorization", bearer).expect(t, 200)
	send(t, l, "GET", "/v1/entries", nil, "Authorization", bearer, "X-Forwarded-For", "192.0.2.7").expect(t, 429)
}

func TestLimits(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		l, key := testlog.Start(t, db, testlog.Options{}), testlog.Key()
		overhead := len(testlog.Wrap(key, "f", make([]byte, 1<<20)).Bytes()) - 1<<20
		send(t, l, "POST", "/entries", testlog.Wrap(key, "f", make([]byte, 1<<20-overhead)).Bytes()).expect(t, 201)
		send(t, l, "POST", "/entries", testlog.Wrap(key, "f", make([]byte, 1<<20-overhead+1)).Bytes()).expect(t, 413, "hash envelope")

		// These share batches with a statement that fails.
		long := []rune(strings.Repeat("\x00", 8192))
		for i := range len(long) - 1 {
			long[i] = rune(0x10000 + i*7919%0xffff) // it does not compress
		}
		var clients sync.WaitGroup
		for _, feed := range []string{string(long), "nul\x00", "'; DROP TABLE entries; --"} {
			clients.Go(func() {
				send(t, l, "POST", "/entries", testlog.Wrap(key, feed, nil).Bytes()).expect(t, 201)
				if page := testenv.Must(l.Client.Page(t.Context(), api.Query{Filter: api.Filter{Feed: feed}})); len(page.Entries) != 1 || page.Entries[0].Feed != feed {
					t.Errorf("the feed %.20q has %d entries", feed, len(page.Entries))
				}
			})
			clients.Go(func() {
				send(t, l, "POST", "/entries", testlog.Wrap(key, feed, testlog.Outcome(key)[:400]).Bytes()).expect(t, 400)
			})
		}
		clients.Wait()
	})
}

func TestLoweredLimits(t *testing.T) {
	l, key := testlog.Start(t, testdb.SQLite(t), withLimits(server.Limits{StatementBytes: 500, Depth: 4, NameLength: 60})), testlog.Key()
	post := func(data []byte) exchange { return send(t, l, "POST", "/entries", data) }
	post(craft(key, testenv.Map{3: "application/json"}, []byte("[[[[]]]]"))).expect(t, 201)
	post(craft(key, testenv.Map{3: "application/json"}, []byte("[[[[[]]]]]"))).expect(t, 400, "more than 4 levels")
	post(craft(key, testenv.Map{99: [][][][]int{{{{1}}}}}, []byte("p"))).expect(t, 400, "more than 4 levels")
	post(testlog.Wrap(key, strings.Repeat("f", 61), nil).Bytes()).expect(t, 400, "at most 60")
	post(testlog.Wrap(key, "f", make([]byte, 500)).Bytes()).expect(t, 413)
}
