package sqlstore

import (
	"context"
	"database/sql"
	"time"

	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/storage"
)

// seconds and moment store the zero time as 0.
func seconds(t time.Time) int64 { return max(t.Unix(), 0) }

func moment(seconds int64) time.Time {
	if seconds == 0 {
		return time.Time{}
	}
	return time.Unix(seconds, 0).UTC()
}

// change runs a statement, and returns unchanged if it touched no row.
func (d *DB) change(ctx context.Context, unchanged error, statement string, args ...any) error {
	result, err := d.Writer.ExecContext(ctx, statement, args...)
	if err != nil {
		return err
	}
	if n, err := result.RowsAffected(); err != nil || n > 0 {
		return err
	}
	return unchanged
}

func readBytes(rows *sql.Rows) (b []byte, err error) {
	err = rows.Scan(&b)
	return b, err
}

// Statements that also serve to copy a log.
const (
	InsertToken     = `INSERT INTO tokens (name, secret_hash, scopes, created, expires, revoked) VALUES ($1, $2, $3, $4, $5, $6)`
	InsertRefusal   = `INSERT INTO refusals (record) VALUES ($1)`
	InsertWitnessed = `INSERT INTO witnessed (singleton, size, checkpoint) VALUES (1, $1, $2)`
)

// TokenValues returns the arguments of [InsertToken].
func TokenValues(t storage.Token) []any {
	return []any{t.Name, t.SecretHash[:], t.Scopes, seconds(t.Created), seconds(t.Expires), seconds(t.Revoked)}
}

func (d *DB) AddToken(ctx context.Context, t storage.Token) error {
	return d.change(ctx, storage.ErrExists, InsertToken+` ON CONFLICT DO NOTHING`, TokenValues(t)...)
}

func (d *DB) RevokeToken(ctx context.Context, name string, at time.Time) error {
	return d.change(ctx, row.ErrNotFound, `UPDATE tokens SET revoked = coalesce(nullif(revoked, 0), $2) WHERE name = $1`, name, seconds(at))
}

func (d *DB) Tokens(ctx context.Context) ([]storage.Token, error) {
	return collect(ctx, d, func(rows *sql.Rows) (t storage.Token, err error) {
		var created, expires, revoked int64
		err = rows.Scan(&t.Name, fixed(t.SecretHash[:]), &t.Scopes, &created, &expires, &revoked)
		t.Created, t.Expires, t.Revoked = moment(created), moment(expires), moment(revoked)
		return t, err
	}, `SELECT name, secret_hash, scopes, created, expires, revoked FROM tokens ORDER BY name`)
}

func (d *DB) AddRefusal(ctx context.Context, record []byte, keep int) error {
	if err := d.change(ctx, nil, InsertRefusal, record); err != nil {
		return err
	}
	return d.change(ctx, nil, `DELETE FROM refusals WHERE seq <= (SELECT max(seq) FROM refusals) - $1`, keep)
}

func (d *DB) Refusals(ctx context.Context) ([][]byte, error) {
	return collect(ctx, d, readBytes, `SELECT record FROM refusals ORDER BY seq DESC`)
}

func (d *DB) SetWitnessed(ctx context.Context, size uint64, checkpoint []byte) error {
	return d.change(ctx, nil, InsertWitnessed+`
		ON CONFLICT (singleton) DO UPDATE SET size = excluded.size, checkpoint = excluded.checkpoint WHERE excluded.size >= witnessed.size`,
		signed(size), checkpoint)
}

func (d *DB) Witnessed(ctx context.Context) ([]byte, error) {
	return first(collect(ctx, d, readBytes, `SELECT checkpoint FROM witnessed`))
}
