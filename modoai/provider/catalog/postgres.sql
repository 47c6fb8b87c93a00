-- The catalog in PostgreSQL. catalog.sql explains the tables that both databases have.
-- Paths have the collation "C", so that lists are in the same order as in SQLite and in Python.

CREATE TABLE format (version integer NOT NULL);

CREATE TABLE catalog (
    id text NOT NULL,
    secret bytea NOT NULL,
    clock bigint NOT NULL DEFAULT 0,
    fresh_at double precision NOT NULL DEFAULT 0,
    sweep_seconds double precision NOT NULL DEFAULT 0,
    rules text NOT NULL DEFAULT '',
    recipes text NOT NULL DEFAULT '',
    replaces_another integer NOT NULL DEFAULT 0,
    owner text NOT NULL DEFAULT '',
    dates_logged_after bigint NOT NULL DEFAULT 0
);

CREATE TABLE response_dates (date bigint PRIMARY KEY);
CREATE FUNCTION log_response_date() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    INSERT INTO response_dates VALUES (NEW.clock) ON CONFLICT DO NOTHING;
    DELETE FROM response_dates WHERE date < NEW.clock - 400 * 86400;
    RETURN NULL;
END $$;
CREATE TRIGGER log_response_date AFTER UPDATE OF clock ON catalog FOR EACH ROW EXECUTE FUNCTION log_response_date();

CREATE TABLE entries (
    path text COLLATE "C" PRIMARY KEY,
    datestamp bigint NOT NULL,
    mime text NOT NULL,
    audience text NOT NULL,
    folder text COLLATE "C" NOT NULL,
    fingerprint text NOT NULL,
    size bigint NOT NULL,
    modified bigint NOT NULL,
    proof text NOT NULL,
    created double precision NOT NULL,
    opened double precision NOT NULL,
    shown_to text,
    digest text COLLATE "C" NOT NULL DEFAULT '',
    address text NOT NULL DEFAULT '',
    address_checked double precision NOT NULL DEFAULT 0
);
CREATE INDEX entries_in_order ON entries (datestamp, path);
CREATE INDEX entries_by_folder ON entries (folder);
CREATE INDEX entries_by_type ON entries (mime, audience, datestamp);
CREATE INDEX entries_by_digest ON entries (digest, path);
CREATE INDEX entries_to_hash ON entries (path) WHERE digest = '' AND folder != '';

CREATE TABLE seals (folder text COLLATE "C" PRIMARY KEY, seal bytea NOT NULL);

CREATE TABLE tombstones (
    path text COLLATE "C" NOT NULL,
    datestamp bigint NOT NULL,
    mime text NOT NULL,
    audience text NOT NULL,
    visitor text NOT NULL,
    PRIMARY KEY (path, audience, visitor)
);
CREATE INDEX tombstones_in_order ON tombstones (datestamp, path);

CREATE TABLE retries (path text COLLATE "C" PRIMARY KEY);

CREATE TABLE audiences (key text PRIMARY KEY, audience text NOT NULL);

CREATE TABLE visitors (
    key text PRIMARY KEY,
    is_stranger integer NOT NULL,
    first_seen double precision NOT NULL,
    last_seen double precision NOT NULL,
    was_granted integer NOT NULL DEFAULT 0,
    recheck_due double precision NOT NULL DEFAULT 0,
    recheck_after text NOT NULL DEFAULT '',
    throttled_until double precision NOT NULL DEFAULT 0,
    throttled_at text,
    dated_recheck_due double precision NOT NULL DEFAULT 0,
    dated_recheck_after text NOT NULL DEFAULT ''
);

CREATE TABLE marks (
    visitor text NOT NULL,
    path text COLLATE "C" NOT NULL,
    holds integer NOT NULL,
    passed_over integer NOT NULL,
    digest text NOT NULL,
    PRIMARY KEY (visitor, path)
);

-- The servers that share this catalog: see servers.py. Both times are by the database's clock.
CREATE TABLE servers (id text COLLATE "C" PRIMARY KEY, started double precision NOT NULL, seen double precision NOT NULL)
