package console

import "github.com/scittd/scittd/api"

const shownRefusals = 200

type refusalsPage struct {
	Inputs   []input
	Filtered bool
	Refusals part[api.Refusal]
}

func (c *console) refusals(r *request) (page, error) {
	if err := api.CheckParams(r.query, "issuer", "feed", "rule", "since"); err != nil {
		return page{}, badRequest(err)
	}
	f := api.RefusalFilter{Issuer: r.query.Get("issuer"), Feed: r.query.Get("feed"), Rule: r.query.Get("rule"), Since: r.query.Get("since")}
	found, err := c.catalog.Refusals(r.Context(), r.scope, f)
	return page{Template: "refusals", Title: "Refusals", Body: refusalsPage{
		Filtered: f != api.RefusalFilter{}, Refusals: firstOf(found, shownRefusals),
		Inputs: []input{
			{Name: "issuer", Label: "Issuer", Value: f.Issuer},
			{Name: "feed", Label: "Feed", Value: f.Feed},
			{Name: "rule", Label: "Rule", Value: f.Rule},
			{Name: "since", Label: "Since", Value: f.Since},
		},
	}}, err
}
