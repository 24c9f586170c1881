package catalog_test

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"math"
	"math/rand/v2"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/audit"
	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/base/strictcbor"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/instance"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/internal/server"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/outcome"
	"github.com/scittd/scittd/pkg/receipt/sep2787"
	"github.com/scittd/scittd/pkg/receipt/xaip"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// withConsole starts a lenient log that serves the console too.
func withConsole(t testing.TB, now func() time.Time) *testlog.Log {
	return testlog.Start(t, testdb.SQLite(t), testlog.Options{
		Policy:   lenientPolicy,
		Instance: func(c *instance.Config) { c.Now = now },
		Server: func(in *instance.Instance, c *server.Config) {
			c.Console = in.Console(c.Access, slog.New(slog.DiscardHandler))
		},
	})
}

func fetch(t *testing.T, l *testlog.Log, path, token string) (status int, body string) {
	t.Helper()
	request := testenv.Must(http.NewRequestWithContext(t.Context(), http.MethodGet, l.URL+path, nil))
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	response, err := http.DefaultClient.Do(request)
	testenv.OK(t, err)
	defer response.Body.Close()
	return response.StatusCode, string(testenv.Must(io.ReadAll(response.Body)))
}

// inherit logs a statement past the guards at the door, as an older release did.
func inherit(t *testing.T, l *testlog.Log, s *scitt.Statement) {
	t.Helper()
	decoded, _ := verify.Decode(s)
	_, err := l.Log.Append(t.Context(), &log.Submission{ID: s.ID(), Content: entry.Content(&policy.Case{Decoded: decoded}), Admit: func(log.Slot) error { return nil }})
	testenv.OK(t, err)
}

func attest(by sep2787.Issuer, nonce string) []byte {
	call := sep2787.ToolCall{Name: "search", Args: testenv.Must(sep2787.CommitDigest([]byte("{}")))}
	return testenv.Must(sep2787.SignAttestation(by, sep2787.Request{Subject: "agent", Intent: "look", Calls: []sep2787.ToolCall{call}, Nonce: nonce}))
}

func answer(by sep2787.Issuer, attestation []byte) []byte {
	return testenv.Must(sep2787.SignReceipt(by, testenv.Must(sep2787.ParseAttestation(attestation)), sep2787.Outcome{Status: sep2787.Executed}))
}

func newGateway() sep2787.Issuer {
	return sep2787.Issuer{Signer: testenv.Must(identity.Generate(identity.P256))}
}

func toolCall(agent *identity.Signer, latency int64) []byte {
	return testenv.Must(xaip.Sign(agent, xaip.Claims{ToolName: "search", TaskHash: xaip.Hash(nil), LatencyMS: latency, Success: true, CallerDID: "did:web:caller.example"}))
}

// A specimen is a payload, and the way to sign it again after any change.
type specimen struct {
	name   string
	doc    jsontree.Value
	resign func(jsontree.Value) []byte
}

func specimens(agent *identity.Signer) []specimen {
	over := func(key *identity.Signer, alg identity.Algorithm, encode func([]byte) string) func(jsontree.Value) []byte {
		return func(doc jsontree.Value) []byte {
			return doc.With("signature", jsontree.Text(encode(testenv.Must(key.Sign(alg, doc.Without("signature").Canonical()))))).Compact()
		}
	}
	parse := func(data []byte) jsontree.Value { return testenv.Must(jsontree.Parse(data)) }
	gateway, first := newGateway(), summaryOf(after(nil, testlog.Key(), claims{}))
	attestation := attest(gateway, "nonce")
	link := after(nil, agent, claims{
		Session: "s", System: "disk", Resource: "/a", IdempotencyKey: "k", Terminal: "complete", ParametersHash: "sha256:" + first.Hash, ResponseHash: "sha256:" + first.Hash,
		Parent: &receipt.Delegation{Signer: first.Signer, Chain: first.Chain.ID, Receipt: first.ID},
	})
	return []specimen{
		{"execution-outcome", parse(outcomeOf(agent, outcome.Claims{}, "in", "out")), over(agent, identity.EdDSA, base64.RawURLEncoding.EncodeToString)},
		{"agent-receipt", parse(link), func(doc jsontree.Value) []byte { return resigned(doc.Compact(), agent, nil) }},
		{"xaip", parse(toolCall(agent, 5)), over(agent, identity.EdDSA, hex.EncodeToString)},
		{"sep2787-attestation", parse(attestation), over(gateway.Signer, identity.ES256, hex.EncodeToString)},
		{"sep2787-receipt", parse(answer(gateway, attestation)), over(gateway.Signer, identity.ES256, hex.EncodeToString)},
		{api.Opaque, parse(annotated("user_12345", "")), jsontree.Value.Compact},
	}
}

var (
	oddTimes = []string{"2026-01-01T00:00:00+24:00", "2026-01-01T00:00:00-23:60", "0000-01-01T00:00:00+23:59", "9999-12-31T23:59:59-23:59", "0001-01-01T00:00:00Z"}
	oddTexts = []string{"", " ", "*", "a*b", "\x00", "=1+1", "</script>\u202e\U0010ffff", "../..", strings.Repeat("é", 300)}
	oddJSON  = []string{"null", "true", "0", "-1", "0.5", "9007199254740991", "1e308", "[]", `[""]`, "{}"}
)

// mutants returns v with each of its values changed in a few ways, one at a time.
func mutants(random *rand.Rand, v jsontree.Value) (all []jsontree.Value) {
	if _, err := time.Parse(time.RFC3339, v.Text); err == nil {
		for _, odd := range oddTimes {
			all = append(all, jsontree.Text(odd))
		}
	}
	for range 2 {
		all = append(all, jsontree.Text(oddTexts[random.IntN(len(oddTexts))]), testenv.Must(jsontree.Parse([]byte(oddJSON[random.IntN(len(oddJSON))]))))
	}
	for _, m := range v.Members {
		all = append(all, v.Without(m.Name))
		for _, changed := range mutants(random, m.Value) {
			all = append(all, v.With(m.Name, changed))
		}
	}
	for i, item := range v.Items {
		for _, changed := range mutants(random, item) {
			all = append(all, jsontree.Value{Kind: jsontree.Array, Items: slices.Replace(slices.Clone(v.Items), i, i+1, changed)})
		}
	}
	return all
}

func fingerprintMutants() (all [][]byte) {
	sound := map[string]any{"ccs_score": 0.9, "ghost_lexicon_decay": 0.1, "compression_events": 1, "session_id": "s", "fingerprint_ts": time.Now().Format(time.RFC3339), "fingerprint_digest": strings.Repeat("a", 64)}
	odd := []any{nil, 0, 1, -1, math.NaN(), math.Inf(1), 5e-324, uint64(math.MaxUint64), []byte{0xff}}
	for _, text := range slices.Concat(oddTimes, oddTexts) {
		odd = append(odd, text)
	}
	for _, name := range slices.Sorted(maps.Keys(sound)) {
		for _, value := range odd {
			changed := maps.Clone(sound)
			changed[name] = value
			all = append(all, strictcbor.Marshal(changed))
		}
	}
	return all
}

// offer returns the entry that a payload and a fingerprint became, if they were admitted.
func offer(t *testing.T, l *testlog.Log, issuer *identity.Signer, feed string, payload, fingerprint []byte) (_ api.Entry, admitted bool) {
	s, err := scitt.Sign(issuer, scitt.Header{Feed: feed, Fingerprint: fingerprint}, payload)
	if err == nil {
		_, err = l.Registry.Register(t.Context(), s)
	}
	if err != nil {
		return api.Entry{}, false
	}
	return testenv.Must(l.Catalog.Record(t.Context(), entry.Everything(), s.ID())).Describe(), true
}

func readsBack(t *testing.T, l *testlog.Log, paths ...string) {
	t.Helper()
	for _, path := range paths {
		if status, body := fetch(t, l, path, ""); status != http.StatusOK {
			t.Errorf("%s: %d %.300s", path, status, body)
		}
	}
}

// routesOf returns the routes that show one entry, which is alone in its feed.
func routesOf(e api.Entry) []string {
	paths := []string{"/v1/entries/" + e.ID, "/v1/entries/" + e.ID + "/copies", "/entries/" + e.ID + "/statement", "/console/entries/" + e.ID}
	if e.Chain != "" {
		paths = append(paths, "/v1/chains?alone=true&chain="+url.QueryEscape(e.Chain))
	}
	if e.Invocation != "" {
		paths = append(paths, "/v1/invocations?invocation="+url.QueryEscape(e.Invocation))
	}
	return paths
}

// listings returns the routes that show many entries.
func listings(filter string) (paths []string) {
	for _, route := range []string{"entries?limit=1000", "evidence?limit=1000", "calls?limit=1000", "feeds?", "agents?", "drift?", "fingerprints?", "reliability?"} {
		paths = append(paths, "/v1/"+route+"&"+filter)
	}
	for _, page := range []string{"search", "feeds", "agents", "export.csv", "export.zip"} {
		paths = append(paths, "/console/"+page+"?"+filter)
	}
	return paths
}

func TestWhatIsAdmittedCanBeReadBack(t *testing.T) {
	t.Parallel()
	agent := testlog.Key()
	check := func(name string, offers func(offer func(payload, fingerprint []byte))) {
		t.Run(name, func(t *testing.T) {
			l := withConsole(t, nil)
			var admitted []api.Entry
			offers(func(payload, fingerprint []byte) {
				if e, ok := offer(t, l, agent, "odd", payload, fingerprint); ok && !slices.ContainsFunc(admitted, func(old api.Entry) bool { return old.ID == e.ID }) {
					admitted = append(admitted, e)
				}
			})
			if !slices.ContainsFunc(admitted, func(e api.Entry) bool { return !e.Unverified && (e.Format == name || e.Fingerprint != nil) }) {
				t.Fatalf("none of the %d that were admitted is a verified %s", len(admitted), name)
			}
			paths := append(listings("feed=odd"), "/", "/console/refusals", "/v1/refusals", "/v1/bulk", "/console/agent?issuer="+agent.DID(), "/console/agent?agent="+agent.DID())
			for _, e := range admitted {
				if paths = append(paths, routesOf(e)...); e.Chain != "" {
					paths = append(paths, "/console/chain?chain="+url.QueryEscape(e.Chain))
				}
			}
			readsBack(t, l, slices.Compact(slices.Sorted(slices.Values(paths)))...)
			same(t, "listed", len(testenv.Must(l.Client.Page(t.Context(), api.Query{Filter: api.Filter{Feed: "odd"}, Limit: api.MaxLimit})).Entries), len(admitted))
			testenv.Must(audit.Remote(t.Context(), l.Client, audit.Options{}))
			for _, e := range admitted {
				_, err := l.Client.Erase(t.Context(), l.Admin(), testenv.Must(scitt.ParseHash(e.ID)), "odd")
				testenv.OK(t, err)
			}
			testenv.Must(audit.Remote(t.Context(), l.Client, audit.Options{}))
		})
	}
	for _, s := range specimens(agent) {
		check(s.name, func(offer func(payload, fingerprint []byte)) {
			for _, doc := range mutants(rand.New(rand.NewPCG(15, 1)), s.doc) {
				offer(s.resign(doc), nil)
			}
		})
	}
	check("fingerprint", func(offer func(payload, fingerprint []byte)) {
		for _, fingerprint := range fingerprintMutants() {
			offer([]byte("measured"), fingerprint)
		}
	})
}

func FuzzReadBack(f *testing.F) {
	agent := testenv.Must(identity.ParseSigner(bytes.Repeat([]byte("01"), 32)))
	l, kinds, feeds := withConsole(f, nil), specimens(agent), 0
	for i, s := range kinds {
		f.Add(uint8(i), s.doc.Compact(), fingerprintMutants()[1])
	}
	f.Fuzz(func(t *testing.T, kind uint8, payload, fingerprint []byte) {
		if doc, err := jsontree.Parse(payload); err == nil {
			payload = kinds[int(kind)%len(kinds)].resign(doc)
		}
		if len(fingerprint) == 0 {
			fingerprint = nil
		}
		feeds++
		if e, admitted := offer(t, l, agent, fmt.Sprint("f", feeds), payload, fingerprint); admitted {
			readsBack(t, l, append(routesOf(e), listings("feed="+e.Feed)...)...)
		}
	})
}
