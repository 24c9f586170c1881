package server_test

import (
	"crypto/rand"
	"fmt"
	"net"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/coreos/go-oidc/v3/oidc/oidctest"

	"github.com/scittd/scittd/internal/access"
	"github.com/scittd/scittd/internal/server"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/identity"
)

func TestStalledUploadsLockNobodyOut(t *testing.T) {
	l, key := testlog.Start(t, testdb.SQLite(t), withLimits(server.Limits{})), testlog.Key()
	for _, sent := range []int{17 << 10, 1<<20 - 1} {
		for range 40 {
			stalled := testenv.Must(net.Dial("tcp", strings.TrimPrefix(l.URL, "http://")))
			t.Cleanup(func() { stalled.Close() })
			testenv.OK(t, stalled.SetDeadline(time.Now().Add(time.Minute)))
			fmt.Fprintf(stalled, "POST /entries HTTP/1.1\r\nHost: localhost\r\nX-Forwarded-For: 192.0.2.1\r\nContent-Length: %d\r\n\r\n%s", 1<<20, make([]byte, sent))
		}
		large := testlog.Wrap(key, "f", []byte(strings.Repeat(rand.Text(), 30_000)))
		send(t, l, "POST", "/entries", large.Bytes(), "X-Forwarded-For", "192.0.2.2").expect(t, 201)
	}
}

func TestJWTsAreVerifiedWithinARate(t *testing.T) {
	key := testenv.Must(identity.Generate(identity.P256))
	provider := &oidctest.Server{Algorithms: []string{oidc.ES256}, PublicKeys: []oidctest.PublicKey{{PublicKey: key.Public().Crypto(), KeyID: "k", Algorithm: oidc.ES256}}}
	host := httptest.NewServer(provider)
	defer host.Close()
	provider.SetIssuer(host.URL)
	opts := withLimits(server.Limits{Rate: 0.001})
	opts.Access.OIDC = &access.OIDC{Issuer: host.URL, Audience: "log", Claim: "scope"}
	l := testlog.Start(t, testdb.SQLite(t), opts)
	present := func(subject, address string) exchange {
		claims := fmt.Sprintf(`{"iss":%q,"aud":"log","sub":%q,"exp":%d,"scope":"read"}`, host.URL, subject, time.Now().Unix()+600)
		return send(t, l, "GET", "/v1/entries", nil, "Authorization", "Bearer "+oidctest.SignIDToken(key.Crypto(), "k", oidc.ES256, claims), "X-Forwarded-For", address)
	}
	present("first", "192.0.2.1").expect(t, 200)
	// Had it been verified, it would have had a rate of its own.
	present("second", "192.0.2.1").expect(t, 429)
	present("second", "192.0.2.2").expect(t, 200)
}
