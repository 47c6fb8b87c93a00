-- What format 2 adds to store.sql. A new store runs it too. Statements are split at semicolons.

-- The responseDate of the last list that was compared with the store in full.
ALTER TABLE checkpoints ADD COLUMN reconciled TEXT;

-- Variants of records that no list keeps up to date. See views.py.
CREATE INDEX retired_versions ON versions (record) WHERE user = char(10);

-- Tombstones that wait for the end of their source's run. See pending.py.
CREATE TABLE pending (
    source INTEGER NOT NULL,
    prefix TEXT NOT NULL,
    index_prefix TEXT NOT NULL,
    set_spec TEXT NOT NULL,
    period TEXT NOT NULL,
    user TEXT NOT NULL,
    output TEXT NOT NULL,
    identifier TEXT NOT NULL,
    datestamp TEXT NOT NULL,
    sets TEXT NOT NULL,
    in_store INTEGER NOT NULL,              -- it would delete a record from the store
    in_archive INTEGER NOT NULL,            -- it would delete files from the list's archive
    PRIMARY KEY (source, prefix, index_prefix, set_spec, period, user, output, identifier)
) WITHOUT ROWID;
CREATE INDEX pending_by_record ON pending (source, identifier);

-- How many records a source had before the runs that have not been completed.
CREATE TABLE sizes (
    source INTEGER NOT NULL,
    output TEXT NOT NULL,                   -- an archive, or '' for the store
    records INTEGER NOT NULL,
    PRIMARY KEY (source, output)
) WITHOUT ROWID;

-- The catalog of each modoai site. See catalogs.py.
CREATE TABLE catalogs (
    source INTEGER PRIMARY KEY,
    id TEXT,
    last_seen TEXT,
    first_run INTEGER NOT NULL DEFAULT 0
);
-- In format 1, a basis has several words only if the first is a catalog's id. It is taken from the latest checkpoint.
INSERT INTO catalogs (source, id, last_seen)
SELECT source, substr(basis, 1, instr(basis, ' ') - 1), max(coalesce(list_date, since))
FROM checkpoints WHERE instr(basis, ' ') GROUP BY source;

-- The last try at each address that has never answered, and so is not in `sources`.
CREATE TABLE unanswered (
    url TEXT NOT NULL,
    private INTEGER NOT NULL,               -- tried with credentials, and not marked public
    finished INTEGER NOT NULL,
    error TEXT NOT NULL,
    PRIMARY KEY (url, private)
) WITHOUT ROWID
