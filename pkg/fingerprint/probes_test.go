package fingerprint

import (
	"encoding/json"
	"slices"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/scittd/scittd/internal/testenv"
)

const (
	probeOne = `{"probe_id": 1, "prompt": "?", "pre_response": "No.", "post_response": "No.\nNever."}`
	probeTwo = `{"probe_id": "é", "pre_response": "", "post_response": "<yes>"}`
)

func TestProbeFiles(t *testing.T) {
	want := []Probe{{"1", "No.", "No.\nNever."}, {"é", "", "<yes>"}}
	lines := "\r\n" + probeOne + "\r\n\r\n" + probeTwo + "\r\n"
	for _, text := range []string{
		"[\n" + probeOne + ",\n" + probeTwo + "\n]",
		`{"agent": "a", "probes": [` + probeOne + "," + probeTwo + "]}",
		lines,
		byteOrderMark + lines,
		probeOne + "\r" + probeTwo + "\r",
		testenv.Must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(lines)),
	} {
		if got, err := ParseProbes([]byte(text)); err != nil || !slices.Equal(got, want) {
			t.Errorf("%q: got %q, %v", text, got, err)
		}
	}
	if got, err := ParseProbes([]byte(probeOne)); err != nil || !slices.Equal(got, want[:1]) {
		t.Errorf("one line: got %q, %v", got, err)
	}
	for text, fault := range map[string]string{
		"":                                    "empty",
		"[\n" + probeOne:                      "cut short",
		probeOne + "\n\n{":                    "line 3",
		probeOne + "\n" + `{"probe_id": "b"}`: "line 2: pre_response is missing",
		`[{"probe_id": null}]`:                "[0].probe_id is null",
		`{"probes": {}}`:                      "must be an array",
	} {
		_, err := ParseProbes([]byte(text))
		testenv.WantError(t, err, fault)
	}
}

func TestSnapshot(t *testing.T) {
	probes := []Probe{{"b", "earlier", "<yes>"}, {"a", "earlier", "No.\nNever."}}
	const snapshot = `{"answers":[{"probe_id":"a","response":"No.\nNever."},{"probe_id":"b","response":"<yes>"}],"format":"scittd-probe-snapshot/1"}`
	const digest = "0a0b49df2ad5a3a144e5e2dcd3ca2ba1483e760654f4a92b899e0f64a0b641c9"
	if got := testenv.Must(Snapshot(probes)); string(got) != snapshot {
		t.Errorf("got %s", got)
	}
	if got := testenv.Must(Measure("", "", probes)).Fingerprint(time.Now()).Digest; got != digest {
		t.Errorf("got %s", got)
	}
	if again := []Probe{{"a", "", byteOrderMark + "No.\r\nNever."}, {"b", "", "<yes>"}}; testenv.Must(ProbeDigest(again)) != digest {
		t.Error("the same answers have another digest")
	}
	for _, other := range [][]Probe{probes[:1], {probes[0], {"a", "earlier", "No. Never."}}, {{"a", "", probes[0].After}, {"b", "", probes[1].After}}} {
		if testenv.Must(ProbeDigest(other)) == digest {
			t.Errorf("%q has the same digest", other)
		}
	}
	_, err := Measure("", "", append(probes, probes[0]))
	testenv.WantError(t, err, `probe_id "b"`)
	_, err = Snapshot([]Probe{{ID: "a", After: "\xff"}})
	testenv.WantError(t, err, "UTF-8")
}

func FuzzParseProbes(f *testing.F) {
	f.Add([]byte(probeOne + "\n" + probeTwo))
	f.Add([]byte(`{"probes": [` + probeOne + "]}"))
	f.Fuzz(func(t *testing.T, data []byte) {
		probes, err := ParseProbes(data)
		if err != nil {
			return
		}
		if again, err := ParseProbes(testenv.Must(json.Marshal(probes))); err != nil || !slices.Equal(again, probes) {
			t.Fatalf("%q does not survive being written out: %v", data, err)
		}
		if m, err := Measure(string(data), "", probes); err == nil {
			testenv.OK(t, m.Fingerprint(time.Time{}).validate())
		}
	})
}
