package server_test

import (
	"bytes"
	"cmp"
	"crypto"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"
	"github.com/veraison/go-cose"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/fingerprint"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/scitt"
)

type exchange struct {
	status int
	header http.Header
	body   []byte
}

// send makes a request; headers are names and values in turn.
func send(t *testing.T, l *testlog.Log, method, path string, body []byte, headers ...string) exchange {
	t.Helper()
	request := testenv.Must(http.NewRequestWithContext(t.Context(), method, l.URL+path, bytes.NewReader(body)))
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	request.Host = cmp.Or(request.Header.Get("Host"), request.Host)
	response, err := l.HTTP.Do(request)
	testenv.OK(t, err)
	defer response.Body.Close()
	return exchange{response.StatusCode, response.Header, testenv.Must(io.ReadAll(response.Body))}
}

func (e exchange) expect(t *testing.T, status int, parts ...string) exchange {
	t.Helper()
	if e.status != status {
		t.Errorf("got %d, want %d: %q", e.status, status, e.body)
	}
	for _, part := range parts {
		if !bytes.Contains(e.body, []byte(part)) {
			t.Errorf("%q lacks %q", e.body, part)
		}
	}
	return e
}

func TestSCRAPI(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		l, agent := testlog.Start(t, db, testlog.Options{}), testlog.Key()
		s := testlog.Wrap(agent, "f", testlog.Outcome(agent))
		entry := "/entries/" + s.ID().String()
		send(t, l, "GET", entry, nil).expect(t, 404, "Not Found")
		created := send(t, l, "POST", "/entries", s.Transparent([]byte("dropped"))).expect(t, 201)
		if in, err := l.Trust.VerifyInclusion(s, created.body); err != nil || in.Index != 1 || created.header.Get("Location") != l.URL+entry {
			t.Fatalf("%+v, %v, %v", in, err, created.header)
		}
		l.Fill("g", 3)
		for _, again := range []exchange{send(t, l, "POST", "/entries", s.Bytes()).expect(t, 201), send(t, l, "GET", entry, nil).expect(t, 200)} {
			if !bytes.Equal(again.body, created.body) {
				t.Error("the log receipt has changed")
			}
		}
		if got := send(t, l, "GET", entry+"/statement", nil).expect(t, 200); !bytes.Equal(got.body, s.Transparent(created.body)) {
			t.Errorf("the transparent statement is %x", got.body)
		}
		send(t, l, "GET", "/entries/xyz", nil).expect(t, 400, "Invalid locator")

		var keys []cose.Key
		testenv.OK(t, cbor.Unmarshal(send(t, l, "GET", "/.well-known/scitt-keys", nil).expect(t, 200).body, &keys))
		if kid := testenv.Must(scitt.ParseLogReceipt(created.body)).KeyID; len(keys) != 1 || !bytes.Equal(keys[0].ID, kid) {
			t.Fatalf("keys are %+v", keys)
		}
		one := send(t, l, "GET", "/.well-known/scitt-keys/"+base64.RawURLEncoding.EncodeToString(keys[0].ID), nil).expect(t, 200)
		if !testenv.Must(identity.ParsePublicKey(one.body)).Equal(l.Trust.Keys[0].Receipt) {
			t.Error("another key was served")
		}
		send(t, l, "GET", "/.well-known/scitt-keys/AAAA", nil).expect(t, 404, "No such key")

		send(t, l, "GET", "/v1/proofs/inclusion?index=1&size=3", nil).expect(t, 200, `"size":3`)
		send(t, l, "GET", "/v1/proofs/consistency?from=0", nil).expect(t, 200, `"to":5,"path":[]`)
		for _, query := range []string{"inclusion?index=5", "inclusion?index=-1", "inclusion", "inclusion?index=1&sise=3", "consistency?from=2&to=6", "consistency?from=%zz"} {
			send(t, l, "GET", "/v1/proofs/"+query, nil).expect(t, 400, "detail")
		}
		send(t, l, "PUT", "/entries", nil).expect(t, 405, "POST")
		send(t, l, "GET", "/nowhere", nil).expect(t, 404, "openapi.yaml")
		send(t, l, "POST", "/entries", nil).expect(t, 400)
		send(t, l, "GET", "/metrics", nil).expect(t, 200, "scittd_tree_size 5", `registrations_total{outcome="created"} 1`,
			`registrations_total{outcome="existing"} 1`, `registrations_total{outcome="malformed"} 1`, "scittd_batch_size_count 4", `duration_seconds_count{route="/entries"} 3`)
	})
}

func TestEveryAlgorithmAndStyleIsAdmitted(t *testing.T) {
	l := testlog.Start(t, testdb.SQLite(t), testlog.Options{})
	for kind, algorithms := range map[identity.Kind][]identity.Algorithm{
		identity.Ed25519: {-8, -19}, identity.P256: {-7, -9}, identity.P384: {-35}, identity.P521: {-36}, identity.RSA: {-37, -38, -39},
	} {
		key := testenv.Must(identity.Generate(kind))
		for _, alg := range algorithms {
			send(t, l, "POST", "/entries", testenv.Must(scitt.Sign(key, scitt.Header{Feed: "f", Algorithm: alg}, nil)).Bytes()).expect(t, 201)
		}
	}
	key := testlog.Key()
	jwk := fmt.Sprintf(`{"kty":"OKP","crv":"Ed25519","x":%q}`, base64.RawURLEncoding.EncodeToString(fmt.Appendf(nil, "%s", key.Public().Crypto())))
	for _, data := range [][]byte{
		testenv.Must(scitt.Sign(key, scitt.Header{Feed: "f", Issuer: "did:jwk:" + base64.RawURLEncoding.EncodeToString([]byte(jwk))}, nil)).Bytes(),
		testenv.Must(scitt.Sign(key, scitt.Header{Feed: "f", PayloadHash: crypto.SHA256}, make([]byte, 32))).Bytes(),
		craft(key, testenv.Map{15: nil, 391: key.DID(), 392: "f"}, []byte("p")),
		craft(key, testenv.Map{391: key.DID(), 392: "f"}, []byte("p")),
		testlog.Wrap(key, "f", testenv.Must(jsontree.Parse(testlog.Outcome(key))).Without("signature").Compact()).Bytes(),
	} {
		send(t, l, "POST", "/entries", data).expect(t, 201)
	}
}

// craft signs a statement with changes to its protected header. A nil value removes a label.
func craft(key *identity.Signer, changes testenv.Map, payload []byte) []byte {
	protected := testenv.Map{1: -8, 15: testenv.Map{1: key.DID(), 2: "f"}}
	maps.Copy(protected, changes)
	maps.DeleteFunc(protected, func(_, v any) bool { return v == nil })
	return testenv.Sign1(protected, nil, payload, func(m []byte) []byte { return testenv.Must(key.Sign(identity.EdDSA, m)) })
}

func TestBadInputIsExplainedAndLeavesNothing(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		l, key, other, p := testlog.Start(t, db, testlog.Options{}), testlog.Key(), testlog.Key(), []byte("p")
		good, weak := craft(key, nil, p), testenv.Must((&fingerprint.Fingerprint{CCS: 0.5, Time: time.Now()}).Encode())
		for _, c := range []struct {
			body          []byte
			title, detail string
		}{
			{good[:40], "Malformed request", "truncated"},
			{testlog.Outcome(key), "Malformed request", "scitt-cli sign"},
			{craft(key, nil, nil), "Payload Missing", "detached"},
			{craft(key, testenv.Map{2: []int{-9999}, -9999: 1}, p), "Malformed request", "-9999 is marked critical"},
			{craft(key, testenv.Map{391: other.DID()}, p), "Malformed request", "disagree"},
			{craft(key, testenv.Map{4: []byte(other.DID() + "#\xff")}, p), "Rejected", "does not belong to the issuer"},
			{craft(key, testenv.Map{1: -7}, p), "Bad Signature Algorithm", "does not go with"},
			{craft(key, testenv.Map{1: 5}, p), "Bad Signature Algorithm", "not a signature algorithm"},
			{craft(key, testenv.Map{1: -47}, p), "Bad Signature Algorithm", "not supported"},
			{craft(other, testenv.Map{15: testenv.Map{1: key.DID(), 2: "f"}}, p), "Rejected", "does not verify"},
			{craft(key, testenv.Map{15: testenv.Map{1: "did:key:z6Mk", 2: "f"}}, p), "Rejected", "invalid did:key"},
			{craft(key, testenv.Map{15: testenv.Map{1: "did:web:a.example", 2: "f"}}, p), "Rejected", "policy does not list it"},
			{craft(key, testenv.Map{15: testenv.Map{1: key.DID(), 2: "f", 4: 1000}}, p), "Rejected", "had to be registered by"},
			{craft(key, testenv.Map{-70001: cbor.RawMessage(weak)}, p), "Rejected", "ccs_score is 0.5, below the minimum of 0.85"},
			{craft(key, nil, bytes.Replace(testlog.Outcome(key), []byte("summarise"), []byte("forged"), 1)), "Rejected", "receipt_signature"},
			{craft(other, nil, testenv.Must(jsontree.Parse(testlog.Outcome(key))).Without("signature").Compact()), "Rejected", "must be its agent_id"},
			{craft(key, nil, testlog.Outcome(key)[:400]), "Malformed request", "cut short"},
			{testlog.Wrap(key, scitt.KeysFeed, p).Bytes(), "Rejected", "reserved"},
		} {
			answer := send(t, l, "POST", "/entries", c.body, "Accept", "*/*").expect(t, 400)
			var concise struct {
				Title  string `cbor:"-1,keyasint"`
				Detail string `cbor:"-2,keyasint"`
			}
			testenv.OK(t, cbor.Unmarshal(answer.body, &concise))
			if answer.header.Get("Content-Type") != api.TypeProblemCBOR || concise.Title != c.title || !strings.Contains(concise.Detail, c.detail) {
				t.Errorf("want %s, %s; got %+v", c.title, c.detail, concise)
			}
			var problem api.Problem
			testenv.OK(t, json.Unmarshal(send(t, l, "POST", "/entries", c.body, "Accept", "application/cbor;q=0.5, application/json").body, &problem))
			if problem.Detail != concise.Detail {
				t.Errorf("JSON says %q", problem.Detail)
			}
		}
		for i := range good {
			flipped := bytes.Clone(good)
			flipped[i] ^= 0x41
			send(t, l, "POST", "/entries", flipped).expect(t, 400)
		}
		if size := testenv.Must(l.Client.Checkpoint(t.Context())).Size; size != 1 {
			t.Errorf("the log has %d entries", size)
		}
	})
}

func TestPyscitt(t *testing.T) {
	l, key := testlog.Start(t, testdb.SQLite(t), testlog.Options{}), testlog.Key()
	const version = "?api-version=2026-03-26"
	s := testlog.Wrap(key, "f", nil)
	location := send(t, l, "POST", "/entries"+version, s.Bytes(), "Authorization", "Bearer unasked").expect(t, 303).header.Get("Location")
	if location != l.URL+"/entries/1.1" {
		t.Fatalf("sent to %s", location)
	}
	logReceipt := send(t, l, "GET", "/entries/1.1"+version, nil).expect(t, 200).body
	testenv.Must(l.Trust.VerifyInclusion(s, logReceipt))
	send(t, l, "GET", "/entries/1.1/statement"+version, nil).expect(t, 200, string(s.Transparent(logReceipt)))
	send(t, l, "GET", "/entries/1.2"+version, nil).expect(t, 404)
	if id := send(t, l, "POST", "/entries"+version+"&waitForCommit=true", s.Bytes()).expect(t, 201).header.Get("x-ms-ccf-transaction-id"); id != "1.1" {
		t.Errorf("transaction ID %q", id)
	}
}
