package sqlstore

import (
	"context"
	"database/sql"
	"fmt"
	"io/fs"

	"github.com/pressly/goose/v3"

	"github.com/scittd/scittd/internal/storage"
	"github.com/scittd/scittd/migrations"
)

// A Schema says how to bring one database up to date.
type Schema struct {
	Dialect goose.Dialect
	// Dir is the directory of its migrations.
	Dir string
	// Exists counts the tables named $1.
	Exists string
	// Lock keeps other processes from migrating until unlock is called. It is
	// nil if the database must not be written to.
	Lock func(context.Context) (unlock func(), err error)
	// Create allows a database that has no schema at all to be given one.
	Create bool
}

const versionTable = "schema_versions"

// Migrate applies the migrations that db lacks, and refuses a db that is ahead.
func (s Schema) Migrate(ctx context.Context, db *sql.DB) error {
	files, err := fs.Sub(migrations.Files, s.Dir)
	if err != nil {
		return err
	}
	provider, err := goose.NewProvider(s.Dialect, db, files, goose.WithTableName(versionTable), goose.WithDisableGlobalRegistry(true))
	if err != nil {
		return err
	}
	known := int64(len(provider.ListSources()))
	version, err := s.version(ctx, db)
	switch {
	case err != nil || version == known:
		return err
	case version > known:
		return fmt.Errorf("the database has schema version %d, and this scittd knows only up to %d; upgrade scittd", version, known)
	case !s.Create && version == 0:
		return storage.ErrNoSchema
	case s.Lock == nil:
		return fmt.Errorf("the database has schema version %d, and this scittd needs %d; start a writing scittd first, which upgrades it", version, known)
	}
	unlock, err := s.Lock(ctx)
	if err != nil {
		return err
	}
	defer unlock()
	if _, err := provider.Up(ctx); err != nil {
		return fmt.Errorf("migrating the database: %w", err)
	}
	return nil
}

// version does not use goose, which would create its table outside the lock.
func (s Schema) version(ctx context.Context, db *sql.DB) (version int64, err error) {
	var tables int
	if err := db.QueryRowContext(ctx, s.Exists, versionTable).Scan(&tables); err != nil || tables == 0 {
		return 0, err
	}
	err = db.QueryRowContext(ctx, `SELECT coalesce(max(version_id), 0) FROM `+versionTable).Scan(&version)
	return version, err
}
