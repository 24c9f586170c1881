package audit

import (
	"bytes"
	"crypto/sha256"
	"encoding/gob"
	"testing"

	"github.com/scittd/scittd/internal/testenv"
)

// The checksum is added here, so that the fuzzer gets past it.
func FuzzParseState(f *testing.F) {
	var seed bytes.Buffer
	testenv.OK(f, gob.NewEncoder(&seed).Encode(&state{Announcements: [][]byte{{0xd2}}}))
	f.Add(seed.Bytes())
	f.Fuzz(func(t *testing.T, body []byte) {
		data := append([]byte(stateStart), body...)
		sum := sha256.Sum256(data)
		if s, err := parseState(append(data, sum[:]...)); err == nil && s.era.Load().policy == nil {
			t.Fatal("accepted a state with no policy")
		}
	})
}
