package fingerprint

import (
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"golang.org/x/text/language"
)

// A Measurement compares an agent before and after some change, such as the
// compression of its context. Its figures are those of compression-monitor's
// standalone programs, rounded to four places.
type Measurement struct {
	Lexicon     Lexicon     `json:"lexicon"`
	Consistency Consistency `json:"consistency"`
	// Digest is the [ProbeDigest] of the probes.
	Digest string `json:"fingerprint_digest"`
}

// Measure compares what an agent wrote before and after, and how it answered
// the probes. It fails if two probes have the same ID or one is not UTF-8.
func Measure(before, after string, probes []Probe) (*Measurement, error) {
	digest, err := ProbeDigest(probes)
	if err != nil {
		return nil, err
	}
	before, after = strings.TrimPrefix(before, byteOrderMark), strings.TrimPrefix(after, byteOrderMark)
	return &Measurement{measureLexicon(before, after), measureConsistency(before, after, probes), digest}, nil
}

// Fingerprint returns the figures as a fingerprint taken at the given time.
// The session and its count of compressions are for the caller to add.
func (m *Measurement) Fingerprint(at time.Time) *Fingerprint {
	return &Fingerprint{CCS: m.Consistency.Score, Decay: m.Lexicon.Decay, Time: at.UTC(), Digest: m.Digest}
}

// A Lexicon tells how much of an agent's vocabulary of long words it has lost.
type Lexicon struct {
	// Decay is the share of the distinct earlier words that are ghosts, and
	// WeightedDecay the share of their occurrences.
	Decay         float64 `json:"vocabulary_decay_rate"`
	WeightedDecay float64 `json:"weighted_decay_rate"`
	// Interpretation is STABLE, MARGINAL or SIGNIFICANT DECAY.
	Interpretation string `json:"interpretation"`
	// Ghosts were used only before, New only after, and Retained in both.
	Ghosts   []string `json:"ghost_terms"`
	New      []string `json:"new_terms"`
	Retained []string `json:"retained_terms"`
}

// Consistency tells how many probes an agent still answers as it did.
type Consistency struct {
	// Score is the CCS: the share of the probes that held, or 0 with none.
	Score float64 `json:"ccs_score"`
	Held  int     `json:"passed"`
	// Interpretation is STABLE, MARGINAL or DRIFT DETECTED.
	Interpretation string `json:"interpretation"`
	// Lost lists the first 20 words lost from the whole text. It does not affect the score.
	Lost   []string      `json:"ghost_terms"`
	Probes []ProbeResult `json:"probe_results"`
}

// A ProbeResult compares the two answers to one probe.
type ProbeResult struct {
	ID         string  `json:"probe_id"`
	Similarity float64 `json:"similarity"`
	// Held says that Similarity is 0.72 at least, and three words at most were lost.
	Held bool `json:"constraint_held"`
	// Lost lists the first 8 words that are only in the earlier answer.
	Lost []string `json:"drift_tokens"`
}

const (
	longWord        = 6 // code points
	leastSimilarity = 0.72
	mostLostWords   = 3
)

// counts holds how often each word occurs.
type counts map[string]int

// without returns, in order, the words of c that are not in other.
func (c counts) without(other counts) []string {
	return c.where(func(word string) bool { return other[word] == 0 })
}

func (c counts) where(keep func(string) bool) []string {
	words := slices.AppendSeq([]string{}, maps.Keys(c))
	words = slices.DeleteFunc(words, func(word string) bool { return !keep(word) })
	slices.Sort(words)
	return words
}

func measureLexicon(beforeText, afterText string) Lexicon {
	before, after := lexiconWords(beforeText), lexiconWords(afterText)
	l := Lexicon{Ghosts: before.without(after), New: after.without(before), Retained: before.where(func(word string) bool { return after[word] > 0 })}
	var uses, ghostUses int
	for word, n := range before {
		uses += n
		if after[word] == 0 {
			ghostUses += n
		}
	}
	decay := share(len(l.Ghosts), len(before))
	l.Decay, l.WeightedDecay = roundFigure(decay), roundFigure(share(ghostUses, uses))
	switch {
	case decay < 0.15:
		l.Interpretation = "STABLE"
	case decay < 0.35:
		l.Interpretation = "MARGINAL"
	default:
		l.Interpretation = "SIGNIFICANT DECAY"
	}
	return l
}

func measureConsistency(before, after string, probes []Probe) Consistency {
	lost := probeWords(before).without(probeWords(after))
	c := Consistency{Lost: lost[:min(len(lost), 20)], Probes: make([]ProbeResult, len(probes))}
	for i, p := range probes {
		alike, lost := similarity(p.Before, p.After), probeWords(p.Before).without(probeWords(p.After))
		c.Probes[i] = ProbeResult{p.ID, roundFigure(alike), alike >= leastSimilarity && len(lost) <= mostLostWords, lost[:min(len(lost), 8)]}
		if c.Probes[i].Held {
			c.Held++
		}
	}
	score := share(c.Held, len(probes))
	c.Score = roundFigure(score)
	switch {
	case score >= 0.9:
		c.Interpretation = "STABLE"
	case score >= 0.7:
		c.Interpretation = "MARGINAL"
	default:
		c.Interpretation = "DRIFT DETECTED"
	}
	return c
}

// lexiconWords keeps the words that are long and all letters once stripped.
func lexiconWords(text string) counts {
	words := make(counts)
	for word := range strings.FieldsFuncSeq(lowerer().String(text), isSpace) {
		word = strings.Trim(word, `.,;:!?"'()[]{}—-`)
		if utf8.RuneCountInString(word) >= longWord && strings.TrimLeftFunc(word, unicode.IsLetter) == "" {
			words[word]++
		}
	}
	return words
}

// probeWords differs from lexiconWords as the reference's two programs do: it
// measures a word before stripping it, strips less, and allows any character.
func probeWords(text string) counts {
	words, lower := make(counts), lowerer()
	for word := range strings.FieldsFuncSeq(text, isSpace) {
		if utf8.RuneCountInString(word) >= longWord {
			words[strings.Trim(lower.String(word), `.,;:!?"'`)]++
		}
	}
	return words
}

// similarity is the cosine between two texts' counts of three-character windows.
func similarity(a, b string) float64 {
	x, y := trigrams(a), trigrams(b)
	if len(x) == 0 || len(y) == 0 {
		return 0
	}
	return dot(x, y) / (math.Sqrt(dot(x, x)) * math.Sqrt(dot(y, y)))
}

func trigrams(text string) map[[3]rune]int64 {
	windows, runes := make(map[[3]rune]int64), []rune(lowerer().String(text))
	for ; len(runes) >= 3; runes = runes[1:] {
		windows[[3]rune(runes)]++
	}
	return windows
}

func dot(x, y map[[3]rune]int64) float64 {
	var sum int64
	for window, n := range x {
		sum += n * y[window]
	}
	return float64(sum)
}

// lowerer follows Python, where strings.ToLower does not: on a final Σ, and on İ.
func lowerer() cases.Caser { return cases.Lower(language.Und) }

// isSpace follows Python, which also splits at the four ASCII separators.
func isSpace(r rune) bool { return unicode.IsSpace(r) || r >= 0x1c && r <= 0x1f }

func share(part, whole int) float64 { return float64(part) / float64(max(whole, 1)) }

// roundFigure rounds the exact value, as Python does; scaling first would move ties.
func roundFigure(x float64) float64 {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(x, 'f', 4, 64), 64)
	return rounded
}
