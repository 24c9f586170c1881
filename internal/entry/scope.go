package entry

import (
	"slices"
	"strings"
)

// A Scope is the prefixes of the feeds that a reader may see.
type Scope []string

// Everything is the scope of a reader who may see all feeds.
func Everything() Scope { return Scope{""} }

// Allows reports whether the reader may see a feed. Allows("") means all feeds.
func (s Scope) Allows(feed string) bool {
	return slices.ContainsFunc(s, func(prefix string) bool { return strings.HasPrefix(feed, prefix) })
}
