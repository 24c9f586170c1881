package postgres

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/scittd/scittd/internal/entry/row"
)

const isDurable = `current_setting('fsync') <> 'off' AND current_setting('synchronous_commit') <> 'off'`

var (
	errNotDurable   = errors.New("the database is set to lose commits in a crash; turn on both fsync and synchronous_commit")
	errUnreplicated = errors.New("a commit was cancelled while it waited for the synchronous standby")
)

// When its wait for a synchronous standby is cancelled, a commit succeeds with
// no more than a warning.
const (
	hearWarnings = `set_config('client_min_messages', 'warning', true)`
	unreplicated = "unreplicated" // a key of a connection's custom data
)

func noteUnreplicated(conn *pgconn.PgConn, notice *pgconn.Notice) {
	if notice.Routine == "SyncRepWaitForLSN" {
		conn.CustomData()[unreplicated] = true
	}
}

// commit sends a batch that ends a transaction, and returns nil only if that is
// as durable as the server is set to make it.
func commit(ctx context.Context, conn *pgxpool.Conn, b *pgx.Batch) error {
	notes := conn.Conn().PgConn().CustomData()
	delete(notes, unreplicated)
	if err := conn.SendBatch(ctx, b).Close(); err != nil {
		return err
	}
	if notes[unreplicated] != nil {
		return errUnreplicated
	}
	return nil
}

// Settle writes an empty message to the write-ahead log, if there are
// synchronous standbys. Its commit waits until they have all that came before.
func (s *Store) Settle(ctx context.Context) (head row.Head, err error) {
	b := new(pgx.Batch) // a batch is one transaction
	readHead(b, &head)
	b.Queue(`SELECT ` + hearWarnings + `, pg_logical_emit_message(true, 'scittd', ''::text)
		WHERE current_setting('synchronous_standby_names') <> '' AND NOT pg_is_in_recovery()`)
	err = s.readers.AcquireFunc(ctx, func(conn *pgxpool.Conn) error { return commit(ctx, conn, b) })
	if err == nil && head.Size == 0 {
		err = row.ErrNotFound
	}
	return head, err
}
