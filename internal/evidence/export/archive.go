package export

import (
	"archive/zip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/base/textfile"
)

// Bounds of a bundle, which are checked before anything is unpacked.
const (
	maxFiles      = 4 * MaxEntries
	maxSmallBytes = 1 << 20 // of any file but a statement and the index
	maxInflation  = 50      // of the whole, beyond the size of one statement
)

var numberedFile = regexp.MustCompile(`^(entries|context|log-keys)/(\d{12})(\.scitt|\.tlog-proof|\.keys\.json)$`)

// An archive is a ZIP file that has the shape of a bundle.
type archive struct {
	files map[string]*zip.File
	// numbers holds those of each directory's statements, in order.
	numbers map[string][]uint64
}

// openArchive reads a ZIP file's directory. It unpacks nothing.
func openArchive(r io.ReaderAt, size int64) (*archive, error) {
	z, err := zip.NewReader(r, size)
	if err != nil {
		return nil, fmt.Errorf("it is not a whole ZIP file: %w", err)
	}
	if len(z.File) > maxFiles {
		return nil, fmt.Errorf("it has more than %d files", maxFiles)
	}
	a := &archive{files: map[string]*zip.File{}, numbers: map[string][]uint64{}}
	room := maxInflation*uint64(size) + input.MaxBytes
	for _, f := range z.File {
		if a.files[f.Name] != nil {
			return nil, fmt.Errorf("it has two files named %s", textfile.Quote(f.Name))
		}
		if f.UncompressedSize64 > room {
			return nil, fmt.Errorf("it would unpack to more than %d times its size", maxInflation)
		}
		a.files[f.Name], room = f, room-f.UncompressedSize64
	}
	return a, nil
}

// checkFiles wants every file of this version of the format, and no other.
func (a *archive) checkFiles() error {
	required := []string{manifestFile, readmeFile, checkpointFile, indexFile}
	fixed := slices.Clone(required)
	for name, f := range a.files {
		match := numberedFile.FindStringSubmatch(name)
		switch {
		case slices.Contains([]string{entriesDir + "/", contextDir + "/", rotationsDir + "/"}, name) && f.UncompressedSize64 == 0:
			continue // other programs list directories
		case match == nil && !slices.Contains(fixed, name), match != nil && match[1] == rotationsDir && match[3] != statementSuffix:
			return fmt.Errorf("the file %s does not belong in a bundle", textfile.Quote(name))
		case f.Mode()&fs.ModeType != 0:
			return fmt.Errorf("%s is not a plain file", name)
		case f.UncompressedSize64 > limitOf(name):
			return fmt.Errorf("%s is larger than %d MiB", name, limitOf(name)>>20)
		case match == nil:
			continue
		}
		dir := match[1]
		n, _ := strconv.ParseUint(match[2], 10, 64) // twelve digits
		if match[3] != statementSuffix {
			required = append(required, stem(dir, n)+statementSuffix)
		} else if a.numbers[dir] = append(a.numbers[dir], n); dir != rotationsDir {
			required = append(required, stem(dir, n)+proofSuffix)
		}
	}
	for _, numbers := range a.numbers {
		slices.Sort(numbers)
	}
	for _, name := range required {
		if a.files[name] == nil {
			return fmt.Errorf("%s is missing", name)
		}
	}
	return nil
}

func limitOf(name string) uint64 {
	switch {
	case name == indexFile:
		return 1 << 40 // it is never held, and is read only as far as it is right
	case strings.HasSuffix(name, statementSuffix):
		return input.MaxBytes
	}
	return maxSmallBytes
}

// read unpacks a file. Package zip refuses one that is longer than it claims.
func (a *archive) read(name string) ([]byte, error) {
	f := a.files[name]
	if f == nil || f.UncompressedSize64 > limitOf(name) {
		return nil, fmt.Errorf("%s is missing or too large", name)
	}
	r, err := f.Open()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	data, err := io.ReadAll(r)
	if err = errors.Join(err, r.Close()); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return data, nil
}

// parseFile unpacks and parses a file, and names it in any error.
func parseFile[T any](a *archive, name string, parse func([]byte) (T, error)) (v T, _ error) {
	data, err := a.read(name)
	if err != nil {
		return v, err
	}
	if v, err = parse(data); err != nil {
		err = fmt.Errorf("%s: %w", name, err)
	}
	return v, err
}
