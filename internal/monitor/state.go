package monitor

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/gofrs/flock"

	"github.com/scittd/scittd/internal/base/durable"
	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/base/typed"
	"github.com/scittd/scittd/pkg/verify"
)

const stateVersion = 1

// A state is what a monitor keeps between runs, in one file that is replaced whole.
type state struct {
	Version int                `json:"version"`
	Head    *verify.SignedHead `json:"head,omitempty"`
	// Seen is the largest size that each URL has shown.
	Seen map[string]uint64 `json:"seen"`
	// Watched is the index of the first entry that has not been read.
	Watched uint64 `json:"watched"`
	// Reach is how much could be read at the last check.
	Reach       reach   `json:"reach,omitempty"`
	Undelivered []Alert `json:"undelivered,omitempty"`
}

const stateFile = "state.json"

func (m *Monitor) statePath() string { return filepath.Join(m.StateDir, stateFile) }

// ReadCheckpoint returns the signed checkpoint in a monitor's state, which may be
// named by its directory. Any other file is taken to be a checkpoint itself.
func ReadCheckpoint(path string) ([]byte, error) {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		path = filepath.Join(path, stateFile)
	}
	return input.Load(path, func(data []byte) ([]byte, error) {
		if !bytes.HasPrefix(bytes.TrimSpace(textfile.Decode(data)), []byte("{")) {
			return data, nil
		}
		s, err := parseState(data)
		if err != nil {
			return nil, fmt.Errorf("not a checkpoint, and as a monitor's state, %w", err)
		}
		if s.Head == nil {
			return nil, errors.New("this monitor has not seen a head yet")
		}
		return []byte(s.Head.Checkpoint), nil
	})
}

// Open takes the state directory for one monitor, creating it if need be.
func Open(config Config) (*Monitor, error) {
	if config.Webhook != "" {
		u, err := typed.URL(config.Webhook)
		if err != nil {
			return nil, errors.New("the webhook must be an http or https URL")
		}
		config.Webhook = u.String()
	}
	m := &Monitor{Config: config, conditions: map[string]Kind{}, said: map[string]bool{}, lock: flock.New(filepath.Join(config.StateDir, "lock"))}
	if err := m.parseWatches(); err != nil {
		return nil, err
	}
	if err := os.MkdirAll(config.StateDir, 0o700); err != nil {
		return nil, err
	}
	if locked, err := m.lock.TryLock(); err != nil {
		return nil, err
	} else if !locked {
		return nil, fmt.Errorf("another monitor is using %s\nhint: give each monitor its own --state", config.StateDir)
	}
	if err := m.load(); err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w\nhint: give --state a new directory to start afresh, which forgets the head that was trusted", m.statePath(), err), m.Close())
	}
	if m.From != nil && m.state.Head == nil {
		m.state.Watched = *m.From
	}
	m.metrics = newMetrics(config.Metrics)
	return m, nil
}

// Close gives up the state directory.
func (m *Monitor) Close() error { return m.lock.Close() }

func (m *Monitor) load() (err error) {
	m.state = state{Version: stateVersion, Seen: map[string]uint64{}}
	if m.saved, err = os.ReadFile(m.statePath()); errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	if m.state, err = parseState(m.saved); err != nil || m.state.Head == nil {
		return err
	}
	if m.trusted, err = openHead(*m.state.Head, m.Trust); err != nil {
		return fmt.Errorf("it is damaged, or is the state of another log: %w", err)
	}
	return nil
}

func parseState(data []byte) (s state, _ error) {
	if err := json.Unmarshal(textfile.Decode(data), &s); s.Version > stateVersion {
		return s, fmt.Errorf("it has version %d; upgrade this program, which reads version %d", s.Version, stateVersion)
	} else if err != nil || s.Version != stateVersion || s.Seen == nil || s.Head == nil && len(s.Seen) > 0 {
		return s, errors.New("it is damaged")
	}
	return s, nil
}

func (m *Monitor) save() error {
	if m.trusted.Size > 0 {
		m.state.Head = &m.trusted.signed
	}
	data, err := json.Marshal(m.state, json.Deterministic(true), jsontext.AllowInvalidUTF8(true), jsontext.WithIndent("  "))
	if err != nil || bytes.Equal(data, m.saved) {
		return err
	}
	if err := durable.Replace(m.statePath(), data, 0o600); err != nil {
		return err
	}
	m.saved = data
	return nil
}
