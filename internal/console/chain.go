package console

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/catalog"
)

// How much of a chain's report one page shows.
const shownSigners, shownLinks, shownFaults, shownDelegations = 5, 100, 20, 100

type chainPage struct {
	ID, Partial string
	Unverified  int
	Chains      part[chainView]
}

type chainView struct {
	catalog.Chain
	Faults        part[faultView]
	Steps         []step
	Earlier, Next string
	Tree          []*delegate
	// Pruned counts the delegations that Tree leaves out.
	Pruned int
}

type faultView struct {
	api.ChainFault
	Href string
}

// A step is a receipt of a chain, with what is wrong there.
type step struct {
	api.Link
	Anchor string
	Faults []api.ChainFault
}

// A delegate is a chain in the tree of delegations.
type delegate struct {
	Agent, Chain string
	// Claim is its claim to have been delegated. The root has none.
	Claim    *api.Delegation
	Here     bool
	Children []*delegate
}

func (c *console) chain(r *request) (page, error) {
	from, err := strconv.Atoi(r.query.Get("from"))
	if r.query.Has("from") && (err != nil || from < 0) {
		return page{}, badRequest(fmt.Errorf("from is %.40q, but must be a whole number", r.query.Get("from")))
	}
	q := api.ChainQuery{ID: r.query.Get("chain"), Agent: r.query.Get("agent")}
	all, err := c.catalog.Chains(r.Context(), r.scope, q)
	shown := firstOf(all.Chains, shownSigners)
	p := chainPage{ID: q.ID, Partial: all.Partial, Unverified: all.Unverified, Chains: part[chainView]{Omitted: shown.Omitted}}
	for _, chain := range shown.Items {
		p.Chains.Items = append(p.Chains.Items, viewChain(chain, q.ID, min(from, len(chain.Links))))
	}
	return page{Template: "chain", Title: "Chain " + short(q.ID), Body: p}, err
}

// viewChain shows the links from one position on.
func viewChain(c catalog.Chain, id string, from int) chainView {
	at := func(position int) string {
		return link("chain", "chain", id, "agent", c.Result.Issuer, "from", strconv.Itoa(position))
	}
	faults, below := firstOf(c.Faults, shownFaults), firstOf(c.Descendants, shownDelegations)
	v := chainView{Chain: c, Faults: part[faultView]{Omitted: faults.Omitted}, Pruned: below.Omitted}
	for _, f := range faults.Items {
		position := max(0, slices.IndexFunc(c.Links, func(l api.Link) bool { return l.Sequence == f.Sequence }))
		v.Faults.Items = append(v.Faults.Items, faultView{f, at(position-position%shownLinks) + "#at-" + c.Links[position].Entry})
	}
	links := firstOf(c.Links[from:], shownLinks)
	for _, l := range links.Items {
		s := step{Link: l, Anchor: "at-" + l.Entry}
		for _, f := range c.Faults {
			if f.Sequence == l.Sequence && slices.Contains(f.Entries, l.Entry) {
				s.Faults = append(s.Faults, f)
			}
		}
		v.Steps = append(v.Steps, s)
	}
	if from > 0 {
		v.Earlier = at(max(0, from-shownLinks))
	}
	if links.Omitted > 0 {
		v.Next = at(from + shownLinks)
	}
	if len(c.Ancestors)+len(c.Descendants) > 0 {
		v.Tree = []*delegate{delegationTree(&delegate{Agent: c.Result.Issuer, Chain: id, Here: true}, c.Ancestors, below.Items)}
	}
	return v
}

// delegationTree hangs a chain between those above and below it, and returns the root.
func delegationTree(here *delegate, ancestors, descendants []api.Delegation) *delegate {
	path := []*delegate{here}
	for _, d := range descendants {
		child, parent := &delegate{Agent: d.Agent, Chain: d.Chain, Claim: &d}, path[d.Depth-1]
		parent.Children, path = append(parent.Children, child), append(path[:d.Depth], child)
	}
	root := here
	for _, d := range ancestors {
		root.Claim = &d
		root = &delegate{Agent: d.ParentAgent, Chain: d.ParentChain, Children: []*delegate{root}}
	}
	return root
}
