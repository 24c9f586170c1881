package fingerprint

import (
	"encoding/json"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/scittd/scittd/internal/base/strictcbor"
	"github.com/scittd/scittd/internal/testenv"
)

func atTheLimits() Fingerprint {
	return Fingerprint{CCS: 0.85, Decay: 0.1, CompressionEvents: 2, SessionID: "s", Time: time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC), Digest: strings.Repeat("a", 64)}
}

func TestBothFormsRoundTrip(t *testing.T) {
	f := atTheLimits()
	if got := testenv.Must(Decode(testenv.Must(f.Encode()))); *got != f {
		t.Errorf("CBOR gave %+v", got)
	}
	if got := testenv.Must(Parse(testenv.Must(json.Marshal(f)))); *got != f {
		t.Errorf("JSON gave %+v", got)
	}
}

func TestLimitsAreInclusiveAndBreachesNamed(t *testing.T) {
	f, limits := atTheLimits(), DefaultLimits()
	testenv.OK(t, limits.Check(&f, f.Time.Add(time.Hour)))
	testenv.OK(t, limits.Check(&f, f.Time.Add(-5*time.Minute)))
	testenv.WantError(t, limits.Check(&f, f.Time.Add(time.Hour+time.Second)), "fingerprint_ts", "1h0m1s old", "1h0m0s")
	testenv.WantError(t, limits.Check(&f, f.Time.Add(-6*time.Minute)), "6m0s ahead", "5m0s")
	testenv.WantError(t, limits.Check(&f, f.Time.AddDate(-500, 0, 0)), "ahead")
	f.CCS, f.Decay = 0.84, 0.11
	testenv.WantError(t, limits.Check(&f, f.Time), "ccs_score is 0.84", "0.85", "ghost_lexicon_decay is 0.11", "0.1")
}

func TestHeaderMembers(t *testing.T) {
	with := func(name string, value any) (*Fingerprint, error) {
		members := map[string]any{"ccs_score": 1, "ghost_lexicon_decay": 0, "fingerprint_ts": "2026-01-01T12:00:00Z"}
		members[name] = value
		return Decode(strictcbor.Marshal(members))
	}
	if f, err := with("ghost_lexicon_decay", float32(0.1)); err != nil || f.Decay != 0.1 {
		t.Errorf("a float32 at the limit: %+v, %v", f, err)
	}
	for name, values := range map[string][]any{
		"ccs_score":           {nil, "0.9", math.NaN(), 1.5, true},
		"ghost_lexicon_decay": {nil, -1, math.NaN(), math.Inf(-1)},
		"fingerprint_ts":      {nil, 17, "yesterday"},
		"compression_events":  {-1, 1.5},
		"fingerprint_digest":  {"abc", []byte{1}},
	} {
		for _, value := range values {
			_, err := with(name, value)
			testenv.WantError(t, err, name)
		}
	}
}

func FuzzFingerprint(f *testing.F) {
	seed := atTheLimits()
	f.Add(testenv.Must(seed.Encode()))
	f.Add(testenv.Must(json.Marshal(seed)))
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, read := range []func([]byte) (*Fingerprint, error){Decode, Parse} {
			if got, err := read(data); err == nil && got.validate() != nil {
				t.Fatalf("accepted %+v", got)
			}
		}
	})
}
