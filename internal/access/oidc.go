package access

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/sync/singleflight"
)

// OIDC describes an OpenID Connect provider whose JWTs are accepted.
type OIDC struct {
	Issuer, Audience string
	// Claim holds the scopes, as a list or parted by spaces. Each may have
	// "scittd:" in front; others are passed over.
	Claim string
}

type oidcVerifier struct {
	OIDC
	verifier    atomic.Pointer[oidc.IDTokenVerifier]
	discovering singleflight.Group
}

// discover waits for the first JWT, so that the provider's being down does not
// keep the log from starting.
func (o *oidcVerifier) discover() (*oidc.IDTokenVerifier, error) {
	if v := o.verifier.Load(); v != nil {
		return v, nil
	}
	_, err, _ := o.discovering.Do("", func() (any, error) {
		provider, err := oidc.NewProvider(oidc.ClientContext(context.Background(), &http.Client{Timeout: 5 * time.Second}), o.Issuer)
		if err == nil {
			o.verifier.Store(provider.Verifier(&oidc.Config{ClientID: o.Audience}))
		}
		return nil, err
	})
	return o.verifier.Load(), err
}

func (o *oidcVerifier) grant(ctx context.Context, jwt string) (Grant, error) {
	verifier, err := o.discover()
	if err != nil {
		return Grant{}, fmt.Errorf("OIDC discovery: %w", err)
	}
	token, err := verifier.Verify(ctx, jwt)
	if err != nil && strings.HasPrefix(err.Error(), "failed to verify signature: fetching keys") { // the library has no error type for it
		return Grant{}, fmt.Errorf("OIDC: %w", err)
	} else if err != nil {
		return Grant{}, fmt.Errorf("%w: the JWT is expired, or is not from this log's provider and for its audience", ErrCredentials)
	}
	var claims map[string]jsontext.Value
	if err := token.Claims(&claims); err != nil {
		return Grant{}, fmt.Errorf("%w: the JWT's claims are malformed", ErrCredentials)
	}
	var text string
	var scopes []string
	if json.Unmarshal(claims[o.Claim], &scopes) != nil && json.Unmarshal(claims[o.Claim], &text) == nil {
		scopes = strings.Fields(text)
	}
	for i := range scopes {
		scopes[i] = strings.TrimPrefix(scopes[i], "scittd:")
	}
	g, _ := ParseScopes(scopes) // a JWT also carries scopes for others
	g.Client = "oidc " + token.Subject
	return g, nil
}
