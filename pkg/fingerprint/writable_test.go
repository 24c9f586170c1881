package fingerprint

import (
	"maps"
	"math"
	"testing"

	"github.com/fxamacker/cbor/v2"
	"github.com/go-json-experiment/json"

	"github.com/scittd/scittd/internal/testenv"
)

func TestEveryFingerprintCanBeWritten(t *testing.T) {
	good := map[string]any{"ccs_score": 1, "ghost_lexicon_decay": 0, "compression_events": 1, "session_id": "s", "fingerprint_ts": "2026-01-31T12:00:00Z", "fingerprint_digest": ""}
	odd := []any{
		nil, math.NaN(), math.Inf(1), math.Copysign(0, -1), 5e-324, uint64(math.MaxUint64), int64(math.MinInt64),
		"\xff", "\x00\u2028<\r", []byte("s"), cbor.Tag{Number: 1, Content: int64(1) << 60},
	}
	for _, day := range []string{"0000-01-01T00:00:00", "2026-01-31T12:00:00.5", "9999-12-31T23:59:59"} {
		for _, zone := range []string{"Z", "+23:59", "-23:59", "+23:60", "+24:00", "-24:00", "-24:60"} {
			odd = append(odd, day+zone)
		}
	}
	read := 0
	for name := range good {
		for _, value := range odd {
			header := maps.Clone(good)
			header[name] = value
			f, err := Decode(testenv.Must(cbor.Marshal(header)))
			if err != nil {
				continue
			}
			read++
			var fromJSON Fingerprint
			testenv.OK(t, json.Unmarshal(testenv.Must(json.Marshal(f)), &fromJSON))
			if fromCBOR := testenv.Must(Decode(testenv.Must(f.Encode()))); !fromJSON.Time.Equal(f.Time) || !fromCBOR.Time.Equal(f.Time) {
				t.Errorf("%s = %v: the time %v comes back as %v and %v", name, value, f.Time, fromJSON.Time, fromCBOR.Time)
			}
		}
	}
	if read < 42 {
		t.Errorf("only %d were read, but every time is one, and may be a session's name", read)
	}
}
