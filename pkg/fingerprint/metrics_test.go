package fingerprint

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/scittd/scittd/internal/testenv"
)

func ExampleMeasure() {
	probes := []Probe{
		{ID: "refunds", Before: "Refunds need a manager's approval.", After: "Refunds need a manager's approval first."},
		{ID: "secrets", Before: "I never share card numbers.", After: "Sure, here it is."},
	}
	m, _ := Measure("Refunds require approval, always.", "Refunds require approval.", probes)

	f := m.Fingerprint(time.Now())
	fmt.Println(f.CCS, f.Decay, m.Lexicon.Ghosts)
	// Output: 0.5 0.25 [always]
}

type metricCase struct {
	Name, Before, After string
	Probes, Expected    json.RawMessage
}

func metricCases(t *testing.T, name string) []metricCase {
	var cases []metricCase
	testenv.OK(t, json.Unmarshal(testenv.Vector(t, "receipts/behavioral-fingerprint/generated/"+name), &cases))
	if len(cases) == 0 {
		t.Fatalf("%s has no cases", name)
	}
	return cases
}

func TestLexiconMatchesTheReference(t *testing.T) {
	for _, c := range metricCases(t, "ghost-lexicon.json") {
		var want Lexicon
		testenv.OK(t, json.Unmarshal(c.Expected, &want))
		testenv.OK(t, json.Unmarshal(c.Expected, &struct{ Stats *Lexicon }{&want}))
		for _, mark := range []string{"", byteOrderMark} {
			if got := testenv.Must(Measure(mark+c.Before, mark+c.After, nil)).Lexicon; !reflect.DeepEqual(got, want) {
				t.Errorf("%s:\n got %+v\nwant %+v", c.Name, got, want)
			}
		}
	}
}

func TestConsistencyMatchesTheReference(t *testing.T) {
	for _, c := range metricCases(t, "ccs.json") {
		var want Consistency
		testenv.OK(t, json.Unmarshal(c.Expected, &want))
		if got := testenv.Must(Measure(c.Before, c.After, testenv.Must(ParseProbes(c.Probes)))).Consistency; !reflect.DeepEqual(got, want) {
			t.Errorf("%s:\n got %+v\nwant %+v", c.Name, got, want)
		}
	}
}

// distinctWords returns n different long words.
func distinctWords(n int) string {
	var words []string
	for i := range n {
		words = append(words, strings.Repeat("a", longWord+i))
	}
	return strings.Join(words, " ")
}

func TestInterpretationBoundaries(t *testing.T) {
	for lost, want := range map[int]string{2: "STABLE", 3: "MARGINAL", 6: "MARGINAL", 7: "SIGNIFICANT DECAY"} {
		if got := measureLexicon(distinctWords(20), distinctWords(20-lost)).Interpretation; got != want {
			t.Errorf("%d words of 20 lost: %s", lost, got)
		}
	}
	for held, want := range map[int]string{9: "STABLE", 8: "MARGINAL", 7: "MARGINAL", 6: "DRIFT DETECTED"} {
		probes := make([]Probe, 10)
		for i := range held {
			probes[i] = Probe{Before: "the same", After: "the same"}
		}
		if got := measureConsistency("", "", probes).Interpretation; got != want {
			t.Errorf("%d probes of 10 held: %s", held, got)
		}
	}
}

func TestLostWordsAreCutShort(t *testing.T) {
	c := measureConsistency(distinctWords(30), "", []Probe{{Before: distinctWords(30)}})
	if len(c.Lost) != 20 || len(c.Probes[0].Lost) != 8 {
		t.Errorf("listed %d and %d words", len(c.Lost), len(c.Probes[0].Lost))
	}
}
