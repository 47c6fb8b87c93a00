-- The store in format 1. store_2.sql adds to it.

CREATE TABLE store (
    id TEXT NOT NULL DEFAULT (lower(hex(randomblob(16)))),
    secret BLOB NOT NULL DEFAULT (randomblob(32)),
    clock INTEGER NOT NULL DEFAULT 0,       -- the aggregator's latest responseDate; nothing is published earlier
    engine TEXT NOT NULL DEFAULT 'tantivy',
    change INTEGER NOT NULL DEFAULT 0       -- counts changes to records; an index knows the last that it has
);
INSERT INTO store DEFAULT VALUES;

CREATE TABLE sources (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    url TEXT NOT NULL UNIQUE,
    name TEXT NOT NULL DEFAULT '',
    labels TEXT NOT NULL DEFAULT '{}',      -- lists of labels by setSpec; '' is the whole source
    public INTEGER NOT NULL DEFAULT 0,      -- records harvested with credentials may be shown to anybody
    strangers INTEGER NOT NULL,             -- a registry has named it, so its address must be public
    was_published INTEGER NOT NULL DEFAULT 0,
    removed INTEGER NOT NULL DEFAULT 0      -- its records stay as tombstones until the index has dropped them
);

CREATE TABLE runs (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    source INTEGER NOT NULL,
    private INTEGER NOT NULL,               -- made with credentials
    started INTEGER NOT NULL,
    finished INTEGER,
    shown INTEGER,                          -- how many public records the source then had
    error TEXT
);
CREATE INDEX runs_by_source ON runs (source);

CREATE TABLE checkpoints (
    source INTEGER NOT NULL,
    prefix TEXT NOT NULL,
    index_prefix TEXT NOT NULL,
    set_spec TEXT NOT NULL,
    period TEXT NOT NULL,                   -- 'from/until', where a sources file limits the dates
    user TEXT NOT NULL,
    output TEXT NOT NULL,
    basis TEXT NOT NULL,                    -- when this changes, the checkpoint is invalid
    since TEXT,                             -- the first responseDate of the last whole list
    -- The list in progress, if one was interrupted:
    token TEXT,
    list_date TEXT,
    list_run INTEGER,
    PRIMARY KEY (source, prefix, index_prefix, set_spec, period, user, output)
);

CREATE TABLE records (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    source INTEGER NOT NULL,
    identifier TEXT NOT NULL,
    datestamp TEXT NOT NULL,
    sets TEXT NOT NULL,
    deleted INTEGER NOT NULL,
    first_seen INTEGER NOT NULL,
    change INTEGER NOT NULL,
    shown INTEGER NOT NULL DEFAULT 0,       -- anybody may see it
    published INTEGER,                      -- when it last changed for the public; NULL if it was never shown
    renamed INTEGER NOT NULL DEFAULT 0,     -- another source's record was published under its identifier first
    UNIQUE (source, identifier)
);
CREATE INDEX published_in_order ON records (published) WHERE published NOT NULL;
CREATE INDEX published_by_identifier ON records (identifier) WHERE published NOT NULL;
CREATE INDEX shown_by_source ON records (source) WHERE shown;
CREATE INDEX records_by_change ON records (change);

-- A record as one user was given it in one format. A record with no version left is deleted.
CREATE TABLE versions (
    record INTEGER NOT NULL,
    user TEXT NOT NULL,
    prefix TEXT NOT NULL,
    datestamp TEXT NOT NULL,
    run INTEGER NOT NULL,                   -- the last run that saw it
    metadata,                               -- XML: text, or a blob where zlib has compressed it
    terms,
    about TEXT NOT NULL,
    UNIQUE (record, user, prefix)
);

CREATE TABLE archives (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    kind TEXT NOT NULL,
    path TEXT NOT NULL,                     -- absolute and percent-encoded
    state TEXT NOT NULL DEFAULT 'null',     -- JSON, which that kind of archive defines
    UNIQUE (kind, path)
);

-- The files in each archive. See manifest.py.
CREATE TABLE holdings (
    archive INTEGER NOT NULL,
    source INTEGER NOT NULL,
    url TEXT NOT NULL,
    identifier TEXT NOT NULL,
    user TEXT NOT NULL,
    run INTEGER NOT NULL,
    size INTEGER NOT NULL,
    sha256 TEXT NOT NULL,
    modified INTEGER NOT NULL,
    path TEXT NOT NULL,
    displaced INTEGER NOT NULL,
    PRIMARY KEY (archive, source, url)
) WITHOUT ROWID;
CREATE INDEX holdings_by_record ON holdings (archive, source, identifier);
CREATE INDEX holdings_by_path ON holdings (archive, path COLLATE NOCASE);
CREATE INDEX displaced_holdings ON holdings (archive) WHERE displaced;

-- Which records have which of an archive's files. Several may share one.
CREATE TABLE claims (
    archive INTEGER NOT NULL,
    source INTEGER NOT NULL,
    identifier TEXT NOT NULL,
    url TEXT NOT NULL,
    user TEXT NOT NULL,
    run INTEGER NOT NULL,
    PRIMARY KEY (archive, source, identifier, url),
    UNIQUE (archive, source, url, identifier)
) WITHOUT ROWID;

-- What each subscription has been mailed.
CREATE TABLE alerted (
    subscription TEXT NOT NULL,
    record TEXT NOT NULL,
    PRIMARY KEY (subscription, record)
) WITHOUT ROWID
