// Package access finds out who a client is and what it may do.
package access

import (
	"fmt"
	"strings"
	"unicode"

	"github.com/scittd/scittd/internal/base/typed"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/pkg/scitt"
)

// A Grant is what one client may do. The zero Grant allows only what is public.
type Grant struct {
	// Client names the client, for rate limits and logs. It is never a secret.
	Client   string
	Register bool
	Operate  bool
	Read     entry.Scope
}

// unrestricted is everyone's grant where no credentials are asked for.
func unrestricted() Grant { return Grant{Register: true, Operate: true, Read: entry.Everything()} }

// ParseScopes reads scopes: register, operate, read, and read:PREFIX. With an
// error it still returns what the known ones grant.
func ParseScopes(scopes []string) (g Grant, err error) {
	for _, scope := range scopes {
		switch prefix, limited := strings.CutPrefix(scope, "read:"); {
		case scope == "register":
			g.Register = true
		case scope == "operate":
			g.Operate, g.Read = true, append(g.Read, scitt.ReservedPrefix)
		case scope == "read":
			g.Read = append(g.Read, "")
		case limited && prefix != "" && !strings.ContainsFunc(prefix, unicode.IsControl):
			g.Read = append(g.Read, strings.TrimSuffix(prefix, "*"))
		default:
			err = fmt.Errorf("unknown scope %q; use register, read, read:FEED_PREFIX or operate", scope)
		}
	}
	return g, err
}

// typedScopes returns the scopes that an operator typed as they are stored.
// ParseScopes is not so lenient, since a JWT's READ may be another service's.
func typedScopes(texts []string) (scopes []string, _ error) {
	for _, text := range texts {
		word, prefix, limited := strings.Cut(text, ":")
		scope := strings.ToLower(strings.TrimSpace(word))
		if limited {
			if _, err := typed.ParsePattern(prefix); err != nil && prefix != "" {
				return nil, fmt.Errorf("the scope %q: %w", text, err)
			}
			scope += ":" + prefix
		}
		scopes = append(scopes, scope)
	}
	_, err := ParseScopes(scopes)
	return scopes, err
}
