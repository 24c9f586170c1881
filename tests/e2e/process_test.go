package e2e

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testbin"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
)

func TestShutdownAnswersWhatIsInFlight(t *testing.T) {
	t.Parallel()
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		w, server := newWorkspace(t), testbin.Serve(t, db)
		w.want(0, "trust", "--url", server.URL)
		statement := testlog.Wrap(testlog.Key(), "f", []byte("in flight"))
		address := strings.TrimPrefix(server.URL, "http://")
		conn := testenv.Must(net.Dial("tcp", address))
		defer conn.Close()
		testenv.OK(t, conn.SetDeadline(time.Now().Add(time.Minute)))
		answers := bufio.NewReader(conn)
		answer := func(want int) []byte {
			response, err := http.ReadResponse(answers, nil)
			testenv.OK(t, err)
			defer response.Body.Close()
			if response.StatusCode != want {
				t.Fatalf("got %s, want %d", response.Status, want)
			}
			return testenv.Must(io.ReadAll(response.Body))
		}
		idle := testenv.Must(net.Dial("tcp", address))
		defer idle.Close()
		fmt.Fprintf(idle, "GET /healthz HTTP/1.1\r\nHost: %s\r\n\r\n", address)
		testenv.Must(idle.Read(make([]byte, 1)))

		// 100 Continue shows that the handler is waiting for the body.
		fmt.Fprintf(conn, "POST /entries HTTP/1.1\r\nHost: %s\r\nContent-Type: application/cose\r\nExpect: 100-continue\r\nContent-Length: %d\r\n\r\n", address, len(statement.Bytes()))
		answer(http.StatusContinue)
		testenv.OK(t, server.Signal(syscall.SIGTERM))
		testenv.Must(io.ReadAll(idle)) // it is closed once the shutdown has begun
		testenv.Must(conn.Write(statement.Bytes()))
		logReceipt := answer(http.StatusCreated)
		if status := server.Exit(); status != 0 {
			t.Errorf("exit status %d:\n%s", status, server.Output())
		}
		w.want(0, "verify", "--trust", "trust.json", w.file("s.scitt", statement.Transparent(logReceipt)))
	})
}

func TestLogThatHangsUp(t *testing.T) {
	t.Parallel()
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	defer server.Close()
	if r := newWorkspace(t).want(2, "query", "--url", server.URL); !strings.Contains(r.Stderr, "hint: is the log running?") {
		t.Error(r)
	}
}

// Whoever stands between must not be able to slip a change into an update.
func TestPolicyIsNotTakenOnTheLogsWord(t *testing.T) {
	t.Parallel()
	db := testdb.SQLite(t)
	w, server := newWorkspace(t), testbin.Serve(t, db)
	proxy := httputil.NewSingleHostReverseProxy(testenv.Must(url.Parse(server.URL)))
	proxy.ModifyResponse = func(r *http.Response) error {
		body, err := io.ReadAll(r.Body)
		r.Body = io.NopCloser(bytes.NewReader(bytes.ReplaceAll(body, []byte("min_ccs: 0.85"), []byte("min_ccs: 0.00"))))
		return err
	}
	liar := httptest.NewServer(proxy)
	defer liar.Close()
	w.want(1, "policy", "show", "--url", liar.URL)
	w.want(1, "policy", "add-key", "--url", liar.URL, "--key", filepath.Join(db.DataDir, "keys", "admin.pem"), testlog.Key().DID())
	if r := w.want(0, "policy", "show", "--url", server.URL); !strings.Contains(r.Stderr, "is entry 0") {
		t.Error(r)
	}
}

func TestProcessesShareAChainFile(t *testing.T) {
	t.Parallel()
	w := newWorkspace(t)
	w.want(0, "keygen")
	var running []*testbin.Process
	for range 12 {
		cmd := exec.Command(filepath.Join(testbin.Dir(), "scitt-cli"), "receipt", "new", "agent-receipt",
			"--key", "agent.pem", "--chain", "chain.jsonl", "--principal", "did:user:ops", "--action", "data.api.read")
		cmd.Dir = w.dir
		running = append(running, testbin.Start(t, cmd))
	}
	for _, p := range running {
		if p.Exit() != 0 {
			t.Error(p.Output())
		}
	}
	w.want(0, "verify", "--expect-length", "12", "chain.jsonl")
}

// Two valid receipts that fork their chain must not pass one by one.
func TestChainWithAHugeFirstReceipt(t *testing.T) {
	t.Parallel()
	w, key := newWorkspace(t), testlog.Key()
	claims := agentreceipt.Claims{ChainID: "one", Principal: "did:user:ops", Action: "data.api.read", Resource: strings.Repeat("x", 600<<10)}
	first, stranger := testenv.Must(agentreceipt.Sign(key, claims)), testenv.Must(agentreceipt.Sign(key, claims))
	w.want(0, "verify", w.file("one.json", first))
	w.want(1, "verify", w.file("chain.jsonl", fmt.Appendf(nil, "%s\n%s\n", first, stranger)))
}
