package input

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"

	"github.com/scittd/scittd/internal/base/durable"
	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/base/textfile"
)

const (
	space         = " \t\r\n"
	byteOrderMark = "\ufeff"
)

// Last returns the last document of a file, or nil if it has none.
func Last(path string) ([]byte, error) {
	f, err := Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return lastDocument(f)
}

func lastDocument(r io.Reader) (last []byte, _ error) {
	for doc := range Documents(r) {
		if doc.Err != nil {
			return nil, fmt.Errorf("line %d: %w", doc.Line, doc.Err)
		}
		last = doc.Data
	}
	return last, nil
}

// Append adds to a file, which it may create, the document that next makes from
// the file's last one or from nil. Processes take turns, by locking a hidden
// file beside it. An array stays an array, and UTF-16 becomes UTF-8.
func Append(ctx context.Context, path string, next func(last []byte) ([]byte, error)) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target // all its names must share one lock
	}
	lock := flock.New(filepath.Join(filepath.Dir(path), "."+filepath.Base(path)+".lock"), flock.SetPermissions(0o644))
	if _, err := lock.TryLockContext(ctx, 5*time.Millisecond); err != nil {
		return err
	}
	defer lock.Close()

	f, err := os.OpenFile(path, os.O_RDWR, 0)
	if errors.Is(err, fs.ErrNotExist) {
		first, err := next(nil)
		if err != nil {
			return err
		}
		return durable.Create(path, append(first, '\n'), 0o644)
	} else if err != nil {
		return err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return err
	}
	head, tail := make([]byte, min(info.Size(), 4)), make([]byte, min(info.Size(), HeadBytes))
	_, headErr := f.ReadAt(head, 0)
	_, tailErr := f.ReadAt(tail, info.Size()-int64(len(tail)))
	if err := errors.Join(headErr, tailErr); err != nil {
		return err
	}
	_, isUTF8 := UTF8(head)
	if line := lastLine(tail); isUTF8 && line != nil {
		return appendLine(f, info.Size(), !bytes.HasSuffix(tail, []byte("\n")), line, next)
	}
	text, err := io.ReadAll(textfile.NewReader(f))
	if err := errors.Join(err, f.Close()); err != nil {
		return err
	}
	if text, err = extend(text, next); err != nil {
		return err
	}
	return durable.Replace(path, text, info.Mode().Perm())
}

// lastLine returns the last line of a file's tail if it is one whole object, as
// in JSON Lines. Then the length of the file costs nothing.
func lastLine(tail []byte) []byte {
	tail = bytes.TrimRight(tail, space)
	start := bytes.LastIndexAny(tail, "\r\n") + 1
	before := bytes.TrimRight(tail[:start], space)
	if v, err := jsontree.Parse(tail[start:]); err != nil || v.Kind != jsontree.Object || !bytes.HasSuffix(before, []byte("}")) {
		return nil
	}
	return tail[start:]
}

func appendLine(f *os.File, size int64, endLine bool, last []byte, next func([]byte) ([]byte, error)) error {
	line, err := next(last)
	if err != nil {
		return err
	}
	if endLine {
		line = append([]byte("\n"), line...)
	}
	if _, err = f.WriteAt(append(line, '\n'), size); err == nil {
		err = f.Sync()
	}
	if err != nil {
		return errors.Join(err, f.Truncate(size))
	}
	return nil
}

// extend returns text, in any layout, with the next document added.
func extend(text []byte, next func([]byte) ([]byte, error)) ([]byte, error) {
	last, err := lastDocument(bytes.NewReader(text))
	if err != nil {
		return nil, err
	}
	doc, err := next(last)
	if err != nil {
		return nil, err
	}
	text, inArray := bytes.CutSuffix(bytes.TrimRight(text, space), []byte("]"))
	text = bytes.TrimRight(text, space+",")
	switch {
	case inArray && last != nil:
		return fmt.Appendf(text, ",\n%s\n]\n", doc), nil
	case inArray:
		return fmt.Appendf(text, "\n%s\n]\n", doc), nil
	case last != nil:
		text = append(text, '\n')
	}
	return fmt.Appendf(text, "%s\n", doc), nil
}
