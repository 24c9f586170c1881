package postgres

import (
	"context"
	"database/sql"
	"errors"
	"slices"

	"github.com/jackc/pgx/v5/pgconn"
)

// Both locks last for a transaction, which unlike a session's lock also works
// through a connection pooler.
const (
	writeLock  = `'heads'::regclass::oid::bigint`
	schemaLock = `x'73636974'::bigint`
)

const (
	// patience is how long a replica that holds a lock may be silent.
	patience    = `'3s'`
	waitBriefly = `set_config('lock_timeout', ` + patience + `, true)`
	// migrating is the application name of a connection that changes the schema.
	migrating = "scittd migration"
)

func hasCode(err error, codes ...string) bool {
	pgErr, ok := errors.AsType[*pgconn.PgError](err)
	return ok && slices.Contains(codes, pgErr.Code)
}

func lockTimedOut(err error) bool { return hasCode(err, "55P03") }

// evictStalled ends the session that holds a lock, and any migration, if the
// server has long been waiting for their clients. The server's own timeouts do
// not run in the middle of a pipeline, or while a client fails to read.
//
// Eviction is always safe: all it can do is roll a transaction back.
func (s *Store) evictStalled(ctx context.Context, lock string) error {
	_, err := s.readers.Exec(ctx, `WITH sessions AS (
			SELECT pid, application_name = $1 AS migrating, xact_start,
				coalesce(wait_event_type = 'Client' AND state_change < clock_timestamp() - interval `+patience+`, false) AS stalled
			FROM pg_stat_activity WHERE datname = current_database())
		SELECT pg_terminate_backend(pid) FROM sessions
		WHERE stalled AND xact_start IS NOT NULL
			AND (migrating OR pid IN (SELECT pid FROM pg_locks
				WHERE locktype = 'advisory' AND granted AND (classid, objid::bigint, objsubid) = (0, `+lock+`, 1)))
			-- The schema's lock is held by an idle session while another one works.
			AND NOT EXISTS (SELECT FROM sessions WHERE migrating AND NOT stalled)`, migrating)
	return err
}

func (s *Store) lockSchema(ctx context.Context) (func(), error) {
	for {
		tx, err := s.Writer.BeginTx(ctx, &sql.TxOptions{Isolation: sql.LevelReadCommitted})
		if err != nil {
			return nil, err
		}
		unlock := func() { _ = tx.Rollback() } // a lost connection unlocks as well
		_, err = tx.ExecContext(ctx, `SELECT `+waitBriefly+`, set_config('idle_in_transaction_session_timeout', '0', true), pg_advisory_xact_lock(`+schemaLock+`)`)
		if err == nil {
			return unlock, nil
		}
		unlock()
		if lockTimedOut(err) {
			err = s.evictStalled(ctx, schemaLock)
		}
		if err != nil {
			return nil, err
		}
	}
}
