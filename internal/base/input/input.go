// Package input reads the files that users name: statements, and receipts one
// to a file, as JSON Lines or as a JSON array.
package input

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"strings"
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

// Paths yields each path, and for a directory the files below it in order of
// name, leaving out hidden ones.
func Paths(paths []string) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		for _, root := range paths {
			if info, err := os.Stat(root); root == Stdin || err != nil || !info.IsDir() {
				if !yield(root, nil) { // opening it will tell of any error
					return
				}
				continue
			}
			stopped, found := false, false
			_ = fs.WalkDir(os.DirFS(root), ".", func(name string, d fs.DirEntry, err error) error {
				hidden := name != "." && strings.HasPrefix(d.Name(), ".")
				if hidden && d.IsDir() {
					return fs.SkipDir
				}
				if err != nil || !hidden && (d.Type().IsRegular() || d.Type() == fs.ModeSymlink) {
					if found, stopped = true, !yield(filepath.Join(root, name), err); stopped {
						return fs.SkipAll
					}
				}
				return nil
			})
			if stopped || !found && !yield(root, fmt.Errorf("the directory %s holds no files", root)) {
				return
			}
		}
	}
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

// Files opens what [Paths] yields. With an error, the File has only its Path.
func Files(paths []string) iter.Seq2[*File, error] {
	return func(yield func(*File, error) bool) {
		for path, err := range Paths(paths) {
			var f *File
			if err == nil {
				f, err = Open(path)
			}
			if !yield(cmp.Or(f, &File{Path: path}), err) {
				return
			}
		}
	}
}
