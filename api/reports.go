package api

import (
	"net/url"
	"time"
)

// Reports are the log's word, about the feeds that the reader may see. Each
// stops at a bound of time and size, and then gives the reason as Partial.
//
// Where a report holds a type of another package, that type is its parameter.

// Names is a page of feeds or of agents. Pages come in no useful order.
type Names struct {
	Names   []Name `json:"names"`
	Next    string `json:"next,omitempty"`
	Partial string `json:"partial,omitempty"`
}

// A Name is a feed or an agent, with the newest of its entries that match.
type Name struct {
	Name         string    `json:"name"`
	Newest       uint64    `json:"newest"`
	RegisteredAt time.Time `json:"registered_at"`
}

// An Invocation is all that was logged under one invocation ID.
type Invocation struct {
	Entries []Entry `json:"entries"`
	Calls   []Call  `json:"calls"`
	Partial string  `json:"partial,omitempty"`
}

// A Call is a SEP-2787 attestation, with the receipts that name its digest.
type Call struct {
	Attestation Entry   `json:"attestation"`
	State       string  `json:"state"`
	Receipts    []Entry `json:"receipts"`
	// Partial says why State may be wrong.
	Partial string `json:"partial,omitempty"`
	// MoreUnconfirmed says that receipts which anyone could have made may be left out.
	MoreUnconfirmed bool `json:"more_unconfirmed,omitzero"`
}

// The states of a [Call].
const (
	// Answered is by a verified receipt of the attestation's own issuer, or of
	// the answerer that the query names.
	Answered = "answered"
	// Unconfirmed has only receipts that anyone could have made.
	Unconfirmed = "unconfirmed"
	Unanswered  = "unanswered"
)

// Calls is a page of attestations.
type Calls struct {
	Calls []Call `json:"calls"`
	Next  string `json:"next,omitempty"`
}

// A CallQuery asks for a page of attestations.
type CallQuery struct {
	Query
	// Answerer is a signer whose receipts count, besides each attestation's issuer.
	Answerer string
	// Open leaves out the attestations that are Answered.
	Open bool
}

// Values returns q as a query string.
func (q CallQuery) Values() url.Values {
	values := with(q.Query.Values(), "answerer", q.Answerer)
	if q.Open {
		values.Set("open", "true")
	}
	return values
}

func with(values url.Values, name, value string) url.Values {
	if value != "" {
		values.Set(name, value)
	}
	return values
}

// A DriftQuery compares each receipt that Filter selects with the one before
// it. If any other member is set, those receipts are the baseline instead, for
// the ones that Filter selects with another feed or period in place of its own.
type DriftQuery struct {
	Filter
	VersusFeed, VersusSince, VersusUntil string
}

// Values returns q as a query string.
func (q DriftQuery) Values() url.Values {
	values := with(q.Filter.Values(), "versus_feed", q.VersusFeed)
	return with(with(values, "versus_since", q.VersusSince), "versus_until", q.VersusUntil)
}

// A Drift lists where an agent gave other outputs for the same action and
// inputs. D is outcome.Divergence.
type Drift[D any] struct {
	// Compared counts the receipts that had an earlier one to compare with.
	Compared    int          `json:"compared"`
	Divergences []Drifted[D] `json:"divergences"`
	Partial     string       `json:"partial,omitempty"`
}

// Drifted is one divergence, with the indexes of its two entries.
type Drifted[D any] struct {
	Agent      string `json:"agent"`
	IndexA     uint64 `json:"index_a"`
	IndexB     uint64 `json:"index_b"`
	Divergence D      `json:"divergence"`
}

// Fingerprints holds self-reported scores over time.
type Fingerprints struct {
	Series  []Series `json:"series"`
	Partial string   `json:"partial,omitempty"`
	// MoreSecondHand says that some second-hand scores are left out.
	MoreSecondHand bool `json:"more_second_hand,omitzero"`
}

// A Series is the fingerprints of one session, in order of measurement. They
// are the word of Issuer, who signed them, even if the receipts are Agent's.
type Series struct {
	Issuer   string  `json:"issuer"`
	Agent    string  `json:"agent,omitempty"`
	Session  string  `json:"session,omitempty"`
	Breaches int     `json:"breaches"`
	Points   []Point `json:"points"`
	// SecondHand says that Issuer put these scores on copies of receipts that
	// the agent who was asked about, or its relay, had logged.
	SecondHand bool `json:"second_hand,omitzero"`
}

// A Point is one fingerprint.
type Point struct {
	Index uint64 `json:"index"`
	Scores
	// Breach is how it broke the limits of the policy that admitted it.
	Breach string `json:"breach,omitempty"`
}

// Reliability sums up verified XAIP receipts. S is xaip.TrustScore.
type Reliability[S any] struct {
	Agents  []AgentRecord[S] `json:"agents"`
	Partial string           `json:"partial,omitempty"`
}

// An AgentRecord is how one agent's calls went, in all and for each tool.
type AgentRecord[S any] struct {
	Agent string             `json:"agent"`
	All   Figures            `json:"all"`
	Tools map[string]Figures `json:"tools"`
	Score S                  `json:"score"`
}

// Figures describe a set of calls. Percentiles are by nearest rank.
type Figures struct {
	Calls        int            `json:"calls"`
	SuccessRate  float64        `json:"success_rate"`
	LatencyP50MS int64          `json:"latency_p50_ms"`
	LatencyP95MS int64          `json:"latency_p95_ms"`
	LatencyP99MS int64          `json:"latency_p99_ms"`
	Failures     map[string]int `json:"failures"`
	CoSignedRate float64        `json:"co_signed_rate"`
	// Callers counts the distinct callers named. Only those who co-signed are proven.
	Callers int `json:"callers"`
}

// Copies lists the entries that hold one receipt.
type Copies struct {
	Entries []Entry `json:"entries"`
	Partial string  `json:"partial,omitempty"`
}
