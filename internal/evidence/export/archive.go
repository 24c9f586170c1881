package export

import (
	"archive/zip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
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

// encrypted is a flag of a file in a ZIP file.
const encrypted = 1

var numberedFile = regexp.MustCompile(`^(entries|context|log-keys)/(\d{12})(\.scitt|\.tlog-proof|\.keys\.json)$`)

var fixedFiles = []string{manifestFile, readmeFile, checkpointFile, indexFile}

// An archive is the files of what may be a bundle, zipped or not.
type archive struct {
	files map[string]file
	// numbers holds those of each directory's statements, in order.
	numbers map[string][]uint64
}

type file struct {
	size  uint64
	plain bool
	open  func() (io.ReadCloser, error)
}

func newArchive() *archive {
	return &archive{files: map[string]file{}, numbers: map[string][]uint64{}}
}

// add takes a file, unless it is one that desktops and their archivers leave behind.
func (a *archive) add(name string, f file) error {
	if _, twice := a.files[name]; twice {
		return fmt.Errorf("it has two files named %s", textfile.Quote(name))
	}
	if len(a.files) == maxFiles {
		return fmt.Errorf("it has more than %d files", maxFiles)
	}
	if !isLitter(name) {
		a.files[name] = f
	}
	return nil
}

func isLitter(name string) bool {
	base := path.Base(name)
	return strings.HasPrefix(base, "._") || slices.Contains([]string{".DS_Store", "Thumbs.db", "desktop.ini"}, base)
}

func (a *archive) has(name string) bool { return a.files[name].open != nil }

// openZIP reads a ZIP file's directory. It unpacks nothing. A bundle that was
// unzipped and zipped again may have come to lie in a folder.
func openZIP(r io.ReaderAt, size int64) (*archive, error) {
	z, err := zip.NewReader(r, size)
	if err != nil {
		return nil, fmt.Errorf("it is not a whole ZIP file: %w", err)
	}
	nameOf := func(f *zip.File) string { return strings.ReplaceAll(f.Name, `\`, "/") } // as PowerShell writes it
	folder := ""
	if i := slices.IndexFunc(z.File, func(f *zip.File) bool { return path.Base(nameOf(f)) == manifestFile }); i >= 0 {
		folder, _ = path.Split(nameOf(z.File[i]))
	}
	a := newArchive()
	room := maxInflation*uint64(size) + input.MaxBytes
	for _, f := range z.File {
		if f.UncompressedSize64 > room {
			return nil, fmt.Errorf("it would unpack to more than %d times its size", maxInflation)
		}
		room -= f.UncompressedSize64
		name, inside := strings.CutPrefix(nameOf(f), folder)
		switch {
		case strings.HasSuffix(nameOf(f), "/") && f.UncompressedSize64 == 0: // other programs list directories
		case !inside && !isLitter(name):
			return nil, errForeign(name)
		case f.Method != zip.Store && f.Method != zip.Deflate, f.Flags&encrypted != 0:
			return nil, uncheckable{errors.New("the ZIP file is encrypted, or packed in an unusual way\nhint: unzip it, and give the directory")}
		default:
			if err := a.add(name, file{f.UncompressedSize64, f.Mode()&fs.ModeType == 0, f.Open}); err != nil {
				return nil, err
			}
		}
	}
	return a, nil
}

// IsDir reports whether a directory is meant to be an unzipped bundle, however
// damaged.
func IsDir(dir string) bool {
	return isMarked(func(name string) bool {
		_, err := os.Lstat(filepath.Join(dir, name))
		return err == nil
	})
}

// isMarked reports whether two of the three files that tell a bundle are there.
func isMarked(has func(name string) bool) bool {
	marks := 0
	for _, name := range []string{manifestFile, checkpointFile, indexFile} {
		if has(name) {
			marks++
		}
	}
	return marks >= 2
}

// openDir lists an unzipped bundle. People keep other things beside one, so only
// the bundle's own folders must hold nothing else.
func openDir(dir string) (*archive, error) {
	a := newArchive()
	return a, fs.WalkDir(os.DirFS(dir), ".", func(name string, d fs.DirEntry, err error) error {
		top, _, _ := strings.Cut(name, "/")
		onDisk := filepath.Join(dir, filepath.FromSlash(name))
		switch {
		case err != nil:
			return uncheckable{fmt.Errorf("%s: %w", dir, err)}
		case name == ".":
			return nil
		case !Owns(top):
			if d.IsDir() {
				return fs.SkipDir
			}
			return nil
		case d.IsDir():
			return nil
		}
		// A file that cannot be opened says nothing against the bundle.
		info, err := d.Info()
		if err == nil && info.Mode().IsRegular() {
			var f *os.File
			if f, err = os.Open(onDisk); err == nil {
				err = f.Close()
			}
		}
		if err != nil {
			return uncheckable{err}
		}
		return a.add(name, file{uint64(info.Size()), info.Mode().IsRegular(), func() (io.ReadCloser, error) { return os.Open(onDisk) }})
	})
}

func errForeign(name string) error {
	return fmt.Errorf("the file %s does not belong in a bundle", textfile.Quote(name))
}

// checkFiles wants every file of this version of the format, and no other.
func (a *archive) checkFiles() error {
	required := slices.Clone(fixedFiles)
	for name, f := range a.files {
		match := numberedFile.FindStringSubmatch(name)
		switch {
		case match == nil && !slices.Contains(fixedFiles, name), match != nil && match[1] == rotationsDir && match[3] != statementSuffix:
			return errForeign(name)
		case !f.plain:
			return fmt.Errorf("%s is not a plain file", name)
		case f.size > limitOf(name):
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
		if !a.has(name) {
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

func (a *archive) read(name string) ([]byte, error) {
	f := a.files[name]
	if !f.plain || f.size > limitOf(name) {
		return nil, fmt.Errorf("%s is missing or too large", name)
	}
	r, err := f.open()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	data, err := io.ReadAll(io.LimitReader(r, int64(f.size)+1))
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
