package xaip

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/scittd/scittd/pkg/receipt"
)

func ExampleScore() {
	now := time.Now()
	call := receipt.Summary{Action: "search", Status: receipt.StatusSuccess, Principal: "did:web:caller.example", CoSigned: true, Time: now}

	s := Score("did:web:agent.example", slices.Repeat([]receipt.Summary{call}, 50), now)
	fmt.Println(s.Trust, s.Verdict, s.Flags, s.Confidence)
	// Output: 0.537 caution [low_caller_diversity] 0.5
}

func TestScoreTakesTheNewest(t *testing.T) {
	now := time.Now()
	old := slices.Repeat([]receipt.Summary{{Status: receipt.StatusFailure, Time: now.Add(-time.Hour)}}, 500)
	fresh := slices.Repeat([]receipt.Summary{{Status: receipt.StatusSuccess, Time: now}}, ScoreWindow)
	if s := Score("did:web:a.example", append(old, fresh...), now); s.SampleSize != ScoreWindow || s.Overall != 1 || s.CallerDiversity != 0.1 {
		t.Errorf("got %+v", s)
	}
	if s := Score("", nil, now); s.Verdict != "unknown" || s.Trust != 0 {
		t.Errorf("with no receipts: %+v", s)
	}
}

func TestOneKeyIsOneCaller(t *testing.T) {
	key := newKey()
	receipts := slices.Repeat([]receipt.Summary{{Principal: key.DID()}, {Principal: hexDID(key)}}, 50)
	if got := callerDiversity(receipts); got != 0.05 {
		t.Errorf("got %v, want 0.05", got)
	}
}
