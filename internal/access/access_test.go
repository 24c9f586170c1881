package access_test

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/coreos/go-oidc/v3/oidc/oidctest"

	"github.com/scittd/scittd/internal/access"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/pkg/identity"
)

func TestOIDC(t *testing.T) {
	key, other := testenv.Must(identity.Generate(identity.P256)), testenv.Must(identity.Generate(identity.P256))
	provider := &oidctest.Server{Algorithms: []string{oidc.ES256}, PublicKeys: []oidctest.PublicKey{{PublicKey: key.Public().Crypto(), KeyID: "k", Algorithm: oidc.ES256}}}
	var down atomic.Value
	host := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == down.Load() {
			w.WriteHeader(http.StatusBadGateway)
			return
		}
		provider.ServeHTTP(w, r)
	}))
	defer host.Close()
	provider.SetIssuer(host.URL)

	a := access.New(testdb.SQLite(t).Open(t), access.Config{OIDC: &access.OIDC{Issuer: host.URL, Audience: "log", Claim: "scope"}})
	claims := fmt.Sprintf(`{"iss":%q,"aud":"log","sub":"bot","exp":%d,"scope":"openid scittd:register read:acme/"}`, host.URL, time.Now().Unix()+600)
	present := func(by *identity.Signer, claims string) (access.Grant, error) {
		return a.Request(httptest.NewRequest(http.MethodGet, "/", nil), oidctest.SignIDToken(by.Crypto(), "k", oidc.ES256, claims))
	}
	for _, path := range []string{"/.well-known/openid-configuration", "/keys"} {
		down.Store(path)
		if _, err := present(key, claims); err == nil || errors.Is(err, access.ErrCredentials) {
			t.Errorf("with %s down: %v", path, err)
		}
	}
	down.Store("")
	for _, good := range []string{claims, strings.Replace(claims, `"openid scittd:register read:acme/"`, `["register","read:acme/"]`, 1)} {
		if g, err := present(key, good); err != nil || !g.Register || g.Operate || !slices.Equal(g.Read, []string{"acme/"}) {
			t.Errorf("%+v, %v", g, err)
		}
	}
	_, forged := present(other, claims)
	_, audience := present(key, strings.Replace(claims, `"log"`, `"mail"`, 1))
	_, issuer := present(key, strings.Replace(claims, host.URL, "https://other.example", 1))
	_, expired := present(key, strings.Replace(claims, `"exp":`, `"exp":1,"x":`, 1))
	_, garbage := a.Request(httptest.NewRequest(http.MethodGet, "/", nil), "not.a.jwt")
	for i, err := range []error{forged, audience, issuer, expired, garbage} {
		if !errors.Is(err, access.ErrCredentials) {
			t.Errorf("bad JWT %d: %v", i, err)
		}
	}
}

func TestTokens(t *testing.T) {
	store := testdb.SQLite(t).Open(t)
	secret := testenv.Must(access.CreateToken(t.Context(), store, "brief", []string{"read"}, time.Millisecond))
	_, err := access.New(store, access.Config{}).Request(httptest.NewRequest(http.MethodGet, "/", nil), secret)
	testenv.WantError(t, err, "expired")
	for want, args := range map[string][]string{"exists": {"brief", "read"}, "unknown scope": {"x", "write"}, "needs a scope": {"x"}, "letters": {"a b", "READ"}, "only be at the end": {"x", "Read:*/bot"}} {
		_, err := access.CreateToken(t.Context(), store, args[0], args[1:], 0)
		testenv.WantError(t, err, want)
	}
}
