package locallog

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/receipt"
)

// continued returns what an append of one record adds to a log.
func continued(t testing.TB, data []byte, r Record) []byte {
	t.Helper()
	var out bytes.Buffer
	w, err := resume(inMemory(data), &out)
	testenv.OK(t, err)
	if w.state.Origin == "" {
		w.state.Origin = "new"
	}
	w.leaf(r)
	w.commit()
	testenv.OK(t, w.out.Flush())
	return out.Bytes()
}

func wantRecords(t testing.TB, data []byte, want []Record) {
	t.Helper()
	got, err := recordsOf(data)
	if err != nil || !slices.EqualFunc(got, want, func(a, b Record) bool { return a.Kind == b.Kind && a.Time.Equal(b.Time) && bytes.Equal(a.Data, b.Data) }) {
		t.Fatalf("got %d records and %v, want %d, from:\n%q", len(got), err, len(want), data)
	}
}

func TestCutAtEveryLength(t *testing.T) {
	t.Parallel()
	s := newSample(t)
	all := testenv.Must(recordsOf(s.data))
	next := NewRecord(testlog.Outcome(s.key))
	random := rand.New(rand.NewPCG(1, 2))
	kept := 0
	for n := range len(s.data) + 1 {
		cut := s.data[:n:n]
		count, whole := s.records[n+1] // the last line feed may be missing
		if whole {
			kept = count
		}
		wantRecords(t, cut, all[:kept])

		r := newReader(inMemory(cut), 0)
		for e := range r.entries {
			whole = whole || e.Kind == kindCommit && r.offset == int64(n)
		}
		endsInMark := r.tornWrites > 0 && kept == 2
		if clean := whole || n <= len(firstLine) || endsInMark; !clean && r.tail.Length == 0 || whole && r.tail.Length > 0 {
			t.Fatalf("cut at %d: the torn tail is %v", n, r.tail)
		}

		// The log goes on, also if the write that marks the tear is torn in turn.
		more := continued(t, cut, next)
		if wantRecords(t, append(cut, more...), append(all[:kept:kept], next)); n%4 == 0 || whole {
			cut = append(cut, more[:random.IntN(40)]...)
			wantRecords(t, append(cut, continued(t, cut, next)...), append(all[:kept:kept], next))
		}
	}
	if kept != len(all) {
		t.Fatalf("the whole log has %d records, want %d", kept, len(all))
	}
}

func TestChangeEveryByte(t *testing.T) {
	t.Parallel()
	s := newSample(t)
	all := testenv.Must(recordsOf(s.data))
	for i, b := range s.data {
		changes := [][]byte{{b ^ 1<<(i%8)}, {^b}, {0}, {'\n'}, {tornMark[0]}, {}, {' ', b}}
		if i < len(s.data)-200 && b > ' ' {
			changes = [][]byte{changes[0], changes[1+i%6]} // all of them only where framing is at stake
		}
		for _, change := range changes {
			if bytes.Equal(change, []byte{b}) || len(change) == 0 && i == len(s.data)-1 {
				continue
			}
			got, err := recordsOf(slices.Concat(s.data[:i], change, s.data[i+1:]))
			fault, located := errors.AsType[*Fault](err)
			if err == nil || i >= len(firstLine) && (!located || fault.Offset > int64(i)+1) || len(got) > 0 && !reflect.DeepEqual(got, all[:len(got)]) {
				t.Fatalf("byte %d changed from %q to %q: got %d records and %v", i, b, change, len(got), err)
			}
		}
	}
}

func TestAppendRefusesADamagedTail(t *testing.T) {
	s, l := newSample(t), newLog(t)
	for _, back := range []int{1, 2, 30} {
		damaged := bytes.Clone(s.data)
		damaged[len(damaged)-back] ^= 1
		l.replace(t, damaged)
		_, err := l.Append(testlog.Outcome(s.key))
		if testenv.WantError(t, err, "altered"); !bytes.Equal(l.read(t), damaged) {
			t.Error("the file was changed")
		}
	}
}

func TestAMarkCannotHideACommit(t *testing.T) {
	s := newSample(t)
	r := newReader(inMemory(s.data), 0)
	var starts []int64
	for e := range r.entries {
		if e.Kind == kindCommit {
			starts = append(starts, r.offset)
		}
	}
	from := starts[len(starts)-2]
	for _, data := range [][]byte{s.data, s.data[:len(s.data)-1]} {
		mark := testenv.Must(markOf(inMemory(data), Span{from, int64(len(data)) - from}))
		_, err := recordsOf(slices.Concat(data, frame(mark, int64(len(data))), []byte("\n")))
		testenv.WantError(t, err, "altered")
	}
}

func TestLossOfPower(t *testing.T) {
	s := newSample(t)
	all := testenv.Must(recordsOf(s.data))
	large := Record{Kind: KindStatement, Data: make([]byte, 4*sector)}
	write := continued(t, s.data, large)
	write = write[:bytes.Index(write, []byte("\ncommit "))+1]
	boundary := 2*sector - len(s.data)%sector
	for _, hole := range [][2]int{{0, len(write)}, {0, boundary}, {boundary, boundary + sector}, {boundary, len(write)}} {
		data := slices.Concat(s.data, write)
		clear(data[len(s.data)+hole[0] : len(s.data)+hole[1]])
		wantRecords(t, data, all)
		wantRecords(t, append(data, continued(t, data, large)...), append(all[:4:4], large))
	}
}

func TestContentIsNotFraming(t *testing.T) {
	s, l := newSample(t), newLog(t)
	inner := testlog.Wrap(s.key, "feed", s.data).Bytes()
	l.add(t, inner)
	whole := l.read(t)
	for n := len(firstLine); n < len(whole)-1; n += 7 {
		wantRecords(t, whole[:n], nil)
	}
	if got := testenv.Must(recordsOf(whole)); len(got) != 1 || !bytes.Equal(got[0].Data, inner) {
		t.Errorf("got %d records, want the one statement", len(got))
	}
}

type countingReader struct {
	io.ReaderAt
	n int
}

func (c *countingReader) ReadAt(p []byte, offset int64) (int, error) {
	c.n += len(p)
	return c.ReaderAt.ReadAt(p, offset)
}

func TestAppendReadsOnlyTheTail(t *testing.T) {
	l, key := newLog(t), testlog.Key()
	var firsts [][]byte
	for range 200 {
		receipts, _ := chain(1)
		firsts = append(firsts, receipts[0])
	}
	l.add(t, firsts...)
	l.add(t, testlog.Wrap(key, "feed", []byte(strings.Repeat("\ncommit {} ", 200_000))).Bytes())
	data := l.read(t)
	for _, first := range firsts {
		counter := &countingReader{ReaderAt: bytes.NewReader(data)}
		w := testenv.Must(resume(&File{SectionReader: io.NewSectionReader(counter, 0, int64(len(data)))}, io.Discard))
		id, _ := chainOf(NewRecord(first).Summary())
		n := testenv.Must((&index{file: w.before, offset: w.state.Chains}).find(id))
		if n.End.Sequence != 1 || counter.n > 32*maxShortLine {
			t.Fatalf("read %d of %d bytes, and found %+v", counter.n, len(data), n.End)
		}
	}
}

func TestOtherFiles(t *testing.T) {
	l, key := newLog(t), testlog.Key()
	for text, want := range map[string]string{
		string(testlog.Outcome(key)): "not a local log",
		magic + "2\n":                "upgrade",
		magic + "1\r\n":              "byte for byte",
	} {
		l.replace(t, []byte(text))
		_, err := l.Append(testlog.Outcome(key))
		if testenv.WantError(t, err, want); string(l.read(t)) != text {
			t.Errorf("%q was changed", text)
		}
	}
	if r := judge(t, nil, Options{}); r.Verdict != receipt.Unverified {
		t.Errorf("an empty file is %s", r.Verdict)
	}
}

// FuzzRead also repairs checksums, to get past them.
func FuzzRead(f *testing.F) {
	s := newSample(f)
	f.Add(s.data, false)
	f.Add(s.data[:len(s.data)/3], true)
	f.Fuzz(func(t *testing.T, data []byte, repair bool) {
		if repair {
			var repaired []byte
			for text := range bytes.Lines(data) {
				if len(repaired) > 0 && len(text) > checksumLength {
					text = append(frame(bytes.Clone(text[:len(text)-checksumLength-1]), int64(len(repaired))), '\n')
				}
				repaired = append(repaired, text...)
			}
			data = repaired
		}
		_, _ = inMemory(data).Verify(t.Context(), Options{})
		_, _ = inMemory(data).Prove(0)
		_, _ = VerifyProof(data, Options{})
		w, resumeErr := resume(inMemory(data), io.Discard)
		if resumeErr == nil {
			_, _ = (&index{file: w.before, offset: w.state.Chains}).find(leafOf(data))
		}
		// Whatever reads well can be appended to, and loses nothing by that.
		if records, err := recordsOf(data); err == nil && !errors.Is(resumeErr, ErrClosed) {
			next := Record{Kind: KindReceipt, Data: []byte("{}")}
			wantRecords(t, slices.Concat(data, continued(t, data, next)), append(records, next))
		}
	})
}
