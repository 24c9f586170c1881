package locallog

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
)

// A line is the text from offset up to a line feed or the end of the file.
type line struct {
	text        []byte // good until the next line is read
	offset, end int64
	terminated  bool
}

type lineReader struct {
	r      *bufio.Reader
	offset int64
	buffer []byte
}

func newLineReader(r io.ReaderAt, from, to int64) *lineReader {
	return &lineReader{r: bufio.NewReaderSize(io.NewSectionReader(r, from, to-from), int(min(to-from, 64<<10))), offset: from}
}

// next returns io.EOF after the last line. Of a line that is too long to be
// good it drops the middle, since a torn mark may still end it.
func (r *lineReader) next() (line, error) {
	l := line{offset: r.offset, text: r.buffer[:0]}
	for {
		chunk, err := r.r.ReadSlice('\n')
		r.offset += int64(len(chunk))
		if l.text = append(l.text, chunk...); len(l.text) > maxLine+maxShortLine {
			l.text = append(l.text[:maxLine], l.text[len(l.text)-maxShortLine:]...)
		}
		if errors.Is(err, bufio.ErrBufferFull) {
			continue
		}
		if err != nil && (!errors.Is(err, io.EOF) || len(l.text) == 0) {
			return l, err
		}
		r.buffer, l.end = l.text, r.offset
		l.text, l.terminated = bytes.CutSuffix(l.text, []byte("\n"))
		return l, nil
	}
}

// shortLineAt returns the body of the commit or chain node at offset, or nil.
func shortLineAt(r io.ReaderAt, offset, size int64) (body []byte, end int64, err error) {
	l, err := newLineReader(r, offset, min(size, offset+maxShortLine)).next()
	body, _ = unframe(l.text, offset)
	return body, l.end, err
}

func (l line) isRecord() bool { return hasKind(l.text, KindReceipt) || hasKind(l.text, KindStatement) }

// isCommit does not ask for the line feed: a commit that lacks only that
// counts, and the next write supplies it.
func (l line) isCommit() bool {
	if !hasKind(l.text, kindCommit) {
		return false
	}
	_, ok := unframe(l.text, l.offset)
	return ok
}

// mark returns the torn mark that ends l, and where it starts.
func (l line) mark() (body []byte, offset int64, ok bool) {
	i := bytes.LastIndexByte(l.text[max(0, len(l.text)-maxShortLine):], tornMark[0])
	if i < 0 || !l.terminated {
		return nil, 0, false
	}
	text := l.text[max(0, len(l.text)-maxShortLine)+i:]
	offset = l.end - int64(len(text)) - 1
	body, ok = unframe(text, offset)
	return body, offset, ok
}

// markOf returns the body of the mark for a torn write.
func markOf(r io.ReaderAt, torn Span) ([]byte, error) {
	sum := crc32.NewIEEE()
	_, err := io.Copy(sum, io.NewSectionReader(r, torn.Offset, torn.Length))
	return fmt.Appendf(nil, "%s%d %08x", tornMark, torn.Offset, sum.Sum32()), err
}

const sector = 512

// hasHole reports whether l has zeros up to the end of a disk sector, which is
// what a loss of power leaves of data that had not reached the disk.
func (l line) hasHole() bool {
	for i := sector - int(l.offset%sector); i <= len(l.text); i += sector {
		if i >= 2 && l.text[i-1] == 0 && l.text[i-2] == 0 {
			return true
		}
	}
	return false
}

// couldBeTorn reports whether a crash can have left l in a write that was never
// committed. A crash cuts a line short, but does not change one.
func (l line) couldBeTorn() bool {
	if l.terminated {
		_, ok := unframe(l.text, l.offset)
		return ok || l.hasHole()
	}
	// Not a whole commit with something else in place of its line feed.
	n := bytes.Index(l.text, []byte("} ")) + 1 + checksumLength
	return n > len(l.text) || !line{text: l.text[:n], offset: l.offset}.isCommit()
}

// lastCommit returns the offset of the last commit, or 0 if there is none. It
// reads back only over what torn writes have left after it.
func lastCommit(r io.ReaderAt, size int64) (int64, error) {
	start := []byte("\n" + kindCommit + " ")
	buffer := make([]byte, maxShortLine+len(start)-1)
	for to := size; to > 0; to -= maxShortLine {
		from := max(0, to-maxShortLine)
		window := buffer[:min(size, to+int64(len(start))-1)-from]
		if _, err := r.ReadAt(window, from); err != nil {
			return 0, err
		}
		for i := bytes.LastIndex(window, start); i >= 0; i = bytes.LastIndex(window[:i], start) {
			offset := from + int64(i) + 1
			if body, _, err := shortLineAt(r, offset, size); body != nil || err != nil {
				return offset, err
			}
		}
	}
	return 0, nil
}
