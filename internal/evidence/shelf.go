package evidence

import (
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"sync"

	"github.com/scittd/scittd/internal/base/input"
)

// A shelf keeps documents for later at a few bytes each. One from a plain file
// stays there and is read again. Others go to memory, and then to a temporary file.
type shelf struct {
	mu    sync.Mutex
	files []shelvedFile
	// open is the file that was read last.
	open  *os.File
	spool spool
}

type shelvedFile struct {
	path string
	origin
}

// A slot finds a document on its shelf.
type slot struct {
	offset                     int64
	file, line, size, checksum uint32
}

func (s *shelf) put(d Document) (slot, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if file := (shelvedFile{d.Path, d.origin}); len(s.files) == 0 || s.files[len(s.files)-1] != file {
		s.files = append(s.files, file)
	}
	at := slot{d.Offset, uint32(len(s.files) - 1), uint32(d.Line), uint32(len(d.Data)), crc32.ChecksumIEEE(d.Data)}
	if d.onDisk {
		return at, nil
	}
	at.offset = s.spool.size()
	return at, s.spool.write(d.Data)
}

// get is safe for concurrent use.
func (s *shelf) get(at slot) Document {
	s.mu.Lock()
	defer s.mu.Unlock()
	file := s.files[at.file]
	d := Document{Path: file.path, Document: input.Document{Data: make([]byte, at.size), Line: int(at.line)}, origin: file.origin}
	if file.onDisk {
		d.Err = s.reread(file.path, d.Data, at.offset)
	} else {
		d.Err = s.spool.read(d.Data, at.offset)
	}
	if d.Err == nil && crc32.ChecksumIEEE(d.Data) != at.checksum {
		d.Err = errors.New("its text is another")
	}
	if d.Err != nil {
		d.Data, d.Err = nil, fmt.Errorf("the file changed while it was read, so try again: %w", d.Err)
	}
	return d
}

func (s *shelf) reread(path string, data []byte, offset int64) (err error) {
	if s.open == nil || s.open.Name() != path {
		_ = s.open.Close() // it was only read, or is nil
		if s.open, err = os.Open(path); err != nil {
			return err
		}
	}
	_, err = s.open.ReadAt(data, offset)
	return err
}

func (s *shelf) close() {
	_ = s.open.Close()
	if f := s.spool.file; f != nil {
		_, _ = f.Close(), os.Remove(f.Name()) // for systems that cannot remove an open file
	}
}

// spoolBytes is how much a spool holds in memory.
const spoolBytes = 2 << 20

// A spool is a file's bytes, and then a buffer's. No document is part of both.
type spool struct {
	file    *os.File
	written int64
	buffer  []byte
	// fileless says that no temporary file could be made, so that memory must do.
	fileless bool
}

func (s *spool) size() int64 { return s.written + int64(len(s.buffer)) }

func (s *spool) write(data []byte) (err error) {
	if s.buffer = append(s.buffer, data...); len(s.buffer) < spoolBytes || s.fileless {
		return nil
	}
	if s.file == nil {
		s.file, _ = os.CreateTemp("", "scitt-spool-")
		if s.fileless = s.file == nil; s.fileless {
			return nil
		}
		_ = os.Remove(s.file.Name()) // so that nothing is left, however the program ends
	}
	if _, err = s.file.WriteAt(s.buffer, s.written); err != nil {
		return fmt.Errorf("%w\nhint: set TMPDIR to a directory with room for the receipts", err)
	}
	s.written, s.buffer = s.size(), s.buffer[:0]
	return nil
}

func (s *spool) read(data []byte, offset int64) (err error) {
	if offset >= s.written {
		copy(data, s.buffer[offset-s.written:])
	} else {
		_, err = s.file.ReadAt(data, offset)
	}
	return err
}
