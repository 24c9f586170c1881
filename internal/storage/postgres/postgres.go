// Package postgres keeps a log in PostgreSQL, for any number of replicas.
package postgres

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"

	"github.com/scittd/scittd/internal/storage/sqlstore"
)

// Store is a storage.Store.
type Store struct {
	sqlstore.DB
	readers *pgxpool.Pool
	// writer is apart so that readers can neither starve nor deadlock it.
	writer *pgxpool.Pool
}

// Describe returns where a connection string points, without its password.
func Describe(url string) string {
	config, err := pgconn.ParseConfig(url)
	if err != nil {
		return "PostgreSQL"
	}
	return fmt.Sprintf("PostgreSQL at %s:%d, database %s", config.Host, config.Port, config.Database)
}

// Open connects to a database and, unless readOnly, sets it up or migrates it.
func Open(ctx context.Context, url string, readOnly bool) (*Store, error) {
	return open(ctx, url, readOnly, !readOnly)
}

// OpenExisting is Open, but leaves an empty database empty and ready for a
// restore. It then returns storage.ErrNoSchema.
func OpenExisting(ctx context.Context, url string, readOnly bool) (*Store, error) {
	return open(ctx, url, readOnly, false)
}

func open(ctx context.Context, url string, readOnly, create bool) (*Store, error) {
	config, err := parseConfig(url, readOnly)
	if err != nil {
		return nil, err
	}
	s := new(Store)
	if s.readers, err = pgxpool.NewWithConfig(ctx, config); err != nil {
		return nil, err
	}
	config = config.Copy()
	config.MinConns, config.MinIdleConns, config.MaxConns = 0, 0, 1
	if s.writer, err = pgxpool.NewWithConfig(ctx, config); err != nil {
		s.readers.Close()
		return nil, err
	}
	db := stdlib.OpenDBFromPool(s.readers)
	s.DB = sqlstore.DB{Reader: db, Writer: db, Dialect: sqlstore.Dialect{
		InList:   `idx = ANY ($1::text::bigint[])`,
		Brackets: "{}",
		Contains: `position($%d::bytea IN terms) > 0`,
		// With a plain equality the planner may walk the primary key instead.
		KeyRange: `%[1]s IS NOT NULL AND (%[1]s, idx) >= ($3, $1) AND (%[1]s, idx) < ($3, $2)`,
		KeyOrder: `%[1]s %[2]s, idx %[2]s`,
	}}
	if err := s.prepare(ctx, readOnly, create); err != nil {
		if hasCode(err, "42P05", "26000") { // a prepared statement is there twice, or not at all
			err = fmt.Errorf("%w; behind PgBouncer, add default_query_exec_mode=cache_describe to the URL", err)
		}
		return nil, errors.Join(fmt.Errorf("%s: %w", Describe(url), err), s.Close())
	}
	return s, nil
}

func parseConfig(url string, readOnly bool) (*pgxpool.Config, error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		// The library's message quotes the string, and may miss a password in it.
		return nil, errors.New("the database URL is not valid; it looks like postgres://user:password@host:5432/name, with any special characters in the password percent-encoded")
	}
	if config.ConnConfig.ConnectTimeout == 0 {
		config.ConnConfig.ConnectTimeout = 5 * time.Second
	}
	if !strings.Contains(url, "pool_max_conns") {
		config.MaxConns = 8
	}
	config.MaxConns = max(config.MaxConns, 2)
	// A connection to a host that has vanished answers nothing, not even an error.
	config.PingTimeout = cmp.Or(config.PingTimeout, config.ConnConfig.ConnectTimeout)
	config.ConnConfig.OnNotice = noteUnreplicated
	if !readOnly && config.ConnConfig.ValidateConnect == nil {
		// Of several hosts, this finds the primary, also after a failover.
		config.ConnConfig.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsReadWrite
	}
	return config, nil
}

func (s *Store) prepare(ctx context.Context, readOnly, create bool) error {
	schema := sqlstore.Schema{Dialect: goose.DialectPostgres, Dir: "postgres", Exists: `SELECT count(to_regclass($1))`, Create: create}
	if !readOnly {
		var durable bool
		if err := s.Reader.QueryRowContext(ctx, `SELECT `+isDurable).Scan(&durable); err != nil {
			return err
		}
		if !durable {
			return errNotDurable
		}
		schema.Lock = s.lockSchema
	}
	config := s.readers.Config().ConnConfig
	config.RuntimeParams["application_name"] = migrating
	db := stdlib.OpenDB(*config)
	defer db.Close()
	return schema.Migrate(ctx, db)
}

func (s *Store) Close() error {
	err := s.Reader.Close()
	s.readers.Close()
	s.writer.Close()
	return err
}
