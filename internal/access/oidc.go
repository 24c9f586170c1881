package access

import (
	"context"
	"crypto/sha256"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/singleflight"
	"golang.org/x/time/rate"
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
	provider    *http.Client
	verifier    atomic.Pointer[oidc.IDTokenVerifier]
	discovering singleflight.Group
	accepted    *lru.Cache[[sha256.Size]byte, acceptance]
}

// An acceptance spares a JWT a second verification for a while.
type acceptance struct {
	grant Grant
	until time.Time
}

const (
	// acceptedFor is how long a JWT outlives the withdrawal of its key, at most.
	acceptedFor = time.Minute
	// The library asks the provider for its keys whenever a signature fails, so
	// forgeries would be passed on to it one for one.
	providerRate, providerBurst = 2, 8
)

func newOIDCVerifier(config OIDC) *oidcVerifier {
	o := &oidcVerifier{OIDC: config, provider: &http.Client{Timeout: 5 * time.Second, Transport: paced{rate.NewLimiter(providerRate, providerBurst)}}}
	o.accepted, _ = lru.New[[sha256.Size]byte, acceptance](1 << 14) // fails only for a size below 1
	return o
}

// paced is a transport that makes requests wait for their turn.
type paced struct{ *rate.Limiter }

func (p paced) RoundTrip(r *http.Request) (*http.Response, error) {
	if err := p.Wait(r.Context()); err != nil {
		return nil, err
	}
	return http.DefaultTransport.RoundTrip(r)
}

// recall returns the grant of a JWT that was verified lately.
func (o *oidcVerifier) recall(jwt string) (Grant, bool) {
	a, ok := o.accepted.Get(sha256.Sum256([]byte(jwt)))
	return a.grant, ok && time.Now().Before(a.until)
}

// discover waits for the first JWT, so that the provider's being down does not
// keep the log from starting.
func (o *oidcVerifier) discover() (*oidc.IDTokenVerifier, error) {
	if v := o.verifier.Load(); v != nil {
		return v, nil
	}
	_, err, _ := o.discovering.Do("", func() (any, error) {
		provider, err := oidc.NewProvider(oidc.ClientContext(context.Background(), o.provider), o.Issuer)
		if err == nil {
			o.verifier.Store(provider.Verifier(&oidc.Config{ClientID: o.Audience}))
		}
		return nil, err
	})
	return o.verifier.Load(), err
}

func (o *oidcVerifier) verify(ctx context.Context, jwt string) (Grant, error) {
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
	o.accepted.Add(sha256.Sum256([]byte(jwt)), acceptance{g, time.Now().Add(min(acceptedFor, time.Until(token.Expiry)))})
	return g, nil
}
