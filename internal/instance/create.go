package instance

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/gofrs/flock"

	"github.com/scittd/scittd/internal/base/durable"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/internal/registry"
	"github.com/scittd/scittd/internal/storage"
	"github.com/scittd/scittd/pkg/scitt"
)

// checkNewLog refuses bad settings before anything is written.
func (c Config) checkNewLog() error {
	if c.Origin != "" {
		if err := scitt.CheckOrigin(c.Origin); err != nil {
			return err
		}
	}
	if c.Policy != nil {
		_, err := policy.Parse(c.Policy)
		return err
	}
	return nil
}

// openOrCreateStore sets up a database only if nothing shows that the log exists
// already. A wrong path or an empty database awaiting its restore is left alone.
func (c Config) openOrCreateStore(ctx context.Context) (storage.Store, error) {
	// The mark comes into being after the keys, so it is read before them.
	known, markErr := log.ReadMark(c.MarkPath())
	keys, err := keyDir(c.Keys()).load()
	switch {
	case err != nil || markErr != nil:
		return nil, cmp.Or(err, markErr)
	case len(keys) > 0:
		return c.openExisting(ctx, fmt.Errorf("there are keys for %s in %s, but no log in %s; starting afresh with them would fork that log, so check --database-url or restore the database, or use new directories for a new log", keys[0].Origin, c.Keys(), c.Database()))
	case known.Size > 0:
		return c.openExisting(ctx, fmt.Errorf("%s has served a log of %d entries, but neither its keys nor its database are here; check --key-dir and --database-url, or use a new data directory for a new log", c.DataDir, known.Size))
	}
	return c.OpenStore(ctx)
}

// ensureLog returns nil once there are both keys and a log.
func (in *Instance) ensureLog(ctx context.Context, c Config, config log.Config) error {
	// A creation writes pending keys, commits, and gives the keys their name.
	// Looking in this order cannot mistake one that is under way for lost keys.
	_, headErr := in.Store.Head(ctx)
	_, pendingErr := os.Stat(in.keys.pendingPath())
	switch keys, err := in.keys.load(); {
	case err != nil || len(keys) > 0:
		return err
	case headErr == nil && pendingErr != nil:
		return c.noKeys()
	case headErr != nil && !errors.Is(headErr, row.ErrNotFound):
		return headErr
	}
	if err := os.MkdirAll(string(in.keys), 0o700); err != nil {
		return err
	}
	lock := flock.New(filepath.Join(string(in.keys), ".lock"))
	if _, err := lock.TryLockContext(ctx, 20*time.Millisecond); err != nil {
		return fmt.Errorf("the key directory %s holds no log keys, and cannot be written to: %w", in.keys, err)
	}
	defer lock.Close()
	if keys, err := in.keys.load(); err != nil || len(keys) > 0 {
		return err
	}
	stored, err := in.Store.Head(ctx)
	if errors.Is(err, row.ErrNotFound) {
		err = in.create(ctx, c, config)
	} else if err == nil && !in.pendingKeysSigned(stored) {
		err = c.noKeys()
	}
	if err != nil {
		return err
	}
	if err := os.Rename(in.keys.pendingPath(), in.keys.path(1)); err != nil {
		return err
	}
	return durable.SyncDir(string(in.keys))
}

func (c Config) noKeys() error {
	return fmt.Errorf("there is a log in %s, but its keys are not in %s; restore them from a backup or point --key-dir at them, since new keys cannot continue it", c.Database(), c.Keys())
}

// pendingKeysSigned recognises a creation that died just after its commit.
func (in *Instance) pendingKeysSigned(stored row.Head) bool {
	keys, err := readKeys(in.keys.pendingPath())
	if err != nil {
		return false
	}
	head, err := row.ParseHead(stored)
	return err == nil && head.Verify(&scitt.Trust{Origin: keys.Origin, Keys: []scitt.LogKeys{keys.Public()}}) == nil
}

func (in *Instance) create(ctx context.Context, c Config, config log.Config) error {
	document, err := in.firstPolicy(c)
	if err != nil {
		return err
	}
	// Keys left by an earlier attempt are kept: its commit may yet turn up.
	keys, err := ensureKeys(in.keys.pendingPath(), cmp.Or(c.Origin, "scittd.local/"+strings.ToLower(rand.Text()[:10])), 1)
	if err != nil {
		return err
	}
	if c.Origin != "" && keys.Origin != c.Origin {
		return fmt.Errorf("an unfinished init left keys for the origin %s; use that origin, or remove %s", keys.Origin, in.keys.pendingPath())
	}
	first, err := registry.FirstStatement(keys, document)
	if err != nil {
		return err
	}
	in.Created = true
	return log.Create(ctx, config, keys, first.ID(), entry.OwnContent(first))
}

// firstPolicy adds an administrator to a policy that has none, since no one
// could ever change it.
func (in *Instance) firstPolicy(c Config) ([]byte, error) {
	document := []byte(policy.Starter)
	if c.Policy != nil {
		document = []byte(policy.Text(c.Policy))
	}
	p, err := policy.Parse(document)
	if err != nil || p.Administered() {
		return document, err
	}
	admin, err := in.keys.ensureAdmin()
	if err != nil {
		return nil, err
	}
	in.AdminKey = in.keys.adminPath()
	return policy.AddAdministrator(document, admin)
}
