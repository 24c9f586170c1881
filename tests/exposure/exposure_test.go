// Package exposure tests the real service as it is set up for a network.
package exposure

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testbin"
	"github.com/scittd/scittd/internal/testenv/testca"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/scitt"
)

func write(t *testing.T, dir, name string, data []byte) string {
	path := filepath.Join(dir, name)
	testenv.OK(t, os.WriteFile(path, data, 0o600))
	return path
}

func tlsFlags(t *testing.T, dir string, c *testca.Cert) []string {
	return []string{"--tls-cert", write(t, dir, "tls.crt", c.PEM()), "--tls-key", write(t, dir, "tls.key", testenv.Must(c.Key.PEM()))}
}

// Each of these is refused before anything listens.
func TestAnOpenNetworkAddressIsRefused(t *testing.T) {
	dir := t.TempDir()
	withTLS := tlsFlags(t, dir, testca.NewRoot().Issue("log"))
	for _, c := range []struct {
		want string
		args []string
	}{
		{"needs TLS", []string{"--listen", "0.0.0.0:0"}},
		{"needs TLS", []string{"--listen", ":0", "--proxy-auth"}},
		{"needs authentication", append([]string{"--listen", "[::]:0"}, withTLS...)},
		{"needs authentication", []string{"--listen", "127.0.0.1:0", "--proxy-tls"}},
		{"go together", withTLS[:2]},
		{"would do nothing", append([]string{"--open", "--client-ca", withTLS[1]}, withTLS...)},
	} {
		if r := testbin.Want(t, 2, dir, "scittd", append([]string{"serve"}, c.args...)...); !strings.Contains(r.Stderr, c.want) {
			t.Errorf("%v: %v", c.args, r)
		}
	}
}

func TestTLSTokensAndClientCertificates(t *testing.T) {
	db, root := testdb.SQLite(t), testca.NewRoot()
	scittd := func(args ...string) string {
		return strings.TrimSpace(testbin.Want(t, 0, db.DataDir, "scittd", append(args, testbin.Flags(db)...)...).Stdout)
	}
	scittd("init")
	token := scittd("token", "create", "bot", "--scope", "register,read")
	service := testbin.Serve(t, db, append(tlsFlags(t, db.DataDir, root.Issue("first", testca.ForLoopback)),
		"--client-ca", write(t, db.DataDir, "ca.crt", root.PEM()), "--client-scopes", "auditor=read", "--client-scopes", "*=register",
		"--metrics-listen", "127.0.0.1:0", "--log-level", "debug", "--log-format", "json")...)

	var servedBy string
	try := func(token string, cert *testca.Cert) (register, read bool) {
		config := &tls.Config{RootCAs: identity.Pool(root.Certificate), VerifyPeerCertificate: func(_ [][]byte, chains [][]*x509.Certificate) error {
			servedBy = chains[0][0].Subject.CommonName
			return nil
		}}
		if cert != nil {
			config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return new(cert.TLS()), nil }
		}
		c := testenv.Must(client.New(client.Config{URL: service.URL, Token: token, TLS: config, Attempts: 1}))
		_, registerErr := c.Register(t.Context(), testlog.Wrap(testlog.Key(), "f", nil))
		_, readErr := c.Page(t.Context(), api.Query{})
		return registerErr == nil, readErr == nil
	}
	for name, c := range map[string]struct {
		token          string
		cert           *testca.Cert
		register, read bool
	}{
		"nothing":              {},
		"the token":            {token, nil, true, true},
		"a wrong token":        {token + "X", root.Issue("auditor"), false, false},
		"a named certificate":  {"", root.Issue("auditor"), false, true},
		"another certificate":  {"", root.Issue("agent"), true, false},
		"a forged certificate": {"", testca.NewRoot().Issue("auditor"), false, false},
	} {
		if register, read := try(c.token, c.cert); register != c.register || read != c.read {
			t.Errorf("with %s: register %v, read %v", name, register, read)
		}
	}

	renewed := root.Issue("renewed", testca.ForLoopback)
	write(t, db.DataDir, "tls.crt", renewed.PEM())
	if register, _ := try(token, nil); !register || servedBy != "first" {
		t.Errorf("with half of the pair replaced, %s served", servedBy)
	}
	tlsFlags(t, db.DataDir, renewed)
	scittd("token", "revoke", "bot")
	if register, _ := try(token, nil); register || servedBy != "renewed" {
		t.Errorf("after renewing and revoking: register %v, served by %s", register, servedBy)
	}

	metrics, err := http.Get(service.Await(t, `"serving metrics","url":"([^"]+)"`)[1])
	testenv.OK(t, err)
	defer metrics.Body.Close()
	if text := testenv.Must(io.ReadAll(metrics.Body)); !strings.Contains(string(text), `scittd_registrations_total{outcome="credentials"}`) {
		t.Errorf("the metrics are %s", text)
	}
	list := scittd("token", "list")
	if service.Stop() != 0 || !strings.Contains(list, "revoked") || strings.Contains(service.Output()+list, strings.TrimPrefix(token, "scittd_")) {
		t.Errorf("%s\n%s", list, service.Output())
	}
}

func TestSlowClientsAreCutOff(t *testing.T) {
	service := testbin.Serve(t, testdb.SQLite(t), "--client-timeout", "200ms")
	for start, want := range map[string]string{
		"POST /entries HTTP/1.1\r\nHost: localhost\r\n":                            "",
		"POST /entries HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99\r\n\r\nx": "HTTP/1.1 408",
	} {
		conn := testenv.Must(net.Dial("tcp", strings.TrimPrefix(service.URL, "http://")))
		defer conn.Close()
		testenv.OK(t, conn.SetDeadline(time.Now().Add(25*time.Second)))
		fmt.Fprint(conn, start)
		if answer, err := io.ReadAll(conn); err != nil || !strings.HasPrefix(string(answer), want) {
			t.Errorf("%q, %v", answer, err)
		}
	}
}

func TestDIDWebOnAPrivateNetworkMustBeAllowed(t *testing.T) {
	root, key := testca.NewRoot(), testlog.Key()
	var did string
	host := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `{"id":%q,"assertionMethod":[{"id":"#k","controller":%[1]q,"publicKeyMultibase":%q}]}`, did, key.DID()[len("did:key:"):])
	}))
	did = fmt.Sprintf("did:web:localhost%%3A%d", host.Listener.Addr().(*net.TCPAddr).Port)
	host.TLS = &tls.Config{Certificates: []tls.Certificate{root.Issue("host", testca.ForLoopback).TLS()}}
	host.StartTLS()
	defer host.Close()

	register := func(more ...string) error {
		db := testdb.SQLite(t)
		policy := write(t, db.DataDir, "policy.yaml", fmt.Appendf(nil, "version: 1\nissuers: [{id: %q, feeds: [f]}]", did))
		service := testbin.Serve(t, db, append(more, "--policy", policy, "--did-web-ca", write(t, db.DataDir, "ca.crt", root.PEM()))...)
		s := testenv.Must(scitt.Sign(key, scitt.Header{Issuer: did, Feed: "f"}, nil))
		_, err := testenv.Must(client.New(client.Config{URL: service.URL, Attempts: 1})).Register(t.Context(), s)
		return err
	}
	testenv.WantError(t, register(), "not public")
	testenv.OK(t, register("--did-web-network", "127.0.0.1/32"))
}
