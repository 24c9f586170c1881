package access

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/storage"
	"github.com/scittd/scittd/pkg/scitt"
)

const tokenPrefix = "scittd_"

// tokenLag is the longest that a replica goes by its copy of the tokens.
// Creating and revoking wait this long, so that when they return, every
// replica of the database agrees.
const tokenLag = 500 * time.Millisecond

var tokenName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._@-]{0,63}$`)

// CreateToken stores the hash of a new token and returns its secret. A token
// with no lifetime never expires.
func CreateToken(ctx context.Context, store storage.Annex, name string, scopes []string, lifetime time.Duration) (string, error) {
	if !tokenName.MatchString(name) {
		return "", fmt.Errorf("the token's name %q must be up to 64 letters, digits, dots, dashes, _ or @", name)
	}
	if len(scopes) == 0 {
		return "", errors.New("a token needs a scope: register, read, read:FEED_PREFIX or operate")
	}
	scopes, err := typedScopes(scopes)
	if err != nil {
		return "", err
	}
	// The secret has 130 random bits, so a fast hash is enough.
	secret := tokenPrefix + rand.Text()
	token := storage.Token{Name: name, SecretHash: sha256.Sum256([]byte(secret)), Scopes: strings.Join(scopes, "\n"), Created: time.Now()}
	if lifetime > 0 {
		token.Expires = token.Created.Add(lifetime)
	}
	if err := store.AddToken(ctx, token); errors.Is(err, storage.ErrExists) {
		return "", fmt.Errorf("a token named %s exists, or did; choose another name", name)
	} else if err != nil {
		return "", err
	}
	time.Sleep(tokenLag)
	return secret, nil
}

// RevokeToken ends a token. Its row stays, so that revoking the last token does
// not open the log to all.
func RevokeToken(ctx context.Context, store storage.Annex, name string) error {
	if err := store.RevokeToken(ctx, name, time.Now()); errors.Is(err, row.ErrNotFound) {
		return fmt.Errorf("no token is named %q; see: scittd token list", name)
	} else if err != nil {
		return err
	}
	time.Sleep(tokenLag)
	return nil
}

// Scopes returns a stored token's scopes.
func Scopes(t storage.Token) []string { return strings.Split(t.Scopes, "\n") }

// Usable reports whether a token is neither revoked nor expired.
func Usable(t storage.Token) bool {
	return t.Revoked.IsZero() && (t.Expires.IsZero() || time.Now().Before(t.Expires))
}

// tokenCache keeps the database off the path of each request.
type tokenCache struct {
	store   storage.Annex
	current atomic.Pointer[tokenSet]
	loading singleflight.Group
}

type tokenSet struct {
	asOf   time.Time
	byHash map[scitt.Hash]storage.Token
}

func (c *tokenCache) get(ctx context.Context) (*tokenSet, error) {
	for oldest := time.Now().Add(-tokenLag); ; {
		if set := c.current.Load(); set != nil && set.asOf.After(oldest) {
			return set, nil
		}
		select {
		case loaded := <-c.loading.DoChan("", func() (any, error) { return nil, c.load() }):
			if loaded.Err != nil {
				return nil, loaded.Err
			}
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (c *tokenCache) load() error {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	set := &tokenSet{asOf: time.Now(), byHash: map[scitt.Hash]storage.Token{}}
	tokens, err := c.store.Tokens(ctx)
	if err != nil {
		return err
	}
	for _, t := range tokens {
		set.byHash[t.SecretHash] = t
	}
	c.current.Store(set)
	return nil
}

func (s *tokenSet) grant(secret string) (Grant, error) {
	token, ok := s.byHash[sha256.Sum256([]byte(secret))]
	if !ok || !Usable(token) {
		return Grant{}, fmt.Errorf("%w: the token is unknown, expired or revoked", ErrCredentials)
	}
	g, _ := ParseScopes(Scopes(token)) // a scope from a newer release grants nothing here
	g.Client = "token " + token.Name
	return g, nil
}
