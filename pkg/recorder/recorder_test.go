package recorder_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/recorder"
	"github.com/scittd/scittd/pkg/verify"
)

func Example() {
	dir, _ := os.MkdirTemp("", "agent")
	defer os.RemoveAll(dir)
	key, _ := identity.Generate(identity.Ed25519)

	r, _ := recorder.Open(recorder.Config{Key: key.Crypto(), Log: filepath.Join(dir, "agent.log")})
	defer r.Close()
	action := recorder.Action{Invocation: "request-1", Name: "translate", Input: []byte("yes"), Output: []byte("oui")}
	recorded, err := r.Record(context.Background(), action)

	fmt.Println(recorded.Index, err, action.Check(recorded.Receipt, key.DID(), nil))
	// Output: 0 <nil> <nil>
}

func action() recorder.Action {
	return recorder.Action{Invocation: "request-1", Name: "translate", Input: []byte("yes"), Output: []byte("oui")}
}

func TestCheck(t *testing.T) {
	key, keys := testlog.Key(), identity.Keyring{}
	keys.Add("agent://a", key.Public())
	r := testenv.Must(recorder.Open(recorder.Config{Key: key.Crypto(), Agent: "agent://a", Log: filepath.Join(t.TempDir(), "log")}))
	signed := testenv.Must(r.Record(t.Context(), action())).Receipt
	testenv.OK(t, action().Check(signed, "agent://a", keys))
	testenv.WantError(t, action().Check(signed, "agent://a", nil), "no key")
	testenv.WantError(t, action().Check(signed, "agent://b", keys), "agent is")
	for want, change := range map[string]func(*recorder.Action){
		"invocation": func(a *recorder.Action) { a.Invocation = "request-2" },
		"action":     func(a *recorder.Action) { a.Name = "delete" },
		"input":      func(a *recorder.Action) { a.Input = nil },
		"output":     func(a *recorder.Action) { a.Output = []byte("non") },
	} {
		a := action()
		change(&a)
		testenv.WantError(t, a.Check(signed, "agent://a", keys), want)
	}
	forged, a := bytes.Replace(signed, []byte("request-1"), []byte("request-2"), 1), action()
	a.Invocation = "request-2"
	testenv.WantError(t, a.Check(forged, "agent://a", keys), "signature")
}

func TestAPrivateKeyIsNotRecorded(t *testing.T) {
	key, path := testlog.Key(), filepath.Join(t.TempDir(), "log")
	r := testenv.Must(recorder.Open(recorder.Config{Key: key.Crypto(), Log: path}))
	a := action()
	a.Credential = string(testenv.Must(key.PEM()))
	recorded, err := r.Record(t.Context(), a)
	testenv.WantError(t, err, "private key")
	if _, err := os.Stat(path); recorded.Receipt != nil || !errors.Is(err, os.ErrNotExist) {
		t.Errorf("got the receipt %s, and of the log %v", recorded.Receipt, err)
	}
	// An input is recorded only as its hash.
	a.Credential, a.Input = string(key.Public().PEM()), []byte(a.Credential)
	testenv.Must(r.Record(t.Context(), a))
}

func TestService(t *testing.T) {
	service := testlog.Start(t, testdb.SQLite(t), testlog.Options{})
	r := testenv.Must(recorder.Open(recorder.Config{Key: testlog.Key().Crypto(), Service: service.Client, Feed: "feed"}))
	defer r.Close()
	recorded := testenv.Must(r.Record(t.Context(), action()))
	testenv.OK(t, verify.Statement(recorded.Transparent, verify.Options{Trust: service.Trust}).Err())
	if again := testenv.Must(r.Add(t.Context(), recorded.Receipt)); again.Index != recorded.Index {
		t.Errorf("a retry made entry %d besides %d", again.Index, recorded.Index)
	}
	_, err := r.Add(t.Context(), []byte("{}"))
	testenv.WantError(t, err, "not a signed receipt")
}

type outage struct {
	http.RoundTripper
	over atomic.Bool
}

func (o *outage) RoundTrip(r *http.Request) (*http.Response, error) {
	if !o.over.Load() {
		return nil, errors.New("the network is down")
	}
	return o.RoundTripper.RoundTrip(r)
}

func TestBackgroundSyncOutlastsAnOutage(t *testing.T) {
	service, key := testlog.Start(t, testdb.SQLite(t), testlog.Options{}), testlog.Key()
	network, path := &outage{RoundTripper: service.HTTP.Transport}, filepath.Join(t.TempDir(), "log")
	var failures atomic.Int64
	r := testenv.Must(recorder.Open(recorder.Config{
		Key: key.Crypto(), Log: path, Feed: "feed", RetryEvery: 10 * time.Millisecond,
		Service:     testenv.Must(client.New(client.Config{URL: service.URL, HTTP: &http.Client{Transport: network}, Attempts: 1})),
		OnSyncError: func(error) { failures.Add(1) },
	}))
	defer r.Close()
	await := func(what string, done func() bool) {
		for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(5 * time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatal("still waiting for", what)
			}
		}
	}
	proofs := func() int { return len(testenv.Must(filepath.Glob(path + ".synced/*.scitt"))) }
	testenv.Must(r.Record(t.Context(), action()))
	await("a failure", func() bool { return failures.Load() > 0 })
	testenv.WantError(t, r.Sync(t.Context()), "down")
	network.over.Store(true)
	await("the record", func() bool { return proofs() == 1 })
	testenv.Must(r.SealFinal(key.Crypto()))
	await("the seal", func() bool { return proofs() == 2 })
	testenv.OK(t, r.Sync(t.Context()))
	_, err := r.Record(t.Context(), action())
	testenv.WantError(t, err, "closed")
}
