package client_test

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/liar"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/scitt"
)

func ExampleClient_Register() {
	agent, _ := identity.Generate(identity.Ed25519)
	statement, _ := scitt.Sign(agent, scitt.Header{Feed: "acme/bot"}, []byte("what the agent did"))

	log, _ := client.New(client.Config{URL: "https://log.example.com", Token: os.Getenv("SCITT_TOKEN")})
	entry, err := log.Register(context.Background(), statement)
	if err == nil {
		_ = os.WriteFile("proof.scitt", statement.Transparent(entry.LogReceipt), 0o644)
	}
}

// behind returns a client whose requests reach the log only as meddle lets them.
func behind(t *testing.T, l *testlog.Log, meddle func(w http.ResponseWriter, r *http.Request, log http.Handler)) *client.Client {
	log := httputil.NewSingleHostReverseProxy(testenv.Must(url.Parse(l.URL)))
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { meddle(w, r, log) }))
	t.Cleanup(proxy.Close)
	return testenv.Must(client.New(client.Config{URL: proxy.URL + "/", Trust: l.Trust, Attempts: 3}))
}

func TestRetriesLogOnce(t *testing.T) {
	l := testlog.Start(t, testdb.SQLite(t), testlog.Options{})
	var tries atomic.Int32
	var askedToWait atomic.Pointer[time.Time]
	c := behind(t, l, func(w http.ResponseWriter, r *http.Request, log http.Handler) {
		switch tries.Add(1) {
		case 1: // the statement is logged, and the answer is lost
			log.ServeHTTP(httptest.NewRecorder(), r)
			panic(http.ErrAbortHandler)
		case 2:
			askedToWait.Store(new(time.Now()))
			w.Header().Set("Retry-After", "1")
			w.WriteHeader(http.StatusServiceUnavailable)
		default:
			if time.Since(*askedToWait.Load()) < time.Second {
				t.Error("Retry-After was not honoured")
			}
			log.ServeHTTP(w, r)
		}
	})
	entry, err := c.Register(t.Context(), testlog.Wrap(testlog.Key(), "f", nil))
	if err != nil || !entry.Existing || entry.Index != 1 || l.Log.Known().Size != 2 {
		t.Errorf("%+v, %v", entry, err)
	}
}

func TestOnlyPassingFaultsAreRetried(t *testing.T) {
	l := testlog.Start(t, testdb.SQLite(t), testlog.Options{})
	for status, want := range map[int]int32{400: 1, 401: 1, 502: 3} {
		var tries atomic.Int32
		c := behind(t, l, func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
			tries.Add(1)
			http.Error(w, "<html>", status)
		})
		_, err := c.Checkpoint(t.Context())
		if p, ok := errors.AsType[*api.Problem](err); !ok || p.Status != status || tries.Load() != want {
			t.Errorf("%d: %v after %d tries", status, err, tries.Load())
		}
	}
}

func TestForgedAnswersAreRefused(t *testing.T) {
	l, impostor := testlog.Start(t, testdb.SQLite(t), testlog.Options{}), testlog.Start(t, testdb.SQLite(t), testlog.Options{})
	logged := l.Fill("f", 2)
	older, newer := l.Add(logged[0]), l.Add(logged[1])
	answering := func(body []byte) *client.Client {
		return behind(t, l, func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
			_, _ = io.Copy(io.Discard, r.Body)
			_, _ = w.Write(body)
		})
	}
	ctx, wrong := t.Context(), testenv.Must(client.New(client.Config{URL: impostor.URL, Trust: l.Trust}))
	_, another := answering(newer.LogReceipt).Register(ctx, logged[0])
	_, _, swapped := answering(logged[1].Transparent(newer.LogReceipt)).Statement(ctx, older.ID)
	_, noPath := answering([]byte(`{"index":1,"size":3,"path":[]}`)).ProveInclusion(ctx, older.ID, newer.Checkpoint)
	_, noLink := answering([]byte(`{"from":2,"to":3,"path":[]}`)).ProveConsistency(ctx, older.Checkpoint, newer.Checkpoint)
	_, otherKeys := wrong.Register(ctx, logged[0])
	_, otherHead := wrong.Checkpoint(ctx)
	for i, err := range []error{another, swapped, noPath, noLink, otherKeys, otherHead} {
		if !errors.Is(err, client.ErrBadProof) {
			t.Errorf("forgery %d: %v", i, err)
		}
	}
}

func TestDescriptionsAreHeldToStatements(t *testing.T) {
	l, ctx := testlog.Start(t, testdb.SQLite(t), testlog.Options{}), t.Context()
	agent := testlog.Key()
	id := l.Add(testlog.Wrap(agent, "f", testenv.Must(agentreceipt.Sign(agent, agentreceipt.Claims{Principal: "did:user:ada", Action: "filesystem.file.read"})))).ID
	_, laxer := liar.Before(t, l, liar.JSON("/v1/policy", func(p *api.Policy) { p.Document += "# and more\n" })).Policy(ctx)
	_, noPolicy := liar.Before(t, l, liar.JSON("/policy", func(p *api.Policy) { p.ID, p.Index = id.String(), 1 })).PolicyOf(ctx, id)
	_, another := liar.Before(t, l, liar.JSON(id.String(), func(e *api.Entry) { e.ID = scitt.Hash{}.String() })).Entry(ctx, id)
	_, noPlace := liar.Before(t, l, liar.JSON(id.String(), func(e *api.Entry) { e.Agent = "" })).Erase(ctx, l.Admin(), id, "asked")
	for i, err := range []error{laxer, noPolicy, another, noPlace} {
		if !errors.Is(err, client.ErrBadProof) {
			t.Errorf("lie %d: %v", i, err)
		}
	}
}
