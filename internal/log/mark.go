package log

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"
	"time"

	"github.com/scittd/scittd/internal/base/durable"
	"github.com/scittd/scittd/pkg/scitt"
)

// markFormat has a fixed length within one disk sector, so that overwriting it
// is atomic. Its first line gives its version.
const markFormat = "scittd newest head v1\n%020d\n%s\n"

// syncEvery is how far a power cut can set the mark back.
const syncEvery = 200 * time.Millisecond

// A mark is a file that holds the newest head that a replica knows. A nil mark
// keeps nothing.
//
// It is written before anyone is told of the head, so it survives the death of
// the process. It is synced off the write path: a second sync for every batch
// would double a lone client's wait.
type mark struct {
	file    *os.File
	dirty   chan struct{}
	stop    chan struct{}
	syncing sync.WaitGroup
}

func formatMark(c scitt.Checkpoint) []byte { return fmt.Appendf(nil, markFormat, c.Size, c.Root) }

func parseMark(data []byte) (c scitt.Checkpoint, err error) {
	var root string
	if _, err = fmt.Sscanf(string(data), markFormat, &c.Size, &root); err == nil {
		c.Root, err = scitt.ParseHash(root)
	}
	return c, err
}

// ReadMark returns the head in a mark file, or a head of size 0 if there is no file.
func ReadMark(path string) (scitt.Checkpoint, error) {
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return scitt.Checkpoint{}, nil
	} else if err != nil {
		return scitt.Checkpoint{}, err
	}
	c, err := parseMark(data)
	if err != nil {
		return c, fmt.Errorf("%s is damaged or from a newer scittd; if you are sure that the database has lost nothing, remove it: %w", path, err)
	}
	return c, nil
}

func openMark(path string) (*mark, scitt.Checkpoint, error) {
	if path == "" {
		return nil, scitt.Checkpoint{}, nil
	}
	c, err := ReadMark(path)
	if err != nil {
		return nil, c, err
	}
	if c.Size == 0 {
		if err := durable.Create(path, formatMark(c), 0o600); err != nil && !errors.Is(err, fs.ErrExist) {
			return nil, c, err
		}
	}
	m := &mark{dirty: make(chan struct{}, 1), stop: make(chan struct{})}
	if m.file, err = os.OpenFile(path, os.O_RDWR, 0); err != nil {
		return nil, c, err
	}
	m.syncing.Go(m.keepSynced)
	return m, c, nil
}

func (m *mark) write(c scitt.Checkpoint) error {
	if m == nil {
		return nil
	}
	text := formatMark(c)
	// A command such as rotate-key shares the file with the running service, and
	// must not set it back. Sizes have a fixed width, so they compare as text.
	current := make([]byte, len(text))
	if _, err := m.file.ReadAt(current, 0); err == nil && bytes.Compare(current, text) >= 0 {
		return nil
	}
	_, err := m.file.WriteAt(text, 0)
	select {
	case m.dirty <- struct{}{}:
	default:
	}
	return err
}

func (m *mark) keepSynced() {
	for {
		select {
		case <-m.dirty:
			_ = m.file.Sync() // tried again after the next write, and reported by close
		case <-m.stop:
			return
		}
		select {
		case <-time.After(syncEvery):
		case <-m.stop:
			return
		}
	}
}

func (m *mark) close() error {
	if m == nil {
		return nil
	}
	close(m.stop)
	m.syncing.Wait()
	return errors.Join(m.file.Sync(), m.file.Close())
}
