package strictcbor

import (
	"bytes"
	"testing"
)

func TestAppendHeadAgreesWithTheLibrary(t *testing.T) {
	for _, n := range []uint64{0, 23, 24, 1<<8 - 1, 1 << 8, 1<<16 - 1, 1 << 16, 1<<32 - 1, 1 << 32, 1<<64 - 1} {
		if got, want := AppendHead(nil, Uint, n), Marshal(n); !bytes.Equal(got, want) {
			t.Errorf("%d: got %x, want %x", n, got, want)
		}
	}
}
