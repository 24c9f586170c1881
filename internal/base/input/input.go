// Package input reads the files that users name: statements, and receipts one
// to a file, as JSON Lines or as a JSON array.
package input

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/scittd/scittd/internal/base/textfile"
)

// MaxBytes is the size of the largest statement or document that is read.
const MaxBytes = 64 << 20

// HeadBytes is how much of a file tells what it is.
const HeadBytes = 256 << 10

// Stdin is the path that means standard input.
const Stdin = "-"

// A File is an open input. Reading it starts from the beginning, Head included.
type File struct {
	io.Reader
	io.Closer
	Path string
	// Head is the start of the file.
	Head []byte
}

// Open opens a file, or standard input.
func Open(path string) (*File, error) {
	source := io.NopCloser(os.Stdin)
	if path != Stdin {
		var err error
		if source, err = os.Open(path); err != nil {
			return nil, err
		}
	}
	head, err := io.ReadAll(io.LimitReader(source, HeadBytes))
	if err != nil {
		return nil, errors.Join(err, source.Close())
	}
	f := &File{Reader: bytes.NewReader(head), Closer: source, Path: path, Head: head}
	if len(head) == HeadBytes {
		f.Reader = io.MultiReader(f.Reader, source)
	}
	return f, nil
}

// Regular returns the file on disk and its size, or nil for a pipe or the like.
func (f *File) Regular() (*os.File, int64) {
	if file, ok := f.Closer.(*os.File); ok {
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
			return file, info.Size()
		}
	}
	return nil, 0
}

// UTF8 reports whether text that starts with head needs no decoding, and the
// length of its byte-order mark.
func UTF8(head []byte) (mark int, ok bool) {
	head = head[:min(len(head), 4)]
	text := bytes.TrimPrefix(head, []byte(byteOrderMark))
	return len(head) - len(text), bytes.Equal(textfile.Decode(head), text)
}

// Bytes reads the whole file as it is.
func (f *File) Bytes() ([]byte, error) {
	if len(f.Head) < HeadBytes {
		return f.Head, nil
	}
	data, err := io.ReadAll(io.LimitReader(f, MaxBytes+1))
	if len(data) > MaxBytes {
		return nil, fmt.Errorf("%s is larger than %d MiB", f.Path, MaxBytes>>20)
	}
	return data, err
}

// Read returns the contents of a file, or of standard input.
func Read(path string) ([]byte, error) {
	f, err := Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return f.Bytes()
}

// Load reads and parses a file, and names it in any error.
func Load[T any](path string, parse func([]byte) (T, error)) (v T, err error) {
	data, err := Read(path)
	if err != nil {
		return v, err
	}
	if v, err = parse(data); err != nil {
		err = fmt.Errorf("%s: %w", path, err)
	}
	return v, err
}
