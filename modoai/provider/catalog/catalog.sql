-- rows.py explains the columns of catalog, entries, tombstones and owners.

CREATE TABLE catalog (
    id TEXT NOT NULL DEFAULT (lower(hex(randomblob(16)))),
    secret BLOB NOT NULL DEFAULT (randomblob(32)),
    clock INTEGER NOT NULL DEFAULT 0,
    fresh_at REAL NOT NULL DEFAULT 0,
    sweep_seconds REAL NOT NULL DEFAULT 0,
    rules TEXT NOT NULL DEFAULT '',
    recipes TEXT NOT NULL DEFAULT '',       -- CatalogStatus.record_versions
    replaces_another INTEGER NOT NULL DEFAULT 0
);
INSERT INTO catalog DEFAULT VALUES;

CREATE TABLE entries (
    path TEXT PRIMARY KEY,
    datestamp INTEGER NOT NULL,
    mime TEXT NOT NULL,
    audience TEXT NOT NULL,
    folder TEXT NOT NULL,
    fingerprint TEXT NOT NULL,
    size INTEGER NOT NULL,
    modified INTEGER NOT NULL,
    proof TEXT NOT NULL,                    -- Entry.verified_validators
    created REAL NOT NULL,
    opened REAL NOT NULL,
    shown_to TEXT
) WITHOUT ROWID;
CREATE INDEX entries_in_order ON entries (datestamp, path);
CREATE INDEX entries_by_folder ON entries (folder);
CREATE INDEX entries_by_type ON entries (mime, audience, datestamp);

-- Each folder's digest: see files/folder_digest.py. Any change to a folder's entries removes its row.
CREATE TABLE seals (folder TEXT PRIMARY KEY, seal BLOB NOT NULL) WITHOUT ROWID;

-- A tombstone keeps its datestamp when the file changes later, since that change must stay hidden.
CREATE TABLE tombstones (
    path TEXT NOT NULL,
    datestamp INTEGER NOT NULL,
    mime TEXT NOT NULL,
    audience TEXT NOT NULL,
    visitor TEXT NOT NULL,                  -- Tombstone.client
    PRIMARY KEY (path, audience, visitor)
) WITHOUT ROWID;
CREATE INDEX tombstones_in_order ON tombstones (datestamp, path);

-- Entries that a response left out because it could not judge or write them. The next list gives them a new datestamp.
CREATE TABLE retries (path TEXT PRIMARY KEY) WITHOUT ROWID;

-- The sites that have used this catalog. The last row is its owner: see scan/ownership.py.
CREATE TABLE owners (roots TEXT PRIMARY KEY, base_url TEXT, claimed REAL NOT NULL);

CREATE TABLE audiences (key TEXT PRIMARY KEY, audience TEXT NOT NULL);

-- The content cache: see cache.py.
CREATE TABLE findings (
    path TEXT NOT NULL,
    kind TEXT NOT NULL,
    version TEXT NOT NULL,
    finding NOT NULL,
    UNIQUE (path, kind)
);
-- Every record of a list reads one of these small values. In the table they lie far apart, between the large ones.
CREATE INDEX small_findings ON findings (kind, path, version, finding) WHERE kind IN ('summary', 'type');

-- The clients that have asked the wrapped app, and the app's last answer to each: see app_answers.py.
CREATE TABLE visitors (
    key TEXT PRIMARY KEY,
    is_stranger INTEGER NOT NULL,           -- the anonymous client of one host name
    first_seen REAL NOT NULL,
    last_seen REAL NOT NULL,
    was_granted INTEGER NOT NULL DEFAULT 0,
    recheck_due REAL NOT NULL DEFAULT 0,
    recheck_after TEXT NOT NULL DEFAULT '',
    throttled_until REAL NOT NULL DEFAULT 0,
    throttled_at TEXT                       -- the position at which a rate limit stopped its list, as JSON
);

CREATE TABLE marks (
    visitor TEXT NOT NULL,
    path TEXT NOT NULL,
    holds INTEGER NOT NULL,
    passed_over INTEGER NOT NULL,
    digest TEXT NOT NULL,
    PRIMARY KEY (visitor, path)
) WITHOUT ROWID
