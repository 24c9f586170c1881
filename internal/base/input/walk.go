package input

import (
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"strings"
)

// An Entry is a path that was named, or that lies below one.
type Entry struct {
	Path string
	// Found says that it was not named, but found in a directory.
	Found bool
	Dir   bool
}

// Walk visits each path, and all that is below it in order of name, leaving out
// what is hidden. As for [fs.WalkDir], visit may return [fs.SkipDir] or [fs.SkipAll].
func Walk(paths []string, visit func(Entry, error) error) {
	stopped := false
	for _, root := range paths {
		files := 0
		tell := func(e Entry, err error) error {
			next := visit(e, err)
			if stopped = errors.Is(next, fs.SkipAll); !e.Dir {
				files++
			}
			return next
		}
		if info, err := os.Stat(root); root == Stdin || err != nil || !info.IsDir() {
			_ = tell(Entry{Path: root}, nil) // opening it will tell of any error
		} else {
			_ = fs.WalkDir(os.DirFS(root), ".", func(name string, d fs.DirEntry, err error) error {
				e := Entry{Path: filepath.Join(root, name), Found: name != ".", Dir: err == nil && d.IsDir()}
				switch hidden := e.Found && strings.HasPrefix(d.Name(), "."); {
				case hidden && d.IsDir():
					return fs.SkipDir
				case hidden:
					return nil
				case err != nil || e.Dir || d.Type().IsRegular():
					return tell(e, err)
				case d.Type() == fs.ModeSymlink:
					return tell(e, linksToFile(e.Path))
				}
				return nil
			})
		}
		if files == 0 && !stopped {
			_ = tell(Entry{Path: root}, fmt.Errorf("the directory %s holds no files", root))
		}
		if stopped {
			return
		}
	}
}

// linksToFile keeps a walk from waiting on a pipe, and from going round in circles.
func linksToFile(path string) error {
	info, err := os.Stat(path)
	if err == nil && !info.Mode().IsRegular() {
		err = fmt.Errorf("%s is a link, and not to a file\nhint: name it by itself to have it read", path)
	}
	return err
}

// Paths yields the files that [Walk] visits.
func Paths(paths []string) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		Walk(paths, func(e Entry, err error) error {
			if !e.Dir && !yield(e.Path, err) {
				return fs.SkipAll
			}
			return nil
		})
	}
}
