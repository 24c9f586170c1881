-- +goose Up
CREATE TABLE heads (
    size       bigint PRIMARY KEY,
    signature  bytea NOT NULL, -- a log receipt with no proof in it
    checkpoint bytea NOT NULL
);

-- One row holds an entry, the tree nodes that it completes and its index keys.
-- Nothing that a submitter wrote is stored as text, so none of it can fail a batch.
CREATE TABLE entries (
    idx            bigint PRIMARY KEY,
    registered     bigint NOT NULL, -- Unix seconds
    policy         bigint NOT NULL,
    repeat_of      bigint NOT NULL,
    erased_by      bigint NOT NULL DEFAULT 0,
    flags          bigint NOT NULL,
    id             bytea NOT NULL UNIQUE,
    nodes          bytea NOT NULL,
    feed_key       bytea,
    agent_key      bytea,
    invocation_key bytea,
    chain_key      bytea,
    receipt_key    bytea,
    terms          bytea,
    resolved       bytea,
    statement      bytea
);
CREATE INDEX entries_by_feed ON entries (feed_key, idx) WHERE feed_key IS NOT NULL;
CREATE INDEX entries_by_agent ON entries (agent_key, idx) WHERE agent_key IS NOT NULL;
CREATE INDEX entries_by_invocation ON entries (invocation_key, idx) WHERE invocation_key IS NOT NULL;
CREATE INDEX entries_by_chain ON entries (chain_key, idx) WHERE chain_key IS NOT NULL;
CREATE INDEX entries_by_receipt ON entries (receipt_key, idx) WHERE receipt_key IS NOT NULL;

-- +goose StatementBegin
CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION 'the log is append-only: % on % is refused', TG_OP, TG_TABLE_NAME;
END $$;
-- +goose StatementEnd

CREATE TRIGGER heads_append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON heads
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();
CREATE TRIGGER entries_append_only BEFORE DELETE OR TRUNCATE ON entries
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();
CREATE TRIGGER entries_only_erased BEFORE UPDATE ON entries FOR EACH ROW
    WHEN (NOT (OLD.erased_by = 0 AND NEW.erased_by > OLD.idx AND NEW.flags = 0 AND NEW.repeat_of = 0
        AND (NEW.idx, NEW.registered, NEW.policy, NEW.id, NEW.nodes) = (OLD.idx, OLD.registered, OLD.policy, OLD.id, OLD.nodes)
        AND coalesce(NEW.feed_key, NEW.agent_key, NEW.invocation_key, NEW.chain_key, NEW.receipt_key,
            NEW.terms, NEW.resolved, NEW.statement) IS NULL))
    EXECUTE FUNCTION refuse_change();

-- The tables below are not part of the log.
CREATE TABLE tokens (
    name        text PRIMARY KEY,
    secret_hash bytea NOT NULL UNIQUE,
    scopes      text NOT NULL,
    created     bigint NOT NULL,
    expires     bigint NOT NULL,
    revoked     bigint NOT NULL
);

CREATE TABLE refusals (
    seq    bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    record bytea NOT NULL
);

CREATE TABLE witnessed (
    singleton  bigint PRIMARY KEY CHECK (singleton = 1),
    size       bigint NOT NULL,
    checkpoint bytea NOT NULL
);
