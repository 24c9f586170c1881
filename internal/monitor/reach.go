package monitor

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"strings"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/base/typed"
	"github.com/scittd/scittd/internal/evidence/fetch"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/identity"
)

// A reach is how much of a log's content the monitor may read.
type reach string

const (
	noFeeds   reach = "none"
	someFeeds reach = "some"
	allFeeds  reach = "all"
)

func (r reach) width() int { return slices.Index([]reach{noFeeds, someFeeds, allFeeds}, r) }

// findReach asks the log what the monitor may read, and says so if that is not all.
func (m *Monitor) findReach(ctx context.Context, c *client.Client) (reach, error) {
	r, limit := allFeeds, ""
	all, err := fetch.ReadsAll(ctx, c)
	if err == nil && !all {
		r, limit = someFeeds, "only some feeds may be read: entries in others go unseen, policy changes perhaps among them, and it is the log's word that none is left out"
		_, err = c.Page(ctx, api.Query{Limit: 1, Newest: true})
	}
	if noAccess := client.HasStatus(err, http.StatusForbidden) || fetch.Denied(err) && !m.HasToken; noAccess && !m.watching() {
		r, limit, err = noFeeds, "no feed may be read, so only heads are checked: policy changes, erasures and flagged fingerprints go unseen", nil
	} else if fetch.Denied(err) {
		err = fmt.Errorf("entries cannot be watched without a token that may read them: %w", err)
	}
	if err != nil {
		return "", failure(c, err)
	}
	was := m.state.Reach
	if m.state.Reach = r; r.width() < was.width() {
		// This is how a log would hide an entry from a monitor.
		m.said[limit] = true
		return r, m.emit(*alertf(Limited, c, "from entry %d on, %s", m.state.Watched, limit))
	}
	return r, m.notice(c, limit)
}

// notice says once what the monitor cannot see.
func (m *Monitor) notice(c *client.Client, limit string) error {
	if limit == "" || m.said[limit] || m.Notice == nil {
		return nil
	}
	m.said[limit] = true
	return m.Notice(*m.stamp(alertf(Limited, c, "%s", limit)))
}

// checkWatches makes sure that a reader of some feeds may read the watched ones.
func (m *Monitor) checkWatches(ctx context.Context, c *client.Client) error {
	var blind []string
	for _, p := range m.feeds {
		// The log lets a reader ask for a name only if all that start with it may be read.
		_, err := c.Page(ctx, api.Query{Filter: api.Filter{Feed: p.Text}, Limit: 1})
		if p.Open && fetch.Denied(err) {
			if _, err = c.Page(ctx, api.Query{Filter: api.Filter{FeedPrefix: p.Text}, Limit: 1}); err == nil {
				if err := m.notice(c, fmt.Sprintf("the watch of %s takes in feeds that may not be read", textfile.Quote(p.String()))); err != nil {
					return err
				}
			}
		}
		if fetch.Denied(err) {
			blind = append(blind, textfile.Quote(p.String()))
		} else if err != nil {
			return failure(c, err)
		}
	}
	if blind != nil {
		return alertf(Outage, c, "the watch of %s cannot match: the token may not read there", strings.Join(blind, " and "))
	}
	return nil
}

// parseWatches refuses a watch that no entry could match.
func (m *Monitor) parseWatches() error {
	for _, feed := range m.Feeds {
		p, err := typed.ParsePattern(feed)
		if err != nil {
			return fmt.Errorf("the watched feed: %w", err)
		}
		m.feeds = append(m.feeds, p)
	}
	for _, issuer := range m.Issuers {
		p, err := typed.ParsePattern(issuer)
		if err == nil && !p.Open {
			err = checkIssuer(issuer)
		}
		if err != nil {
			return fmt.Errorf("the watched issuer: %w", err)
		}
		m.issuers = append(m.issuers, p)
	}
	return nil
}

// checkIssuer refuses what people give for an issuer's ID by mistake.
func checkIssuer(id string) error {
	if identity.HoldsKey(id) {
		if _, err := identity.ParsePublicKey([]byte(id)); err != nil || strings.Contains(id, "#") {
			return fmt.Errorf("%s is not a whole DID, with no #fragment\nhint: end the start of one in *", textfile.Quote(id))
		}
		return nil
	}
	if key, err := identity.ParsePublicKey([]byte(id)); err == nil && strings.ContainsAny(id, "{\n") {
		return fmt.Errorf("it is a key, not an ID\nhint: that key's ID is %s", key.DID())
	}
	if typed.Shortened(id) {
		return fmt.Errorf("%s is shortened\nhint: scitt-cli query --json gives whole IDs", textfile.Quote(id))
	}
	if strings.Contains(id, ":") && !filepath.IsAbs(id) || id == input.Stdin {
		return nil // a URI
	}
	if key, err := input.Load(id, identity.ParsePublicKey); err == nil {
		return fmt.Errorf("%s is a key file, not an ID\nhint: that key's ID is %s", textfile.Quote(id), key.DID())
	}
	if slices.Contains([]string{".pem", ".pub", ".key", ".jwk", ".json"}, strings.ToLower(filepath.Ext(id))) {
		return errors.New(textfile.Quote(id) + " looks like a key file, not an ID\nhint: give the did:key that keygen printed; if it is an ID, end it in *")
	}
	return nil
}
