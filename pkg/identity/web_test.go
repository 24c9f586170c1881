package identity

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/scittd/scittd/internal/testenv"
)

func TestWebURL(t *testing.T) {
	for did, want := range map[string]string{
		"did:web:a.example":                 "https://a.example/.well-known/did.json",
		"did:web:a.example%3A8443:team:bot": "https://a.example:8443/team/bot/did.json",
		"did:web:192.0.2.1":                 "",
		"did:web:0x7f.1":                    "",
		"did:web:a.example@b.example":       "",
		"did:web:a.example%2Fpath":          "",
		"did:web:a.example::bot":            "",
		"did:web:a.example:..":              "",
		"did:web:a.example:%2e%2E":          "",
		"did:web:a.example:a%2Fb":           "",
		"did:web:a.example:a/b":             "",
		"did:web:a.example:a?b":             "",
	} {
		if got, err := WebURL(did); got != want || (err != nil) != (want == "") {
			t.Errorf("WebURL(%s) = %q, %v", did, got, err)
		}
	}
}

// The guard is a pure function: this test dials nothing.
func TestAddressGuard(t *testing.T) {
	for _, ip := range []string{
		"127.0.0.1", "0.0.0.0", "10.1.2.3", "172.16.0.1", "192.168.1.1", "169.254.1.1", "100.64.0.1", "198.18.0.1", "224.0.0.1", "255.255.255.255",
		"::", "::1", "::ffff:10.1.2.3", "::10.1.2.3", "64:ff9b::a01:203", "2002:a01:203::", "2001::1", "fc00::1", "fe80::1%eth0", "fec0::1", "ff02::1",
	} {
		if err := checkAddress(net.JoinHostPort(ip, "443"), nil); !errors.Is(err, errAddress) {
			t.Errorf("%s: %v", ip, err)
		}
	}
	allowed := []netip.Prefix{netip.MustParsePrefix("10.1.0.0/16")}
	for ip, want := range map[string]error{"93.184.216.34": nil, "2606:2800::1": nil, "10.1.2.3": nil, "10.2.0.1": errAddress} {
		if err := checkAddress(net.JoinHostPort(ip, "443"), allowed); !errors.Is(err, want) {
			t.Errorf("%s: %v", ip, err)
		}
	}
}

const webDID = "did:web:example.com"

// hostedWeb returns a resolver whose every connection goes to a loopback server.
func hostedWeb(t *testing.T, handler http.HandlerFunc) *Web {
	server := httptest.NewTLSServer(handler)
	t.Cleanup(server.Close)
	transport := server.Client().Transport.(*http.Transport)
	transport.DialContext = func(context.Context, string, string) (net.Conn, error) {
		return net.Dial("tcp", server.Listener.Addr().String())
	}
	return NewWeb(transport)
}

func method(id string, key *PublicKey, more string) string {
	return fmt.Sprintf(`{"id":%q,"type":"Multikey","controller":%q,"publicKeyMultibase":%q%s}`, id, webDID, strings.TrimPrefix(key.DID(), "did:key:"), more)
}

func document(methods, assertion string) string {
	return fmt.Sprintf(`{"id":%q,"verificationMethod":[%s],"assertionMethod":[%s]}`, webDID, methods, assertion)
}

func TestOnlyCurrentAssertionKeysCount(t *testing.T) {
	key := testenv.Must(Generate(P256)).Public()
	good := method("#a", key, "")
	for name, c := range map[string]struct {
		document string
		ok       bool
	}{
		"by reference":       {document(good, `"`+webDID+`#a"`), true},
		"embedded":           {document("", good), true},
		"not for assertions": {document(good, ""), false},
		"another DID's":      {document(method("did:web:b.example#a", key, ""), `"did:web:b.example#a"`), false},
		"another controller": {document("", strings.Replace(good, webDID, "did:web:b.example", 1)), false},
		"revoked":            {document("", method("#a", key, `,"revoked":"2020-01-01T00:00:00Z"`)), false},
		"two encodings":      {document("", method("#a", key, `,"publicKeyJwk":{}`)), false},
		"another's document": {strings.Replace(document("", good), webDID, "did:web:b.example", 1), false},
	} {
		keys, err := assertionKeys(webDID, []byte(c.document), new(time.Now().Add(time.Hour)))
		if c.ok != (err == nil) || c.ok && (keys[0].ID != "a" || !keys[0].Public.Equal(key)) {
			t.Errorf("%s: %v, %v", name, keys, err)
		}
	}
}

func TestOneFetchServesAllCallers(t *testing.T) {
	key := testenv.Must(Generate(Ed25519)).Public()
	var fetches atomic.Int32
	web := hostedWeb(t, func(w http.ResponseWriter, _ *http.Request) {
		fetches.Add(1)
		time.Sleep(50 * time.Millisecond)
		fmt.Fprint(w, document("", method("#a", key, "")))
	})
	for range 2 {
		var callers sync.WaitGroup
		for range 20 {
			callers.Go(func() {
				if keys, err := web.Resolve(t.Context(), webDID); err != nil || !keys[0].Public.Equal(key) {
					t.Errorf("%v, %v", keys, err)
				}
			})
		}
		callers.Wait()
	}
	if fetches.Load() != 1 {
		t.Errorf("%d fetches", fetches.Load())
	}
}

func TestOutagesDifferFromAnswers(t *testing.T) {
	web := hostedWeb(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/down/did.json":
			w.WriteHeader(http.StatusBadGateway)
		case "/moved/did.json":
			http.Redirect(w, r, "/down/did.json", http.StatusFound)
		case "/huge/did.json":
			fmt.Fprint(w, strings.Repeat(" ", webMaxBytes+1))
		default:
			http.NotFound(w, r)
		}
	})
	for path, want := range map[string]string{"down": "502", "moved": "302", "huge": "larger than", "gone": "404"} {
		_, err := web.Resolve(t.Context(), webDID+":"+path)
		if testenv.WantError(t, err, want); errors.Is(err, ErrUnavailable) != (path == "down") {
			t.Errorf("%s: %v", path, err)
		}
	}
}

func FuzzDIDWeb(f *testing.F) {
	f.Add(document(method("#a", testenv.Must(Generate(Ed25519)).Public(), ""), `"#a"`))
	f.Add("did:web:a.example%3A1:b")
	f.Fuzz(func(t *testing.T, text string) {
		if keys, err := assertionKeys(webDID, []byte(text), new(time.Time)); err == nil && len(keys) == 0 {
			t.Fatal("no keys and no error")
		}
		if url, err := WebURL(text); err == nil && (strings.ContainsAny(url, "@?#\\") || strings.Contains(url, "/../")) {
			t.Fatalf("%q gave %s", text, url)
		}
	})
}

func TestKeysHaveTheirPeriods(t *testing.T) {
	key := testenv.Must(Generate(Ed25519)).Public()
	at := time.Date(2025, 6, 1, 12, 0, 0, 0, time.UTC)
	for members, want := range map[string]string{
		`"validUntil":null`: "",
		`"validFrom":"2025-06-01T12:00:00Z","validUntil":"2025-06-01"`: "",
		`"validUntil":"9999-12-31T23:59:59-23:00"`:                     "",
		`"validUntil":"2025-06-01T13:00:00+02:00"`:                     "only until 2025-06-01T11:00:00Z",
		`"validUntil":"0001-01-01T00:00:00Z"`:                          "only until 1970",
		`"validFrom":"2025-06-02T00:00:00Z"`:                           "not valid before 2025-06-02",
		`"validUntil":"soon"`:                                          "only until",
		`"validFrom":7`:                                                "not valid before",
	} {
		keys := testenv.Must(assertionKeys(webDID, []byte(document("", method("#a", key, ","+members))), new(time.Time)))
		if _, err := keys[0].NotAfter.MarshalText(); err != nil {
			t.Errorf("%s cannot be stored: %v", members, err)
		}
		if err := CheckValidity(keys, key, at); want == "" {
			testenv.OK(t, err)
		} else {
			testenv.WantError(t, err, want)
		}
	}
}

func TestAKeyIsReadOnceHoweverOftenItIsListed(t *testing.T) {
	unusable := strings.Replace(method("#a", testenv.Must(Generate(P521)).Public(), ""), webDID, "did:web:b.example", 1)
	cost := func(reference string) float64 {
		doc := []byte(document(unusable, `"#a"`+strings.Repeat(","+reference, 1000)))
		return testing.AllocsPerRun(1, func() { _, _ = assertionKeys(webDID, doc, new(time.Time)) })
	}
	if repeated, dangling := cost(`"#a"`), cost(`"#b"`); repeated > dangling+500 {
		t.Errorf("repeated references take %v allocations, and dangling ones %v", repeated, dangling)
	}
}
