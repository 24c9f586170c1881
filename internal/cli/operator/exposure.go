package operator

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"strings"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/access"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/server"
	"github.com/scittd/scittd/internal/storage"
	"github.com/scittd/scittd/pkg/identity"
)

// exposure is the flags that say who can reach the log, and how it knows them.
type exposure struct {
	listen                    string
	tlsCert, tlsKey, clientCA string
	clientScopes              []string
	oidc                      access.OIDC
	proxyTLS, proxyAuth, open bool
	webNetworks               []string
	webCA                     string
}

func exposureFlags(cmd *cobra.Command) *exposure {
	e, flags := new(exposure), cmd.Flags()
	flags.StringVar(&e.listen, "listen", "127.0.0.1:8080", "`ADDRESS` to serve on")
	flags.StringVar(&e.tlsCert, "tls-cert", "", "certificate `FILE` for HTTPS, read again when it changes")
	flags.StringVar(&e.tlsKey, "tls-key", "", "`FILE` with that certificate's key")
	flags.StringVar(&e.clientCA, "client-ca", "", "`FILE` with the roots of clients' certificates")
	flags.StringArrayVar(&e.clientScopes, "client-scopes", []string{"*=register"}, "scopes of the client certificates with a name, as `NAME=SCOPE,...`; * is any other")
	flags.StringVar(&e.oidc.Issuer, "oidc-issuer", "", "`URL` of an OpenID Connect provider whose JWTs are accepted")
	flags.StringVar(&e.oidc.Audience, "oidc-audience", "", "the `AUDIENCE` that those JWTs must have")
	flags.StringVar(&e.oidc.Claim, "oidc-scope-claim", "scope", "the `CLAIM` that holds their scopes")
	flags.BoolVar(&e.proxyTLS, "proxy-tls", false, "a proxy in front provides TLS, and sets X-Forwarded-For")
	flags.BoolVar(&e.proxyAuth, "proxy-auth", false, "a proxy in front authenticates clients, and all that it lets through may do everything")
	flags.BoolVar(&e.open, "open", false, "the log is meant to be open: anyone who reaches it may write and read everything")
	flags.StringArrayVar(&e.webNetworks, "did-web-network", nil, "private `CIDR` from which did:web documents may be fetched")
	flags.StringVar(&e.webCA, "did-web-ca", "", "`FILE` with roots for did:web hosts, in place of the system's")
	return e
}

// exposed reports whether requests can come from other machines.
func (e *exposure) exposed() bool {
	return !server.IsLoopback(e.listen) || e.proxyTLS || e.proxyAuth || e.open
}

// check refuses flags that contradict each other or would send secrets in clear.
func (e *exposure) check() error {
	switch {
	case (e.tlsCert == "") != (e.tlsKey == ""):
		return errors.New("--tls-cert and --tls-key go together")
	case e.clientCA != "" && e.tlsCert == "":
		return errors.New("--client-ca needs --tls-cert and --tls-key")
	case (e.oidc.Issuer == "") != (e.oidc.Audience == ""):
		return errors.New("--oidc-issuer and --oidc-audience go together")
	case (e.open || e.proxyAuth) && (e.oidc.Issuer != "" || e.clientCA != ""):
		return errors.New("with --open or --proxy-auth no credentials are checked, so --oidc-issuer and --client-ca would do nothing")
	case !server.IsLoopback(e.listen) && e.tlsCert == "" && !e.proxyTLS && !e.open:
		return fmt.Errorf("%s can be reached from other machines, so it needs TLS and authentication\nhint: give --tls-cert and --tls-key, or --proxy-tls if a proxy provides TLS, or --open if the log is meant to be open", e.listen)
	}
	return nil
}

func (e *exposure) authenticator(ctx context.Context, store storage.Annex) (*access.Authenticator, error) {
	config := access.Config{Open: e.open || e.proxyAuth}
	if e.oidc.Issuer != "" {
		config.OIDC = &e.oidc
	}
	if e.clientCA != "" {
		config.Certificates = map[string]access.Grant{}
		for _, pair := range e.clientScopes {
			name, scopes, _ := strings.Cut(pair, "=")
			grant, err := access.ParseScopes(strings.Split(scopes, ","))
			if err != nil {
				return nil, fmt.Errorf("--client-scopes %s: %w", pair, err)
			}
			config.Certificates[name] = grant
		}
	}
	if config.Open || !e.exposed() {
		return access.New(store, config), nil
	}
	if enforced, err := access.New(store, config).Enforced(ctx); err != nil {
		return nil, err
	} else if !enforced {
		return nil, errors.New("the log can be reached from other machines, so it needs authentication\nhint: make a token with `scittd token create`, or give --oidc-issuer or --client-ca; or --proxy-auth if a proxy authenticates, or --open if the log is meant to be open")
	}
	config.Required = true
	return access.New(store, config), nil
}

// tlsConfig returns nil if the log serves plain HTTP.
func (e *exposure) tlsConfig(logger *slog.Logger) (*tls.Config, error) {
	if e.tlsCert == "" {
		return nil, nil
	}
	clientCAs, err := cli.LoadPool(e.clientCA)
	if err != nil {
		return nil, err
	}
	return server.TLSConfig(e.tlsCert, e.tlsKey, clientCAs, logger)
}

func (e *exposure) web() (*identity.Web, error) {
	var networks []netip.Prefix
	for _, cidr := range e.webNetworks {
		network, err := netip.ParsePrefix(cidr)
		if err != nil {
			return nil, fmt.Errorf("--did-web-network takes a network like 10.20.0.0/16, not %q", cidr)
		}
		networks = append(networks, network)
	}
	roots, err := cli.LoadPool(e.webCA)
	transport := identity.WebTransport(networks...)
	transport.TLSClientConfig = &tls.Config{RootCAs: roots}
	return identity.NewWeb(transport), err
}
