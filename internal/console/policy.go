package console

import (
	"strings"

	"github.com/rogpeppe/go-internal/diff"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/pkg/scitt"
)

// shownPolicyLines bounds the lines of a policy, and of its changes, on a page.
const shownPolicyLines = 5000

type policyPage struct {
	api.Policy
	Current           uint64
	Document, Changes part[line]
	History           []api.Entry
	Older             string
}

// policy shows the policy in force, or the one whose ID or index is the version.
func (c *console) policy(r *request) (page, error) {
	ctx := r.Context()
	current, err := c.catalog.CurrentPolicy(ctx, r.scope)
	if err != nil {
		return page{}, err
	}
	p := policyPage{Policy: current, Current: current.Index}
	if r.query.Has("version") {
		id, err := c.entryID(r, r.query.Get("version"))
		if err != nil {
			return page{}, err
		}
		if p.Policy, err = c.catalog.PolicyAt(ctx, r.scope, id); err != nil {
			return page{}, err
		}
	}
	p.Document = linesOf(p.Policy.Document, nil)
	if id, _ := scitt.ParseHash(p.ID); p.Index > 0 { // the registry wrote it
		before, err := c.catalog.PolicyOf(ctx, r.scope, id)
		if err != nil {
			return page{}, err
		}
		changes := string(diff.Diff("", []byte(before.Document), "", []byte(p.Policy.Document)))
		if start := strings.Index(changes, "@@"); start >= 0 {
			p.Changes = linesOf(changes[start:], map[byte]string{'+': "added", '-': "removed", '@': "place"})
		}
	}
	history, err := c.catalog.List(ctx, r.scope, api.Query{Filter: api.Filter{Feed: scitt.PolicyFeed}, Newest: true, Limit: 20, Cursor: r.query.Get("cursor")})
	p.History, p.Older = history.Entries, nextPage("policy", r.query, history.Next)
	return page{Template: "policy", Title: "Policy", Body: p}, err
}

// linesOf splits a document, and marks each line by its first byte.
func linesOf(document string, marks map[byte]string) (lines part[line]) {
	for text := range strings.Lines(document) {
		if len(lines.Items) == shownPolicyLines {
			lines.Omitted++
		} else {
			lines.Items = append(lines.Items, line{strings.TrimRight(text, "\r\n"), marks[text[0]]})
		}
	}
	return lines
}
