package instance

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"

	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/internal/storage"
	"github.com/scittd/scittd/internal/storage/sqlite"
	"github.com/scittd/scittd/pkg/scitt"
)

// ErrWouldFork reports a copy of a log that lacks something that the log signed.
var ErrWouldFork = errors.New("signing on it would fork the log")

// A sighting is a head that the log is known to have signed.
type sighting struct {
	scitt.Checkpoint
	source string
}

// checkCopy rehashes every entry of a store, and returns its newest head
// provided that they give that head's root and the root of every sighting.
func checkCopy(ctx context.Context, store storage.Store, sightings ...sighting) (*scitt.Trust, *log.Head, error) {
	trust, head, err := published(ctx, store)
	if err != nil {
		return nil, nil, err
	}
	tree, _ := row.NewTree(0, nil) // an empty edge fits an empty tree
	for e, err := range row.Walk(ctx, store, row.Range{To: head.Size, Limit: 2048}) {
		if err != nil {
			return nil, nil, err
		}
		if e.Index != tree.End() || !bytes.Equal(row.Grow(tree, e.ID), e.Nodes) || e.ErasedBy == 0 && sha256.Sum256(e.Statement) != e.ID {
			return nil, nil, fmt.Errorf("%w: entry %d is altered, or the one before it is missing", row.ErrIntegrity, e.Index)
		}
		for _, s := range sightings {
			if s.Size != tree.End() {
				continue
			}
			if root, _ := tree.GetRootHash(nil); !bytes.Equal(root, s.Root[:]) {
				return nil, nil, fmt.Errorf("it holds another history than %s: %w", s.source, ErrWouldFork)
			}
		}
	}
	for _, s := range sightings {
		if s.Size > head.Size {
			return nil, nil, fmt.Errorf("it has %d entries, but %s shows %d: %w", head.Size, s.source, s.Size, ErrWouldFork)
		}
	}
	return trust, head, nil
}

// marked returns the newest head that the replica has known.
func (c Config) marked() (sighting, error) {
	known, err := log.ReadMark(c.MarkPath())
	return sighting{known, c.MarkPath()}, err
}

// Backup copies a SQLite log, which may be running, to a new file, and checks
// the copy. It returns the copy's newest head.
func (c Config) Backup(ctx context.Context, path string) (scitt.Checkpoint, error) {
	if _, err := os.Stat(c.SQLitePath()); err != nil {
		return scitt.Checkpoint{}, c.noLog()
	}
	mark, err := c.marked()
	if err != nil {
		return scitt.Checkpoint{}, err
	}
	if err := sqlite.Snapshot(ctx, c.SQLitePath(), path); err != nil {
		return scitt.Checkpoint{}, err
	}
	var head *log.Head
	copied, err := sqlite.Open(ctx, path, true)
	if err == nil {
		_, head, err = checkCopy(ctx, copied, mark)
		err = errors.Join(err, copied.Close())
	}
	if err != nil {
		return scitt.Checkpoint{}, errors.Join(fmt.Errorf("%s was not backed up: %w", c.Database(), err), os.Remove(path))
	}
	return head.Checkpoint, nil
}

// A Restored is the outcome of a restore.
type Restored struct {
	scitt.Checkpoint
	// Confirmed is the size of the largest head that the backup was held against.
	Confirmed uint64
	// Kept is where the former database now is, if there was one.
	Kept string
}

// Restore makes a backup the SQLite log of a data directory. The backup must
// hold all that the log is known to have signed: by the directory's mark, by
// the database that is there, and by the signed checkpoints given, by name.
func (c Config) Restore(ctx context.Context, path string, checkpoints map[string][]byte) (r Restored, err error) {
	if err := os.MkdirAll(c.DataDir, 0o700); err != nil {
		return r, err
	}
	claim, err := sqlite.NewClaim(c.SQLitePath())
	if err != nil {
		return r, err
	}
	defer claim.Release()
	defer claim.Unstage()
	sightings, err := c.sightings(ctx, checkpoints)
	if err != nil {
		return r, err
	}
	staged, err := claim.Stage(ctx, path)
	if err != nil {
		return r, fmt.Errorf("%s was not restored: %w", path, err)
	}
	trust, head, err := checkCopy(ctx, staged, sightings...)
	if err == nil {
		err = c.keysContinue(trust)
	}
	if err := errors.Join(err, staged.Close()); err != nil {
		return r, fmt.Errorf("%s was not restored: %w", path, err)
	}
	r.Checkpoint = head.Checkpoint
	for _, s := range sightings {
		r.Confirmed = max(r.Confirmed, s.Size)
	}
	r.Kept, err = claim.Install()
	return r, err
}

// sightings gathers what a restore must not fall behind.
func (c Config) sightings(ctx context.Context, checkpoints map[string][]byte) ([]sighting, error) {
	mark, err := c.marked()
	if err != nil {
		return nil, err
	}
	all := []sighting{mark}
	for name, signed := range checkpoints {
		checkpoint, err := scitt.ParseCheckpoint(signed)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
		all = append(all, sighting{checkpoint, name})
	}
	// A database that is missing or damaged, as is likely here, shows nothing.
	if present, err := sqlite.Open(ctx, c.SQLitePath(), true); err == nil {
		defer present.Close()
		if move, _ := present.Moved(ctx); move.Err() != nil {
			return nil, move.Err()
		}
		stored, _ := present.Head(ctx)
		if head, err := row.ParseHead(stored); err == nil {
			all = append(all, sighting{head.Checkpoint, c.SQLitePath()})
		}
	}
	return all, ctx.Err()
}

// keysContinue refuses a log that the key directory, if it holds keys, is not for.
func (c Config) keysContinue(trust *scitt.Trust) error {
	keys, err := keyDir(c.Keys()).load()
	if err != nil || len(keys) == 0 {
		return err
	}
	for _, k := range keys {
		if k.Public().Equal(trust.Keys[len(trust.Keys)-1]) {
			return nil
		}
	}
	return fmt.Errorf("the newest keys of its log, %s, are not in %s; check --key-dir", trust.Origin, c.Keys())
}
