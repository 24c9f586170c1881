package monitor

import "testing"

func FuzzParseState(f *testing.F) {
	f.Add([]byte(`{"version": 1, "head": {"checkpoint": "a\n1\n"}, "seen": {"u": 1}, "watched": 1, "undelivered": [{"kind": "fork"}]}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		if s, err := parseState(data); err == nil && (s.Version != stateVersion || s.Seen == nil) {
			t.Fatalf("accepted %+v", s)
		}
	})
}
