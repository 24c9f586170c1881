package export

import (
	"io"
	"iter"
	"slices"
)

// Contents are the files of a bundle, unverified.
type Contents struct{ *archive }

// OpenZIP lists a ZIP file. It unpacks nothing.
func OpenZIP(r io.ReaderAt, size int64) (Contents, error) {
	a, err := openZIP(r, size)
	return Contents{a}, err
}

// OpenDir lists an unzipped bundle.
func OpenDir(dir string) (Contents, error) {
	a, err := openDir(dir)
	return Contents{a}, err
}

// IsBundle reports whether the files are meant to be a bundle, however damaged.
func (c Contents) IsBundle() bool { return isMarked(c.has) }

// Owns reports whether a name at the top of an unzipped bundle is part of it.
func Owns(name string) bool {
	return slices.Contains(fixedFiles, name) || slices.Contains([]string{entriesDir, contextDir, rotationsDir}, name)
}

// Entries yields the name of each entry's statement, in the log's order, and what reads it.
func (c Contents) Entries() iter.Seq2[string, func() ([]byte, error)] {
	var names []string
	for name := range c.files {
		if match := numberedFile.FindStringSubmatch(name); match != nil && match[1] == entriesDir && match[3] == statementSuffix {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return func(yield func(string, func() ([]byte, error)) bool) {
		for _, name := range names {
			if !yield(name, func() ([]byte, error) { return c.read(name) }) {
				return
			}
		}
	}
}
