package server

import (
	"cmp"
	"fmt"
	"net/url"
	"strconv"
	"strings"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/typed"
)

// A params reads a query string. It keeps the first error, and the names that
// were asked for, so that any other can be refused.
type params struct {
	values url.Values
	known  []string
	err    error
}

// parse reads a request's query string with read. Unlike URL.Query it drops nothing silently.
func parse[Q any](r *request, read func(*params) Q) (q Q, _ error) {
	values, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return q, badRequest(fmt.Errorf("the query string is malformed; percent-encode its values: %w", err))
	}
	p := &params{values: values}
	q = read(p)
	return q, badRequest(cmp.Or(api.CheckParams(values, p.known...), p.err))
}

func (p *params) check(ok bool, name, want string) {
	if !ok && p.err == nil {
		p.err = fmt.Errorf("%s is %.40q, but must be %s", name, p.values.Get(name), want)
	}
}

// text reads a parameter that may be absent, but not empty: an unset variable
// in a script must not widen a question.
func (p *params) text(name string) string {
	text := p.blankable(name)
	p.check(text != "" || !p.values.Has(name), name, "given a value, or left out")
	return text
}

// blankable reads a parameter that selects nothing, and that clients may send empty.
func (p *params) blankable(name string) string {
	p.known = append(p.known, name)
	return p.values.Get(name)
}

// oneOf reads a parameter that is "" unless it is given.
func (p *params) oneOf(name string, choices ...string) string {
	text := p.blankable(name)
	choice, err := typed.Choice(text, choices...)
	p.check(text == "" || err == nil, name, strings.Join(choices, " or "))
	return choice
}

func (p *params) truth(name string) bool { return p.oneOf(name, "true", "false") == "true" }

// number reads an index or a size. If it is absent, it is fallback, or an error if there is none.
func (p *params) number(name string, fallback ...uint64) uint64 {
	n, err := strconv.ParseUint(p.blankable(name), 10, 63)
	if !p.values.Has(name) && len(fallback) > 0 {
		return fallback[0]
	}
	p.check(err == nil, name, "a whole number")
	return n
}

func (p *params) numbers(name string) (all []uint64) {
	for text := range strings.SplitSeq(p.text(name), ",") {
		if n, err := strconv.ParseUint(text, 10, 63); p.values.Has(name) {
			p.check(err == nil, name, "whole numbers parted by commas")
			all = append(all, n)
		}
	}
	return all
}

func (p *params) limit() int {
	limit, err := api.ParseLimit(p.blankable("limit"))
	p.err = cmp.Or(p.err, err)
	return limit
}

func (p *params) filter() (f api.Filter) {
	for _, param := range f.Params() {
		*param.Value = p.text(param.Name)
	}
	return f
}

// page reads a query that has no order.
func (p *params) page() api.Query {
	return api.Query{Filter: p.filter(), Limit: p.limit(), Cursor: p.blankable("cursor")}
}

func (p *params) query() api.Query {
	q := p.page()
	q.Newest = p.oneOf("order", "oldest", "newest") == "newest"
	return q
}
