package catalog

import (
	"context"
	"slices"
	"strings"

	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/base/typed"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/pkg/identity"
)

// mistake explains why nothing has these facts, if one looks like a pattern or
// like something cut short. Any text can be logged, so the look alone proves nothing.
func mistake(unmatched ...entry.Fact) error {
	for _, fact := range unmatched {
		var remedy string
		signer := fact.Kind == entry.Agent || fact.Kind == entry.Issuer
		switch v := fact.Value; {
		case strings.Contains(v, "*"):
			remedy = "a * makes a pattern only at the end of a filter on the feed, issuer, agent or action, and not where one chain or one answerer is meant"
		case fact.Kind == entry.Hash && !slices.Contains([]int{16, 64, 96, 128}, len(v)):
			remedy = "give the whole hash"
		case typed.Shortened(v):
			remedy = "it is shortened; --json gives whole names"
		case signer && strings.HasPrefix(v, "did:") && (strings.Contains(v, "#") || identity.HoldsKey(v) && !isKey(v)):
			remedy = "give the whole DID, with no #fragment"
		default:
			continue
		}
		return badQuery("no entry has %s as it stands; %s", textfile.Quote(fact.Value), remedy)
	}
	return nil
}

func isKey(did string) bool {
	_, err := identity.ParsePublicKey([]byte(did))
	return err == nil
}

// checkMeant refuses a [mistake], which would quietly match nothing, unless some entry really has it.
func (c *Catalog) checkMeant(ctx context.Context, visible *search, fact entry.Fact) error {
	suspicion := mistake(fact)
	if suspicion == nil {
		return nil
	}
	s := visible.and(fact)
	in := s.plan()
	in.Limit = 1
	rest, err := c.run(ctx, s, in, searchTime, func(*entry.Record) bool { return false })
	if err == nil && rest.From >= rest.To {
		return suspicion
	}
	return err
}
