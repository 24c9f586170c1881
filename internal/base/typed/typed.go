// Package typed reads what people type: times, spans, names from a list,
// patterns, hashes and URLs. Every flag, parameter and file goes through it, so
// the same text means the same everywhere.
//
// Space around a value is ignored, except in a pattern, where it could be part
// of a name. What could mean two things is an error and never a guess.
package typed

import (
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"regexp"
	"strings"
)

// Choice returns the one of allowed that s names. Letter case does not matter,
// nor does whether words are joined by a hyphen, an underscore or a space.
func Choice(s string, allowed ...string) (string, error) {
	joined := strings.NewReplacer("_", "-", " ", "-")
	for _, choice := range allowed {
		if strings.EqualFold(joined.Replace(strings.TrimSpace(s)), joined.Replace(choice)) {
			return choice, nil
		}
	}
	return "", fmt.Errorf("%.80q is not one of %s", s, strings.Join(allowed, ", "))
}

// A Pattern is one name or, if it ends in *, all names that start with the rest.
type Pattern struct {
	// Text is without the *.
	Text string
	// Open says that any text may follow.
	Open bool
}

// ParsePattern reads acme/support, acme/* or *.
func ParsePattern(s string) (Pattern, error) {
	text, open := strings.CutSuffix(s, "*")
	switch {
	case s == "":
		return Pattern{}, errors.New("the name is empty; use * for all")
	case strings.Contains(text, "*"):
		return Pattern{}, fmt.Errorf("%.80q is not a name or a pattern like acme/*: a * can only be at the end", s)
	}
	return Pattern{text, open}, nil
}

// Match reports whether p stands for name.
func (p Pattern) Match(name string) bool {
	return name == p.Text || p.Open && strings.HasPrefix(name, p.Text)
}

func (p Pattern) String() string {
	if p.Open {
		return p.Text + "*"
	}
	return p.Text
}

var hashPrefix = regexp.MustCompile(`^(0x|[a-z][a-z0-9/_-]*[:=]|sha-?(1|224|256|384|512)-)`)

// Hash returns a hash in lowercase hex, without the name of any algorithm that
// is in front of it, as in sha256:9F86D0 or SHA-384:9f86d0.
func Hash(s string) (string, error) {
	digits := hashPrefix.ReplaceAllString(strings.ToLower(strings.TrimSpace(s)), "")
	if _, err := hex.DecodeString(digits); err != nil || digits == "" {
		return "", fmt.Errorf("%.80q is not a hash in hex, like 9f86d081… or sha256:9f86d081…", s)
	}
	return digits, nil
}

// The lengths of an entry's ID in hex digits: whole, and the least that names it.
const (
	WholeID    = 64
	ShortestID = 8
)

// ID returns an entry's ID, or the start of one, in lowercase hex. The ellipsis
// of a shortened ID may be copied with it.
func ID(s string) (string, error) {
	digits := strings.TrimRight(strings.TrimPrefix(strings.ToLower(strings.TrimSpace(s)), "sha256:"), ".…")
	if len(digits) < ShortestID || len(digits) > WholeID || strings.Trim(digits, "0123456789abcdef") != "" {
		return "", fmt.Errorf("%.80q is not an entry's ID, or its first %d or more hex digits", s, ShortestID)
	}
	return digits, nil
}

// Shortened reports whether a name looks as a table shows one that is too long.
func Shortened(name string) bool {
	return strings.Contains(name, "…") || strings.HasSuffix(name, "...")
}

// URL reads an http or https address. One that has no scheme gets https, or
// http if it is of this machine. A bare :8080 is of this machine.
func URL(s string) (*url.URL, error) {
	text := strings.TrimSpace(s)
	bare := !strings.Contains(text, "://")
	if bare {
		if strings.HasPrefix(text, ":") {
			text = "127.0.0.1" + text
		}
		text = "https://" + text
	}
	u, err := url.Parse(text)
	if err != nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https" || bare && strings.HasSuffix(u.Host, ":") {
		// The text is not shown, as it may hold a password.
		return nil, errors.New("not a URL like https://log.example.com or localhost:8080")
	}
	if ip, _ := netip.ParseAddr(u.Hostname()); bare && (ip.IsLoopback() || strings.EqualFold(u.Hostname(), "localhost")) {
		u.Scheme = "http"
	}
	return u, nil
}
