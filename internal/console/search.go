package console

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/typed"
	"github.com/scittd/scittd/internal/catalog"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/registry"
	"github.com/scittd/scittd/pkg/scitt"
)

const pageLength = 50

type searchPage struct {
	// Common filters are always in view, and Rare ones if any is set.
	Common, Rare      []input
	RareSet, Filtered bool
	Oldest            bool
	Timeline          timeline
	Next, CSV, Bundle string
}

// An input is one filter in the form.
type input struct {
	Name, Label, Usage, Value string
	Choices                   []string
}

func (c *console) search(r *request) (page, error) {
	values := withoutBlanks(r.query)
	if len(values) < len(r.query) { // a form sends every field, which makes a poor link to share
		return page{location: address("search", values)}, nil
	}
	q, err := api.ParseQuery(values)
	if err != nil {
		return page{}, badRequest(err)
	}
	q.Newest, q.Limit = values.Get("order") != "oldest", pageLength
	filter := q.Filter.Values()
	s := searchPage{Oldest: !q.Newest, Filtered: len(filter) > 0, CSV: address("export.csv", filter), Bundle: address("export.zip", filter)}
	for _, p := range q.Params() {
		in := input{p.Name, sentence(words(p.Name)), sentence(p.Usage), *p.Value, entry.Choices(p.Name)}
		if slices.Contains([]string{"feed", "agent", "principal", "action", "risk", "status", "since", "until"}, p.Name) {
			s.Common = append(s.Common, in)
		} else {
			s.Rare, s.RareSet = append(s.Rare, in), s.RareSet || in.Value != ""
		}
	}
	found, err := c.catalog.List(r.Context(), r.scope, q)
	s.Timeline, s.Next = timelineOf(found.Entries), nextPage("search", values, found.Next)
	return page{Template: "search", Title: "Search", Body: s}, err
}

func withoutBlanks(query url.Values) url.Values {
	values := url.Values{}
	for name, given := range query {
		if len(given) > 1 || given[0] != "" {
			values[name] = given
		}
	}
	return values
}

// nextPage returns the address of what follows a cursor, if there is one.
func nextPage(name string, query url.Values, cursor string) string {
	if cursor == "" {
		return ""
	}
	values := withoutBlanks(query)
	values.Set("cursor", cursor)
	return address(name, values)
}

// find leads to the page of whatever an identifier turns out to name.
func (c *console) find(r *request) (page, error) {
	text := strings.TrimSpace(r.query.Get("q"))
	if text == "" {
		return page{location: link("search")}, nil
	}
	// What has an index comes first. The rest takes a scan, so its form must fit.
	guesses := []string{"invocation", "chain", "agent", "feed"}
	if id, err := scitt.ParseHash(strings.TrimPrefix(strings.ToLower(text), "sha256:")); err == nil {
		if _, err := c.registry.Placement(r.Context(), id); !errors.Is(err, registry.ErrNotFound) {
			return page{location: link("entries/" + id.String())}, err
		}
		guesses = append(guesses, "hash")
	} else if hash, err := typed.Hash(text); err == nil && len(hash) > 2*len(id) {
		guesses = append(guesses, "hash")
	} else if _, err := strconv.ParseUint(strings.TrimPrefix(text, "#"), 10, 63); err != nil {
		guesses = append(guesses, "issuer", "principal", "session", "action")
	}
	var unfinished []named
	for _, name := range guesses {
		f, _ := api.ParseFilter(url.Values{name: {text}}) // the names are known
		found, err := c.catalog.List(r.Context(), r.scope, api.Query{Filter: f, Newest: true, Limit: 1})
		switch {
		case errors.Is(err, catalog.ErrForbidden), errors.Is(err, catalog.ErrQuery):
		case err != nil:
			return page{}, err
		case len(found.Entries) > 0 && (name == "chain" || name == "agent" && found.Entries[0].Agent == text):
			return page{location: link(name, name, text)}, nil
		case len(found.Entries) > 0:
			return page{location: link("search", name, text)}, nil
		case found.Next != "":
			unfinished = append(unfinished, named{name, link("search", name, text, "cursor", found.Next)})
		}
	}
	if index, err := strconv.ParseUint(strings.TrimPrefix(text, "#"), 10, 63); err == nil {
		return page{location: link("entries/" + strconv.FormatUint(index, 10))}, nil
	}
	return page{Template: "unfound", Title: "Nothing found", status: http.StatusNotFound, Body: unfoundPage{text, unfinished}}, nil
}

type unfoundPage struct {
	Text string
	// Unfinished are the searches that ran out of time.
	Unfinished []named
}

type namesPage struct {
	api.Names
	More string
}

func (c *console) feeds(r *request) (page, error)  { return listNames(r, "feeds", c.catalog.Feeds) }
func (c *console) agents(r *request) (page, error) { return listNames(r, "agents", c.catalog.Agents) }

func listNames(r *request, name string, list func(context.Context, entry.Scope, api.Query) (api.Names, error)) (page, error) {
	q, err := api.ParseQuery(withoutBlanks(r.query))
	if err != nil {
		return page{}, badRequest(err)
	}
	names, err := list(r.Context(), r.scope, q)
	return page{Template: name, Title: sentence(name), Body: namesPage{names, nextPage(name, r.query, names.Next)}}, err
}
