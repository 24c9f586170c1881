package audit

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/gob"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync/atomic"
	"time"

	"github.com/transparency-dev/merkle/compact"

	"github.com/scittd/scittd/internal/base/durable"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/pkg/scitt"
)

// A state is all that the replay remembers of the entries so far. A state file
// is stateStart, the gob of the exported fields, and the SHA-256 of both.
type state struct {
	// Size and Edge are the tree, as of the last save.
	Size uint64
	Edge [][]byte
	// Head is the last one checked, and Time that of the last entry.
	Head scitt.Checkpoint
	Time time.Time
	// Announcements are entry 0 and the key rotations. Policy is in force.
	Announcements [][]byte
	Policy        []byte
	PolicyIndex   uint64

	// First has the first entry of each receipt, and of each other statement by
	// its ID.
	First     map[row.Key]uint64
	Handovers map[uint64]handover
	Reserved  map[uint64]bool
	// Erased maps entries to their erasures. Due has those, by ID, whose erasure
	// is still to come.
	Erased map[uint64]uint64
	Due    map[scitt.Hash]uint64

	Uncompared []replayed
	Cursors    map[row.Key]string
	Counts     Counts

	// A file by the first release lacks the rest, which then covers only the
	// entries from StandingsFrom on. That is never 0 in a file that has it.
	StandingsFrom uint64
	Standings     map[uint64]policy.Standing
	Lines         map[chainName]policy.Line
	// Malleable has the IDs of the entries that have ECDSA signatures, or are erased.
	Malleable map[row.Key]bool
	Warnings  []Warning

	tree *compact.Range
	era  atomic.Pointer[era]
}

const (
	stateStart = "scittd audit state 1\n"
	saveEvery  = 15 * time.Second
)

func (a *auditor) save() error {
	if a.StatePath == "" || a.tree.End() == 0 {
		return nil
	}
	start := time.Now()
	a.Size, a.Edge, a.StandingsFrom = a.tree.End(), a.tree.Hashes(), max(a.StandingsFrom, 1)
	file := bytes.NewBufferString(stateStart)
	if err := gob.NewEncoder(file).Encode(a.state); err != nil {
		return err
	}
	sum := sha256.Sum256(file.Bytes())
	err := durable.Replace(a.StatePath, append(file.Bytes(), sum[:]...), 0o600)
	// The state grows with the log, and saving must stay a small part of the work.
	a.nextSave = time.Now().Add(max(saveEvery, 30*time.Since(start)))
	return err
}

func newState() *state {
	s := &state{
		First: map[row.Key]uint64{}, Handovers: map[uint64]handover{}, Reserved: map[uint64]bool{},
		Erased: map[uint64]uint64{}, Due: map[scitt.Hash]uint64{}, Cursors: map[row.Key]string{},
		Standings: map[uint64]policy.Standing{}, Lines: map[chainName]policy.Line{}, Malleable: map[row.Key]bool{},
	}
	s.tree, _ = row.NewTree(0, nil) // the empty tree has no edge to get wrong
	return s
}

func parseState(data []byte) (_ *state, err error) {
	end := len(data) - sha256.Size
	if end < len(stateStart) || !bytes.HasPrefix(data, []byte(stateStart)) {
		return nil, errors.New("it is not the state of an audit by this release")
	}
	s := newState()
	if sha256.Sum256(data[:end]) != [sha256.Size]byte(data[end:]) || gob.NewDecoder(bytes.NewReader(data[len(stateStart):end])).Decode(s) != nil || len(s.Announcements) == 0 {
		return nil, errors.New("it is damaged")
	}
	s.StandingsFrom = cmp.Or(s.StandingsFrom, s.Size)
	if s.tree, err = row.NewTree(s.Size, s.Edge); err != nil {
		return nil, err
	}
	var e *era
	for _, data := range s.Announcements {
		announcement, err := scitt.ParseStatement(data)
		if err == nil {
			e, err = announce(e, announcement)
		}
		if err != nil {
			return nil, err
		}
	}
	statement, err := scitt.ParseStatement(s.Policy)
	if err != nil {
		return nil, err
	}
	p, err := policy.FromStatement(statement)
	s.era.Store(newEra(p, s.PolicyIndex, e.trust))
	return s, err
}

// resume loads the state, if there is one and it is of this log.
func (a *auditor) resume(ctx context.Context) error {
	data, err := os.ReadFile(a.StatePath)
	if a.StatePath == "" || errors.Is(err, fs.ErrNotExist) {
		a.state = newState()
		return nil
	} else if err != nil {
		return err
	}
	unusable := func(err error) error {
		return fmt.Errorf("%s: %w\nhint: give --state a new file, to audit from the start", a.StatePath, err)
	}
	if a.state, err = parseState(data); errors.Is(err, policy.ErrVersion) {
		return fmt.Errorf("%s: %w", a.StatePath, err)
	} else if err != nil {
		return unusable(err)
	}
	p, err := a.source.read(ctx, 0, 1)
	if err != nil {
		return err
	}
	if id := sha256.Sum256(a.Announcements[0]); len(p.Entries) == 0 || !bytes.Equal(p.Entries[0].ID, id[:]) {
		return unusable(fmt.Errorf("it is the state of another log, %s, whose entry 0 is %x", a.Head.Origin, id))
	}
	return a.checkLastHead(ctx)
}

// checkLastHead only names a fork for what it is. The replay goes on from its
// own tree, so no other history could pass.
func (a *auditor) checkLastHead(ctx context.Context) error {
	p, err := a.source.read(ctx, max(a.Head.Size, 1)-1, 1)
	if err != nil || len(p.Heads) == 0 {
		return err // a rollback shows in the newest head
	}
	if c, err := scitt.ParseCheckpoint(p.Heads[0].Checkpoint); err == nil && c.Size == a.Head.Size && c != a.Head {
		return forked(a.Head)
	}
	return nil
}
