package access

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/scittd/scittd/internal/storage"
	"github.com/scittd/scittd/pkg/identity"
)

// ErrCredentials reports credentials that are missing or not accepted.
var ErrCredentials = errors.New("authentication failed")

// Config says which credentials are accepted besides the log's own tokens.
type Config struct {
	// Open asks for no credentials, ever.
	Open bool
	// Required asks for credentials even while there is no way to have any.
	Required bool
	OIDC     *OIDC
	// Certificates gives grants to verified client certificates by a name in
	// them. The name * stands for any other.
	Certificates map[string]Grant
}

// An Authenticator is safe for concurrent use.
type Authenticator struct {
	config Config
	tokens tokenCache
	oidc   *oidcVerifier
}

// New returns an authenticator that knows the tokens in store.
func New(store storage.Annex, config Config) *Authenticator {
	a := &Authenticator{config: config, tokens: tokenCache{store: store}}
	if config.OIDC != nil {
		a.oidc = newOIDCVerifier(*config.OIDC)
	}
	return a
}

// Enforced reports whether clients need credentials: they do as soon as there
// is any kind to have.
func (a *Authenticator) Enforced(ctx context.Context) (bool, error) {
	if a.config.Open || a.config.Required || a.oidc != nil || a.config.Certificates != nil {
		return !a.config.Open, nil
	}
	if known := a.tokens.current.Load(); known != nil && len(known.byHash) > 0 {
		return true, nil
	}
	tokens, err := a.tokens.get(ctx)
	return err != nil || len(tokens.byHash) > 0, err
}

// Request returns the grant of a request's credentials. A bearer token, from
// the Authorization header or else as given, goes before a client certificate.
// An error that is not ErrCredentials means that they could not be checked.
func (a *Authenticator) Request(r *http.Request, bearer string) (Grant, error) {
	return a.Metered(r, bearer, func() error { return nil })
}

// Metered is Request for a caller that limits rates. Before it verifies a
// signature it calls pay, and gives up if that fails.
func (a *Authenticator) Metered(r *http.Request, bearer string, pay func() error) (Grant, error) {
	enforced, err := a.Enforced(r.Context())
	if err != nil {
		return Grant{}, err
	}
	if !enforced {
		return unrestricted(), nil
	}
	if header := r.Header.Get("Authorization"); header != "" {
		scheme, token, _ := strings.Cut(header, " ")
		if bearer = strings.TrimSpace(token); !strings.EqualFold(scheme, "Bearer") || bearer == "" {
			return Grant{}, fmt.Errorf("%w: the Authorization header must be Bearer and a token", ErrCredentials)
		}
	}
	switch {
	case bearer != "" && a.oidc != nil && !strings.HasPrefix(bearer, tokenPrefix):
		if g, known := a.oidc.recall(bearer); known {
			return g, nil
		}
		if err := pay(); err != nil {
			return Grant{}, err
		}
		return a.oidc.verify(r.Context(), bearer)
	case bearer != "":
		tokens, err := a.tokens.get(r.Context())
		if err != nil {
			return Grant{}, err
		}
		return tokens.grant(bearer)
	case r.TLS != nil && len(r.TLS.VerifiedChains) > 0:
		return a.certificateGrant(r.TLS.VerifiedChains[0][0]), nil
	}
	return Grant{}, fmt.Errorf("%w: this needs a token, sent as Authorization: Bearer TOKEN; an operator makes one with `scittd token create`", ErrCredentials)
}

// certificateGrant adds up the grants of all the names in a certificate.
func (a *Authenticator) certificateGrant(cert *x509.Certificate) Grant {
	var g Grant
	named := false
	for name, more := range a.config.Certificates {
		if name != "*" && (name == cert.Subject.CommonName || identity.CertificateNames(cert, name)) {
			g, named = Grant{Register: g.Register || more.Register, Operate: g.Operate || more.Operate, Read: slices.Concat(g.Read, more.Read)}, true
		}
	}
	if !named {
		g = a.config.Certificates["*"]
	}
	g.Client = fmt.Sprintf("certificate %s %x", cert.Subject.CommonName, cert.SerialNumber)
	return g
}
