package api

import (
	"net/url"
	"strconv"
	"strings"
)

// An EvidenceQuery asks for a page of statements with their proofs.
type EvidenceQuery struct {
	Query
	// Size, unless it is zero, leaves out later entries and asks for each
	// entry's path to the root of the tree of that size.
	Size uint64
	// Indexes, if set, narrows Query to these entries. There may be
	// MaxIndexes, in ascending order. Those that cannot be read are left out.
	Indexes []uint64
}

// MaxIndexes is the most entries that a query can name.
const MaxIndexes = 100

// Values returns q as a query string.
func (q EvidenceQuery) Values() url.Values {
	var indexes []string
	for _, index := range q.Indexes {
		indexes = append(indexes, strconv.FormatUint(index, 10))
	}
	values := with(q.Query.Values(), "indexes", strings.Join(indexes, ","))
	if q.Size != 0 {
		values.Set("size", strconv.FormatUint(q.Size, 10))
	}
	return values
}

// Evidence is a page of exhibits. Like a [Page], it may be short and have a Next.
type Evidence struct {
	Exhibits []Exhibit `json:"exhibits"`
	Next     string    `json:"next,omitempty"`
}

// An Exhibit is an entry with what proves it.
type Exhibit struct {
	Entry Entry `json:"entry"`
	// Statement has its log receipt attached.
	Statement []byte   `json:"statement"`
	Path      [][]byte `json:"path,omitempty"`
	// Keys are those from outside the policy that admitted the entry.
	Keys []ResolvedKey `json:"keys,omitempty"`
}
