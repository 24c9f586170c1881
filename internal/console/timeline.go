package console

import (
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/sep2787"
	"github.com/scittd/scittd/pkg/scitt"
)

// A timeline is entries in plain words, day by day.
type timeline []timelineDay

type timelineDay struct {
	Day    time.Time
	Events []event
}

// An event is an entry as a sentence: Actor, Verb, Action.
type event struct {
	api.Entry
	Actor named
	Verb  string
}

func timelineOf(entries []api.Entry) (t timeline) {
	for _, e := range entries {
		day := e.RegisteredAt.UTC().Truncate(24 * time.Hour)
		if len(t) == 0 || !t[len(t)-1].Day.Equal(day) {
			t = append(t, timelineDay{Day: day})
		}
		t[len(t)-1].Events = append(t[len(t)-1].Events, eventOf(e))
	}
	return t
}

// eventOf names an agent only if its signature was verified. Otherwise the one
// who acted is the statement's issuer.
func eventOf(e api.Entry) event {
	actor := named{e.Issuer, link("search", "issuer", e.Issuer)}
	if e.Agent != "" {
		actor = named{e.Agent, link("agent", "agent", e.Agent)}
	}
	return event{e, actor, verbOf(e)}
}

func verbOf(e api.Entry) string {
	switch {
	case e.Feed == scitt.PolicyFeed:
		return "set the log's policy"
	case e.Feed == scitt.KeysFeed:
		return "announced the log's next keys"
	case e.Feed == scitt.ErasureFeed:
		return "erased the content of an entry"
	case e.Format == api.Opaque:
		return "logged a document"
	case e.Unverified && e.Action == "":
		return "submitted an unverified receipt"
	case e.Unverified:
		return "submitted an unverified receipt of"
	case e.Format == sep2787.AttestationName:
		return "authorised a call to"
	case e.Action == "":
		return "reported the outcome of a call"
	case e.Status == receipt.StatusFailure:
		return "attempted"
	case e.Status == receipt.StatusPending:
		return "began"
	case e.Status == receipt.StatusRefused:
		return "refused"
	}
	return "performed"
}
