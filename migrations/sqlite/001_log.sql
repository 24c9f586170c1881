-- The columns are explained in the Postgres schema.

-- +goose Up
CREATE TABLE heads (
    size       INTEGER PRIMARY KEY,
    signature  BLOB NOT NULL,
    checkpoint BLOB NOT NULL
) STRICT;

CREATE TABLE entries (
    idx            INTEGER PRIMARY KEY,
    registered     INTEGER NOT NULL,
    policy         INTEGER NOT NULL,
    repeat_of      INTEGER NOT NULL,
    erased_by      INTEGER NOT NULL DEFAULT 0,
    flags          INTEGER NOT NULL,
    id             BLOB NOT NULL UNIQUE,
    nodes          BLOB NOT NULL,
    feed_key       BLOB,
    agent_key      BLOB,
    invocation_key BLOB,
    chain_key      BLOB,
    receipt_key    BLOB,
    terms          BLOB,
    resolved       BLOB,
    statement      BLOB
) STRICT;
-- SQLite ends every index with the row's idx by itself.
CREATE INDEX entries_by_feed ON entries (feed_key) WHERE feed_key IS NOT NULL;
CREATE INDEX entries_by_agent ON entries (agent_key) WHERE agent_key IS NOT NULL;
CREATE INDEX entries_by_invocation ON entries (invocation_key) WHERE invocation_key IS NOT NULL;
CREATE INDEX entries_by_chain ON entries (chain_key) WHERE chain_key IS NOT NULL;
CREATE INDEX entries_by_receipt ON entries (receipt_key) WHERE receipt_key IS NOT NULL;

-- +goose StatementBegin
CREATE TRIGGER heads_never_updated BEFORE UPDATE ON heads
BEGIN SELECT RAISE(ABORT, 'the log is append-only: UPDATE on heads is refused'); END;
CREATE TRIGGER heads_never_deleted BEFORE DELETE ON heads
BEGIN SELECT RAISE(ABORT, 'the log is append-only: DELETE on heads is refused'); END;
CREATE TRIGGER entries_never_deleted BEFORE DELETE ON entries
BEGIN SELECT RAISE(ABORT, 'the log is append-only: DELETE on entries is refused'); END;
-- INSERT OR REPLACE deletes rows without firing the triggers above.
CREATE TRIGGER heads_never_replaced BEFORE INSERT ON heads
WHEN EXISTS (SELECT 1 FROM heads WHERE size = NEW.size)
BEGIN SELECT RAISE(FAIL, 'the log is append-only: replacing a head is refused'); END;
CREATE TRIGGER entries_never_replaced BEFORE INSERT ON entries
WHEN EXISTS (SELECT 1 FROM entries WHERE idx = NEW.idx) OR EXISTS (SELECT 1 FROM entries WHERE id = NEW.id)
BEGIN SELECT RAISE(FAIL, 'the log is append-only: replacing an entry is refused'); END;
CREATE TRIGGER entries_only_erased BEFORE UPDATE ON entries
WHEN NOT (OLD.erased_by = 0 AND NEW.erased_by > OLD.idx AND NEW.flags = 0 AND NEW.repeat_of = 0
    AND (NEW.idx, NEW.registered, NEW.policy, NEW.id, NEW.nodes) = (OLD.idx, OLD.registered, OLD.policy, OLD.id, OLD.nodes)
    AND coalesce(NEW.feed_key, NEW.agent_key, NEW.invocation_key, NEW.chain_key, NEW.receipt_key,
        NEW.terms, NEW.resolved, NEW.statement) IS NULL)
BEGIN SELECT RAISE(ABORT, 'the log is append-only: UPDATE on entries is refused'); END;
-- +goose StatementEnd

CREATE TABLE tokens (
    name        TEXT PRIMARY KEY,
    secret_hash BLOB NOT NULL UNIQUE,
    scopes      TEXT NOT NULL,
    created     INTEGER NOT NULL,
    expires     INTEGER NOT NULL,
    revoked     INTEGER NOT NULL
) STRICT;

CREATE TABLE refusals (
    seq    INTEGER PRIMARY KEY,
    record BLOB NOT NULL
) STRICT;

CREATE TABLE witnessed (
    singleton  INTEGER PRIMARY KEY CHECK (singleton = 1),
    size       INTEGER NOT NULL,
    checkpoint BLOB NOT NULL
) STRICT;

-- A row here says that the log now lives in another database.
CREATE TABLE moved (
    singleton   INTEGER PRIMARY KEY CHECK (singleton = 1),
    destination TEXT NOT NULL,
    arrived     INTEGER NOT NULL
) STRICT;
