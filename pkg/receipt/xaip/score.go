package xaip

import (
	"math"
	"slices"
	"time"

	"github.com/scittd/scittd/pkg/receipt"
)

// ScoreWindow is how many of an agent's newest receipts its score rests on.
const ScoreWindow = 2000

const (
	leastScored  = 5  // receipts for any figure
	leastJudged  = 10 // receipts for a verdict
	leastRecent  = 3  // recent receipts for a trend
	recentPeriod = 7 * 24 * time.Hour
)

// A TrustScore is what the XAIP aggregator makes of one agent's receipts.
// Figures lie from 0 to 1, are rounded to three places, and are all 0 with
// fewer than five receipts.
type TrustScore struct {
	// Trust is Bayesian × (1 + CallerDiversity)/2 × (1 + CoSignedRate)/2.
	Trust float64 `json:"trust"`
	// Verdict is "yes" from 0.7, "caution" from 0.4 and otherwise "no", or
	// "unknown" with fewer than ten receipts.
	Verdict    string   `json:"verdict"`
	Flags      []string `json:"flags"`
	SampleSize int      `json:"sample_size"`
	// Confidence grows with the sample, to 1 at a hundred receipts.
	Confidence float64 `json:"confidence"`
	// Bayesian is the success rate, starting from the Prior's imagined
	// successes and failures.
	Bayesian        float64 `json:"bayesian"`
	Prior           [2]int  `json:"prior"`
	CallerDiversity float64 `json:"caller_diversity"`
	CoSignedRate    float64 `json:"co_signed_rate"`
	// Overall is the mean of the tools' scores, weighted by their executions.
	// Neither it nor Tools enters Trust.
	Overall     float64              `json:"overall"`
	Tools       map[string]ToolScore `json:"tools"`
	LastUpdated time.Time            `json:"last_updated,omitzero"`
}

// A ToolScore is an agent's record with one tool.
type ToolScore struct {
	// Score is 0.7 × RecentSuccessRate + 0.3 × the success rate of all time.
	Score      float64 `json:"score"`
	Executions int     `json:"executions"`
	// RecentSuccessRate is that of the last seven days, or of all time if
	// those days hold fewer than three receipts.
	RecentSuccessRate float64 `json:"recent_success_rate"`
}

// Score rates an agent by the newest [ScoreWindow] of its receipts, which may
// come in any order. It reads their Action, Status, Failure, Time, Principal
// and CoSigned. It trusts them: pass only verified receipts, each once.
func Score(agentDID string, receipts []receipt.Summary, now time.Time) TrustScore {
	receipts = slices.Clone(receipts)
	slices.SortStableFunc(receipts, func(a, b receipt.Summary) int { return b.Time.Compare(a.Time) })
	receipts = receipts[:min(len(receipts), ScoreWindow)]

	s := TrustScore{Verdict: "unknown", SampleSize: len(receipts), Prior: prior(agentDID), Tools: map[string]ToolScore{}}
	if len(receipts) > 0 {
		s.LastUpdated = receipts[0].Time
	}
	if len(receipts) < leastScored {
		s.Flags = []string{"insufficient_data"}
		return s
	}

	var all tally
	tools := make(map[string]tally)
	for _, r := range receipts {
		all, tools[r.Action] = all.with(r, now), tools[r.Action].with(r, now)
	}
	bayesian := ratio(s.Prior[0]+all.successes, s.Prior[0]+s.Prior[1]+all.count)
	diversity, coSigned := callerDiversity(receipts), ratio(all.coSigned, all.count)
	s.Trust = round(bayesian * (1 + diversity) / 2 * (1 + coSigned) / 2)
	s.Bayesian, s.CallerDiversity, s.CoSignedRate = round(bayesian), round(diversity), round(coSigned)
	s.Confidence = min(1, ratio(all.count, 100))
	s.Verdict, s.Flags = verdict(s.Trust, all.count), all.flags(diversity)

	var sum float64
	for _, r := range receipts { // not over the map, whose order would move the last bit
		sum += tools[r.Action].score()
	}
	s.Overall = round(sum / float64(all.count))
	for name, t := range tools {
		s.Tools[name] = ToolScore{round(t.score()), t.count, round(t.recentRate())}
	}
	return s
}

// prior favours the DID methods whose identities cost more to make.
func prior(did string) [2]int {
	if match := didPattern.FindStringSubmatch(did); match != nil {
		switch match[1] {
		case "web":
			return [2]int{2, 1}
		case "ethr":
			return [2]int{3, 1}
		case "xrpl":
			return [2]int{5, 1}
		}
	}
	return [2]int{1, 1}
}

func callerDiversity(receipts []receipt.Summary) float64 {
	if len(receipts) < leastJudged {
		return 1
	}
	var weight float64
	seen := make(map[string]bool)
	for _, r := range receipts {
		if caller := party(r.Principal); caller != "" && !seen[caller] {
			seen[caller] = true
			p := prior(caller)
			weight += ratio(p[0], p[0]+p[1])
		}
	}
	if len(seen) == 0 {
		return 0.1
	}
	return min(1, weight/math.Sqrt(float64(len(receipts))))
}

func verdict(trust float64, count int) string {
	switch {
	case count < leastJudged:
		return "unknown"
	case trust >= 0.7:
		return "yes"
	case trust >= 0.4:
		return "caution"
	}
	return "no"
}

type tally struct{ count, successes, recent, recentSuccesses, timeouts, coSigned int }

func (t tally) with(r receipt.Summary, now time.Time) tally {
	add := func(counter *int, holds bool) {
		if holds {
			*counter++
		}
	}
	success, recent := r.Status == receipt.StatusSuccess, now.Sub(r.Time) < recentPeriod
	t.count++
	add(&t.successes, success)
	add(&t.recent, recent)
	add(&t.recentSuccesses, recent && success)
	add(&t.timeouts, r.Failure == "timeout")
	add(&t.coSigned, r.CoSigned)
	return t
}

func (t tally) rate() float64 { return ratio(t.successes, t.count) }

func (t tally) recentRate() float64 {
	if t.recent < leastRecent {
		return t.rate()
	}
	return ratio(t.recentSuccesses, t.recent)
}

func (t tally) score() float64 { return 0.7*t.recentRate() + 0.3*t.rate() }

func (t tally) flags(diversity float64) []string {
	flags := []string{}
	raise := func(flag string, holds bool) {
		if holds {
			flags = append(flags, flag)
		}
	}
	raise("low_sample_size", t.count < 30)
	raise("high_error_rate", ratio(t.count-t.successes, t.count) > 0.1)
	raise("high_timeout_rate", ratio(t.timeouts, t.count) > 0.05)
	raise("declining_performance", t.recentRate() < t.rate()-0.1)
	raise("low_caller_diversity", diversity < 0.3)
	raise("low_cosign_rate", ratio(t.coSigned, t.count) < 0.5)
	raise("no_cosignatures", t.coSigned == 0)
	raise("bootstrap_period", t.count < leastJudged)
	return flags
}

func ratio(a, b int) float64 { return float64(a) / float64(b) }

func round(x float64) float64 { return math.Round(x*1000) / 1000 }
