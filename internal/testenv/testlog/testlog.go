// Package testlog runs a real log inside a test's process, and holds every
// answer that it gives against api/openapi.yaml.
package testlog

import (
	"crypto/rand"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"sync"
	"testing"

	"github.com/scittd/scittd/internal/access"
	"github.com/scittd/scittd/internal/instance"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/internal/server"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt/outcome"
	"github.com/scittd/scittd/pkg/scitt"
)

// Options change a test log. The zero value gives the starter policy.
type Options struct {
	Policy string
	// Instance and Server may change the configurations before they are used.
	Instance func(*instance.Config)
	Server   func(*instance.Instance, *server.Config)
	Access   access.Config
}

// A Log is one running replica.
type Log struct {
	*instance.Instance
	Config instance.Config
	URL    string
	// Client has no token and does not retry.
	Client *client.Client
	// HTTP checks each answer against the OpenAPI description.
	HTTP  *http.Client
	Trust *scitt.Trust
	// Stop stops the replica ahead of the end of the test.
	Stop func()

	t  testing.TB
	db testdb.DB
}

// Start creates a log in db, or opens the one that is there, and serves it.
func Start(t testing.TB, db testdb.DB, opts Options) *Log {
	t.Helper()
	config := instance.Config{DataDir: db.DataDir, DatabaseURL: db.URL, Origin: "log.test/agents"}
	if opts.Policy != "" {
		config.Policy = []byte(opts.Policy)
	}
	if opts.Instance != nil {
		opts.Instance(&config)
	}
	metrics := server.NewMetrics()
	config.Committed = metrics.Committed
	in, err := instance.OpenOrCreate(t.Context(), config)
	testenv.OK(t, err)
	serverConfig := server.Config{Access: access.New(in.Store, opts.Access), Metrics: metrics}
	if opts.Server != nil {
		opts.Server(in, &serverConfig)
	}
	handler := in.Server(serverConfig)
	web := httptest.NewServer(handler)
	l := &Log{Instance: in, Config: config, URL: web.URL, t: t, db: db, Stop: sync.OnceFunc(func() {
		handler.Drain()
		web.Close()
		testenv.OK(t, in.Close())
	})}
	t.Cleanup(l.Stop)
	l.HTTP = &http.Client{
		Transport:     &conformance{t, &http.Transport{MaxIdleConnsPerHost: 64}},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	l.Client = l.ClientWith("")
	l.Trust = testenv.Must(l.Client.Trust(t.Context()))
	return l
}

// Replica starts another replica of the log. On PostgreSQL it has a data
// directory of its own.
func (l *Log) Replica() *Log {
	db := l.db
	if db.URL != "" {
		db.DataDir = l.t.TempDir()
	}
	return Start(l.t, db, Options{Instance: func(c *instance.Config) { c.KeyDir = l.Config.Keys() }})
}

// ClientWith returns a client that sends a token.
func (l *Log) ClientWith(token string) *client.Client {
	return testenv.Must(client.New(client.Config{URL: l.URL, HTTP: l.HTTP, Token: token, Attempts: 1}))
}

// Token creates a token, after which the log asks for credentials.
func (l *Log) Token(scopes ...string) string {
	return testenv.Must(access.CreateToken(l.t.Context(), l.Store, rand.Text(), scopes, 0))
}

// Admin returns the key of the administrator that was made with the log.
func (l *Log) Admin() *identity.Signer {
	return testenv.Must(identity.ParseSigner(testenv.File(l.t, filepath.Join(l.Config.Keys(), "admin.pem"))))
}

// Add registers a statement that must be admitted, whatever access is configured.
func (l *Log) Add(s *scitt.Statement) client.Registration {
	l.t.Helper()
	placed, err := l.Registry.Register(l.t.Context(), testenv.Must(policy.ParseStatement(s.Transparent())))
	testenv.OK(l.t, err)
	published, _, err := l.Registry.Published(l.t.Context())
	testenv.OK(l.t, err)
	in, err := published.Trust.VerifyInclusion(s, placed.LogReceipt)
	testenv.OK(l.t, err)
	return client.Registration{ID: s.ID(), Inclusion: in, LogReceipt: placed.LogReceipt, Existing: placed.Existing}
}

// PolicyUpdate returns the statement that replaces the current policy with a
// document, to which it adds the administrator.
func (l *Log) PolicyUpdate(document string) *scitt.Statement {
	l.t.Helper()
	head := testenv.Must(l.Log.Head(l.t.Context()))
	current := testenv.Must(l.Registry.Policy(l.t.Context(), head.Policy))
	text, err := policy.AddAdministrator([]byte(document), l.Admin().Public())
	testenv.OK(l.t, err)
	return testenv.Must(scitt.Sign(l.Admin(), scitt.Header{Feed: scitt.PolicyFeed, ContentType: policy.ContentType, Replaces: current.ID}, text))
}

// Key returns a new Ed25519 key.
func Key() *identity.Signer { return testenv.Must(identity.Generate(identity.Ed25519)) }

// Wrap returns a statement of a payload.
func Wrap(issuer *identity.Signer, feed string, payload []byte) *scitt.Statement {
	return testenv.Must(scitt.Sign(issuer, scitt.Header{Feed: feed}, payload))
}

// Outcome returns an execution outcome receipt that differs from all others.
func Outcome(agent *identity.Signer) []byte {
	return testenv.Must(outcome.Sign(agent, outcome.Claims{
		InvocationID: rand.Text(), Action: "summarise", InputsHash: outcome.Hash([]byte("in")), OutputsHash: outcome.Hash([]byte("out")),
	}))
}

// Fill adds n receipts of one new agent to a feed, and returns their statements.
func (l *Log) Fill(feed string, n int) []*scitt.Statement {
	l.t.Helper()
	agent, statements := Key(), make([]*scitt.Statement, n)
	for i := range statements {
		statements[i] = Wrap(agent, feed, Outcome(agent))
		_, err := l.Registry.Register(l.t.Context(), statements[i])
		testenv.OK(l.t, err)
	}
	return statements
}
