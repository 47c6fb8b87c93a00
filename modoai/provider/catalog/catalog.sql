-- rows.py explains the columns of catalog, entries, tombstones and owners.

CREATE TABLE catalog (
    id TEXT NOT NULL DEFAULT (lower(hex(randomblob(16)))),
    secret BLOB NOT NULL DEFAULT (randomblob(32)),
    clock INTEGER NOT NULL DEFAULT 0,
    fresh_at REAL NOT NULL DEFAULT 0,
    sweep_seconds REAL NOT NULL DEFAULT 0,
    rules TEXT NOT NULL DEFAULT '',
    recipes TEXT NOT NULL DEFAULT '',       -- CatalogStatus.record_versions
    replaces_another INTEGER NOT NULL DEFAULT 0,
    owner TEXT NOT NULL DEFAULT '',
    dates_logged_after INTEGER NOT NULL DEFAULT 0  -- the clock of a catalog that was upgraded from format 2
);
INSERT INTO catalog DEFAULT VALUES;

-- Every responseDate of the last 400 days. A catalog that lacks one which a harvester has seen was restored from a backup.
CREATE TABLE response_dates (date INTEGER PRIMARY KEY);
CREATE TRIGGER log_response_date AFTER UPDATE OF clock ON catalog BEGIN
    INSERT OR IGNORE INTO response_dates VALUES (NEW.clock);
    DELETE FROM response_dates WHERE date < NEW.clock - 400 * 86400;
END;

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
    shown_to TEXT,
    digest TEXT NOT NULL DEFAULT '',
    address TEXT NOT NULL DEFAULT '',
    address_checked REAL NOT NULL DEFAULT 0
) WITHOUT ROWID;
CREATE INDEX entries_in_order ON entries (datestamp, path);
CREATE INDEX entries_by_folder ON entries (folder);
CREATE INDEX entries_by_type ON entries (mime, audience, datestamp);
CREATE INDEX entries_by_digest ON entries (digest);
CREATE INDEX entries_to_hash ON entries (path) WHERE digest = '' AND folder != '';

-- Each folder's digest: see files/folder_digest.py. Any change to a folder's entries removes its row.
-- The row of the folder '' is for the dynamic pages: see scan/listed_pages.py.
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
    throttled_at TEXT,                      -- the position at which a rate limit stopped its list (JSON)
    dated_recheck_due REAL NOT NULL DEFAULT 0,
    dated_recheck_after TEXT NOT NULL DEFAULT ''
);

CREATE TABLE marks (
    visitor TEXT NOT NULL,
    path TEXT NOT NULL,
    holds INTEGER NOT NULL,
    passed_over INTEGER NOT NULL,
    digest TEXT NOT NULL,
    PRIMARY KEY (visitor, path)
) WITHOUT ROWID
