// Package instance puts one replica of a log together from its directories and
// its database, and creates the log if there is none.
package instance

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/scittd/scittd/internal/access"
	"github.com/scittd/scittd/internal/catalog"
	"github.com/scittd/scittd/internal/console"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/internal/registry"
	"github.com/scittd/scittd/internal/server"
	"github.com/scittd/scittd/internal/storage"
	"github.com/scittd/scittd/internal/storage/postgres"
	"github.com/scittd/scittd/internal/storage/sqlite"
	"github.com/scittd/scittd/pkg/identity"
)

// Config says where a log is. Only DataDir is required.
type Config struct {
	// DataDir is this replica's own.
	DataDir string
	// KeyDir is shared by all replicas. It defaults to keys under DataDir.
	KeyDir string
	// DatabaseURL is that of PostgreSQL. Without one the log is SQLite in DataDir.
	DatabaseURL string
	// Origin and Policy are those of a new log. If Origin is set, an existing
	// log must have it.
	Origin string
	Policy []byte
	// ReadOnly needs no keys and writes nothing.
	ReadOnly bool

	QueueSize int
	Committed func(entries int, took time.Duration)
	Web       *identity.Web
	Logger    *slog.Logger
	// Now and WrapStore let tests set the clock and inject faults.
	Now       func() time.Time
	WrapStore func(storage.Store) storage.Store
}

// Keys returns the key directory.
func (c Config) Keys() string { return cmp.Or(c.KeyDir, filepath.Join(c.DataDir, "keys")) }

// SQLitePath returns where the database is if there is no DatabaseURL.
func (c Config) SQLitePath() string { return filepath.Join(c.DataDir, "log.db") }

// MarkPath returns the file that keeps the newest head that the replica knows.
func (c Config) MarkPath() string { return filepath.Join(c.DataDir, "newest-head") }

// Database says where the log is, without any password.
func (c Config) Database() string {
	if c.DatabaseURL != "" {
		return postgres.Describe(c.DatabaseURL)
	}
	return "SQLite at " + c.SQLitePath()
}

// OpenStore opens the database alone.
func (c Config) OpenStore(ctx context.Context) (storage.Store, error) {
	if c.DatabaseURL != "" {
		if err := checkURL(c.DatabaseURL); err != nil {
			return nil, err
		}
		return postgres.Open(ctx, c.DatabaseURL, c.ReadOnly)
	}
	if !c.ReadOnly {
		if err := os.MkdirAll(c.DataDir, 0o700); err != nil {
			return nil, err
		}
	}
	return sqlite.Open(ctx, c.SQLitePath(), c.ReadOnly)
}

func checkURL(url string) error {
	if scheme, _, isURL := strings.Cut(url, "://"); isURL && scheme != "postgres" && scheme != "postgresql" {
		return errors.New("the database URL must start with postgres://; for SQLite give none")
	}
	return nil
}

// An Instance is a running replica.
type Instance struct {
	Store    storage.Store
	Log      *log.Log
	Registry *registry.Registry
	Catalog  *catalog.Catalog
	// Created says that the log was made just now, and AdminKey is the file of
	// the administrator's key if one was made with it.
	Created  bool
	AdminKey string

	keys keyDir
}

// Open opens the log, and fails if there is none.
func Open(ctx context.Context, c Config) (*Instance, error) { return open(ctx, c, false) }

// OpenOrCreate creates the log if it finds neither keys nor a log.
func OpenOrCreate(ctx context.Context, c Config) (*Instance, error) { return open(ctx, c, true) }

func open(ctx context.Context, c Config, create bool) (*Instance, error) {
	if err := c.checkNewLog(); err != nil {
		return nil, err
	}
	openStore := c.OpenExistingStore
	if create && !c.ReadOnly {
		openStore = c.openOrCreateStore
	}
	store, err := openStore(ctx)
	if err != nil {
		return nil, err
	}
	if c.WrapStore != nil {
		store = c.WrapStore(store)
	}
	in := &Instance{Store: store, keys: keyDir(c.Keys())}
	if err := in.start(ctx, c); err != nil {
		return nil, errors.Join(err, in.Close())
	}
	return in, nil
}

func (in *Instance) start(ctx context.Context, c Config) (err error) {
	config := log.Config{Store: in.Store, QueueSize: c.QueueSize, Committed: c.Committed, Now: c.Now, Logger: c.Logger}
	if c.ReadOnly {
		config.Verify = (&publicKeys{store: in.Store}).verify
	} else {
		config.Keys, config.MarkPath = in.keys.load, c.MarkPath()
		if err := in.ensureLog(ctx, c, config); err != nil {
			return err
		}
		if err := os.MkdirAll(c.DataDir, 0o700); err != nil {
			return err
		}
	}
	if in.Log, err = log.Open(ctx, config); err != nil {
		return fmt.Errorf("%s: %w", c.Database(), err)
	}
	if origin := in.Log.Known().Origin; c.Origin != "" && c.Origin != origin {
		return fmt.Errorf("this log's origin is %s, not %s; an origin is fixed when the log is created, so leave out --origin", origin, c.Origin)
	}
	in.Registry = registry.New(in.Log, in.Store, c.Web, c.Logger)
	in.Catalog = catalog.New(in.Log, in.Store, in.Registry)
	if _, _, err := in.Registry.Published(ctx); err != nil {
		return err
	}
	_, err = in.Registry.Policy(ctx, in.Log.Known().Policy)
	return err
}

// RotateKeys moves the log to new keys, and returns the index of the entry that
// announces them. If it is interrupted, it can be run again.
func (in *Instance) RotateKeys(ctx context.Context) (*log.Keys, uint64, error) {
	head, err := in.Log.Head(ctx)
	if err != nil {
		return nil, 0, err
	}
	current := head.Keys()
	if current == nil {
		return nil, 0, log.ErrReadOnly
	}
	next, err := ensureKeys(in.keys.path(current.Generation+1), current.Origin, current.Generation+1)
	if err != nil {
		return nil, 0, err
	}
	index, err := in.Registry.Rotate(ctx, current, next)
	return next, index, err
}

// Close answers what is queued and closes the database.
func (in *Instance) Close() error {
	var err error
	if in.Log != nil {
		err = in.Log.Close()
	}
	return errors.Join(err, in.Store.Close())
}

// OpenExistingStore is OpenStore for a database that must hold a log already.
// It leaves any other as it is.
func (c Config) OpenExistingStore(ctx context.Context) (storage.Store, error) {
	return c.openExisting(ctx, c.noLog())
}

// openExisting returns the error absent if there is no log.
func (c Config) openExisting(ctx context.Context, absent error) (store storage.Store, err error) {
	if c.DatabaseURL == "" {
		if _, err := os.Stat(c.SQLitePath()); errors.Is(err, fs.ErrNotExist) {
			return nil, absent
		}
		store, err = c.OpenStore(ctx)
	} else if err = checkURL(c.DatabaseURL); err == nil {
		store, err = postgres.OpenExisting(ctx, c.DatabaseURL, c.ReadOnly)
	}
	if errors.Is(err, storage.ErrNoSchema) {
		return nil, absent
	} else if err != nil {
		return nil, err
	}
	if _, err = store.Head(ctx); errors.Is(err, row.ErrNotFound) {
		err = absent
	}
	if err != nil {
		return nil, errors.Join(err, store.Close())
	}
	return store, nil
}

func (c Config) noLog() error {
	return fmt.Errorf("there is no log in %s; check --data-dir and --database-url, or create one with: scittd init", c.Database())
}

// Server returns the replica's HTTP API.
func (in *Instance) Server(c server.Config) *server.Server {
	return server.New(in.Log, in.Store, in.Registry, in.Catalog, c)
}

// Console returns the replica's web pages, for [server.Config].
func (in *Instance) Console(authenticator *access.Authenticator, logger *slog.Logger) http.Handler {
	return console.New(in.Log, in.Store, in.Registry, in.Catalog, authenticator, server.ProblemOf, logger)
}
