package compliance_test

import (
	"bytes"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testbin"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/fingerprint"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/receipt/outcome"
	"github.com/scittd/scittd/pkg/receipt/sep2787"
	"github.com/scittd/scittd/pkg/receipt/xaip"
	"github.com/scittd/scittd/pkg/scitt"
)

// An auditor has a directory, a trust file and a real server.
type auditor struct {
	t        *testing.T
	dir, url string
	db       testdb.DB
	server   *testbin.Process
	client   *client.Client
	agent    *identity.Signer
}

func newAuditor(t *testing.T, db testdb.DB) *auditor {
	a := &auditor{t: t, dir: t.TempDir(), db: db, server: testbin.Serve(t, db), agent: testlog.Key()}
	a.url, a.client = a.server.URL, testenv.Must(client.New(client.Config{URL: a.server.URL}))
	a.ask(0, "trust --out trust.json")
	return a
}

// run wants an exit status, and output that holds each of parts.
func (a *auditor) run(code int, command string, parts ...string) string {
	a.t.Helper()
	r := testbin.Want(a.t, code, a.dir, "scitt-cli", strings.Fields(command)...)
	a.t.Logf("$ %s\n%v", command, r)
	for _, part := range parts {
		if !strings.Contains(r.Stdout+r.Stderr, part) {
			a.t.Errorf("%s did not say %q", command, part)
		}
	}
	return r.Stdout
}

func (a *auditor) ask(code int, command string, parts ...string) string {
	a.t.Helper()
	return a.run(code, command+" --url "+a.url, parts...)
}

func (a *auditor) put(feed string, payloads ...[]byte) {
	for _, payload := range payloads {
		testenv.Must(a.client.Register(a.t.Context(), testlog.Wrap(a.agent, feed, payload)))
	}
}

func (a *auditor) write(name string, lines ...[]byte) {
	testenv.OK(a.t, os.WriteFile(filepath.Join(a.dir, name), bytes.Join(lines, []byte("\n")), 0o600))
}

func (a *auditor) follow(previous []byte) []byte {
	return testenv.Must(agentreceipt.Continue(a.agent, testenv.Must(agentreceipt.Parse(previous)), agentreceipt.Claims{Action: "filesystem.file.read"}))
}

func (a *auditor) chain(n int) [][]byte {
	chain := [][]byte{testenv.Must(agentreceipt.Sign(a.agent, agentreceipt.Claims{ChainID: "c", Principal: "did:user:ada", Action: "filesystem.file.read"}))}
	for len(chain) < n {
		chain = append(chain, a.follow(chain[len(chain)-1]))
	}
	return chain
}

func TestComplianceQuestions(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		a := newAuditor(t, db)
		for _, out := range []string{"a", "b"} {
			a.put("acme/\x1b[2J", testenv.Must(outcome.Sign(a.agent, outcome.Claims{InvocationID: "inv-" + out, Action: "sum", InputsHash: outcome.Hash(nil), OutputsHash: outcome.Hash([]byte(out))})))
		}
		a.put("tools", testenv.Must(xaip.Sign(a.agent, xaip.Claims{ToolName: "search", TaskHash: xaip.Hash(nil), LatencyMS: 42, FailureType: "timeout"})))
		a.put("tools", testenv.Must(sep2787.SignAttestation(sep2787.Issuer{Signer: testenv.Must(identity.Generate(identity.P256))}, sep2787.Request{
			Subject: "agent", Intent: "look", Nonce: "n1", Calls: []sep2787.ToolCall{{Name: "search", Args: testenv.Must(sep2787.CommitDigest([]byte("{}")))}},
		})))
		scores := testenv.Must((&fingerprint.Fingerprint{CCS: 0.9, SessionID: "s1", Time: time.Now()}).Encode())
		testenv.Must(a.client.Register(t.Context(), testenv.Must(scitt.Sign(a.agent, scitt.Header{Feed: "tools", Fingerprint: scores}, []byte("x")))))

		for _, c := range []struct {
			code                 int
			command, table, json string
		}{
			{0, "query --invocation inv-b", "1 entry", `"index":2`},
			{0, "feeds", `acme/\x1b[2J`, `"name":"tools"`},
			{0, "agents --feed-prefix acme/", a.agent.DID(), `"newest":2`},
			{0, "invocation inv-a", outcome.Hash([]byte("a")), `"invocation":"inv-a"`},
			{0, "report calls --open", "unanswered", `"state":"unanswered"`},
			{1, "report drift", "1 divergence in 1 comparison", `"drift_signal":"output_hash_mismatch"`},
			{0, "report drift --feed tools", "0 divergences", `"divergences":[]`},
			{0, "report fingerprints", "0.900", `"session":"s1"`},
			{0, "report reliability", "42/42/42", `"failures":{"timeout":1}`},
		} {
			a.ask(c.code, c.command, c.table)
			a.ask(c.code, c.command+" --json", c.json)
		}
		a.ask(2, "feeds --risk grave", "must be one of")
	})
}

func TestChainAgainstTheLog(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		a := newAuditor(t, db)
		chain := a.chain(4)
		a.write("whole.jsonl", chain...)
		a.write("cut.jsonl", chain[:2]...)
		a.ask(2, "chain c", "no verified receipt")
		a.put("f", chain[3], chain[0], chain[2])
		a.ask(1, "chain c", "SEQUENCE GAP at sequence 3")
		a.ask(1, "verify --trust trust.json whole.jsonl", "does not show the file's receipt with sequence 2")
		a.put("f", chain[1])
		a.ask(0, "chain c --json", `"verdict":"valid"`)
		a.ask(0, "verify --trust trust.json whole.jsonl", "each receipt has a log receipt", "no other receipt")
		a.run(0, "verify cut.jsonl")
		a.ask(1, "verify --trust trust.json cut.jsonl", "cut off: it ends at sequence 2", "the log's last is 4")

		a.ask(0, "erase 4 --reason asked --key "+filepath.Join(db.DataDir, "keys", "admin.pem"))
		a.ask(0, "chain c", "VALID", "erased")
		a.ask(0, "verify --trust trust.json whole.jsonl", "erased 1 of the receipts")
		a.put("f", a.follow(chain[1]))
		a.ask(1, "chain c", "FORK at sequence 3")
		a.ask(1, "verify --trust trust.json whole.jsonl", "the chain is forked")
	})
}

func TestChainAgainstALyingLog(t *testing.T) {
	a := newAuditor(t, testdb.SQLite(t))
	chain := a.chain(2)
	a.write("chain.jsonl", chain...)
	a.put("f", chain[0])
	// It claims the second receipt too, under the first one's log receipt.
	page := testenv.Must(a.client.Evidence(t.Context(), api.EvidenceQuery{Indexes: []uint64{1}}))
	invented, forged := testlog.Wrap(a.agent, "f", chain[1]), page.Exhibits[0]
	forged.Entry.ID, forged.Statement = invented.ID().String(), invented.Transparent(testenv.Must(scitt.ParseStatement(forged.Statement)).LogReceipts...)
	page.Exhibits = append(page.Exhibits, forged)
	mux := http.NewServeMux()
	mux.Handle("/", httputil.NewSingleHostReverseProxy(testenv.Must(url.Parse(a.url))))
	mux.HandleFunc("/v1/evidence", func(w http.ResponseWriter, _ *http.Request) { _ = json.MarshalWrite(w, page) })
	liar := httptest.NewServer(mux)
	defer liar.Close()
	a.url = liar.URL
	a.ask(1, "verify --trust trust.json chain.jsonl", "does not verify")
	a.ask(1, "export --trust trust.json --out e.jsonl", "does not verify")
}

func TestExportAndErase(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		a := newAuditor(t, db)
		kept, doomed := testlog.Outcome(a.agent), testlog.Outcome(a.agent)
		a.put("acme", kept, doomed)
		a.put("other", doomed)
		a.ask(0, "export --feed acme --out before.zip", "Saved 2 entries", "audit proves completeness")
		a.ask(0, "export --feed acme --out e.csv --json", `"entries":2`)
		if got, want := a.ask(0, "export --out - --as jsonl"), fmt.Sprintf("%s\n%s\n", kept, doomed); got != want {
			t.Errorf("got\n%swant\n%s", got, want)
		}
		a.ask(2, "export --feed acme --out e.txt", ".zip, .csv or .jsonl")
		a.ask(2, "export --feed none --out before.zip", "no entry matches") // and the file is left as it was

		erase := "erase --reason asked --key " + filepath.Join(db.DataDir, "keys", "admin.pem")
		a.ask(2, "erase 2", "needs --key and --reason")
		a.ask(0, "erase --dry-run 2", "Would ask to erase entry 3", "entry 2")
		a.ask(2, erase+" 2 99")
		a.ask(1, erase+" 0", "cannot be erased")
		a.ask(0, erase+" 2", "Erased entry 3 of the feed other", "Erased entry 2")
		a.ask(0, erase+" 3 --json", `"outcome":"already_erased"`)
		a.ask(2, "get 2", "erased")
		a.ask(0, "audit --trust trust.json", "erased")
		a.ask(0, "export --out after.zip")
		a.server.Stop()
		testbin.Want(t, 0, a.dir, "scittd", append([]string{"check"}, testbin.Flags(db)...)...)

		a.run(0, "verify --trust trust.json before.zip", "VALID (bundle of 2 entries)", "not that no others are")
		a.run(0, "verify --trust trust.json --json after.zip", `"entries":{"valid":4}`)
		a.run(2, "verify before.zip", "--trust")
		a.write("forged.zip", bytes.Replace(testenv.File(t, filepath.Join(a.dir, "before.zip")), []byte("summarise"), []byte("summarize"), 1))
		a.run(1, "verify --trust trust.json forged.zip", "1 of 2 are invalid")
	})
}
