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

func TestCheck(t *testing.T) {
	for item, ok := range map[string]bool{
		"\xa2\x01\x00\x20\x00":                   true,  // {1: 0, -1: 0}
		"\xa2\x41a\x00\x61a\x00":                 true,  // the same letter as bytes and as text
		"\xa2\x01\xa1\x02\x00\x02\x00":           true,  // one key in two maps
		"\xa1\x80\xc0\x01":                       true,  // an array as a key, and a tag of another profile's
		"\x81\xc6\xa2\x01\x00\x18\x01\x00":       false, // 1 in two spellings
		"\xa3\x61a\x00\x01\xa1\x02\x00\x61a\x00": false,
		"\x81\x61\xff":                           false,
		"\x82\x00":                               false,
		"\x9f\xff":                               false,
	} {
		if err := Check([]byte(item)); ok != (err == nil) {
			t.Errorf("%x: %v", item, err)
		}
	}
}

func TestWideItemsAreCheckedInPlace(t *testing.T) {
	const n = 100_000
	wide := append(AppendHead(nil, Array, n), bytes.Repeat([]byte("\xa2\x01\xa0\x02\x80"), n)...)
	var err error
	if allocations := testing.AllocsPerRun(1, func() { err = Check(wide) }); err != nil || allocations > 20 {
		t.Errorf("%v allocations, %v", allocations, err)
	}
}

// Entries were once admitted by decoding them, and must be admitted still.
func FuzzCheck(f *testing.F) {
	f.Add([]byte("\xa2\x01\x82\xf9\x7e\x00\x61a\x20\xc1\x1b\x00\x00\x00\x00\x00\x00\x00\x01"))
	f.Fuzz(func(t *testing.T, item []byte) {
		var v any
		if err := Check(item); err != nil && decoder.Unmarshal(item, &v) == nil {
			t.Fatalf("%x decodes, but %v", item, err)
		}
	})
}
