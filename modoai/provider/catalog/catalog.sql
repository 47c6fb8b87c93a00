CREATE TABLE catalog (
    id TEXT NOT NULL DEFAULT (lower(hex(randomblob(16)))),
    secret BLOB NOT NULL DEFAULT (randomblob(32)),
    clock INTEGER NOT NULL DEFAULT 0,       -- the latest responseDate given out; no new datestamp is earlier
    fresh_at REAL NOT NULL DEFAULT 0,       -- all changes before this time are in; 0 until the first sweep ends
    sweep_seconds REAL NOT NULL DEFAULT 0,
    rules TEXT NOT NULL DEFAULT '',         -- Settings.rules of the last sweep
    recipes TEXT NOT NULL DEFAULT '',       -- see recipes.py
    replaces_another INTEGER NOT NULL DEFAULT 0  -- harvesters have checkpoints, so no mtime will do as a datestamp
);
INSERT INTO catalog DEFAULT VALUES;

CREATE TABLE entries (
    path TEXT PRIMARY KEY,                  -- a URL path
    datestamp INTEGER NOT NULL,
    mime TEXT NOT NULL,
    audience TEXT NOT NULL,                 -- a key into audiences; '' is everyone
    folder TEXT NOT NULL,                   -- '' for a dynamic page
    fingerprint TEXT NOT NULL,
    size INTEGER NOT NULL,
    modified INTEGER NOT NULL,
    proof TEXT NOT NULL,                    -- see filters.answer.validators
    created REAL NOT NULL,                  -- this and the next are 0 for what came before the first request
    opened REAL NOT NULL,                   -- when somebody may last have gained sight of it
    shown_to TEXT                           -- the audience that may hold its record, and so is owed a tombstone
) WITHOUT ROWID;
CREATE INDEX entries_in_order ON entries (datestamp, path);
CREATE INDEX entries_by_folder ON entries (folder);
CREATE INDEX entries_by_type ON entries (mime, audience, datestamp);

-- See seals.py. Any change to a folder's entries takes its seal away.
CREATE TABLE seals (folder TEXT PRIMARY KEY, seal BLOB NOT NULL) WITHOUT ROWID;

-- The moment at which an audience lost a file. Later changes to the file do not move it.
CREATE TABLE tombstones (
    path TEXT NOT NULL,
    datestamp INTEGER NOT NULL,
    mime TEXT NOT NULL,
    audience TEXT NOT NULL,
    visitor TEXT NOT NULL,                  -- whom the app turned away; '' for a change on the disk
    PRIMARY KEY (path, audience, visitor)
) WITHOUT ROWID;
CREATE INDEX tombstones_in_order ON tombstones (datestamp, path);

-- Entries that a response left out for want of a yes or a no. The next list gives them a new datestamp.
CREATE TABLE retries (path TEXT PRIMARY KEY) WITHOUT ROWID;

-- The roots that have used this catalog. The last to claim it is its owner. See ownership.py.
CREATE TABLE owners (roots TEXT PRIMARY KEY, base_url TEXT, claimed REAL NOT NULL);

CREATE TABLE audiences (key TEXT PRIMARY KEY, audience TEXT NOT NULL);

-- What took work to learn of one version of a file: its text's metadata and words, and its digest.
CREATE TABLE findings (
    path TEXT NOT NULL,
    kind TEXT NOT NULL,
    version TEXT NOT NULL,
    finding NOT NULL,
    UNIQUE (path, kind)
);
-- Every record of a list reads one of these. In the table they lie far apart, between the words.
CREATE INDEX small_findings ON findings (kind, path, version, finding) WHERE kind IN ('summary', 'type');

CREATE TABLE visitors (
    key TEXT PRIMARY KEY,
    is_stranger INTEGER NOT NULL,
    first_seen REAL NOT NULL,
    last_seen REAL NOT NULL,
    was_granted INTEGER NOT NULL DEFAULT 0,
    recheck_due REAL NOT NULL DEFAULT 0,
    recheck_after TEXT NOT NULL DEFAULT '',
    throttled_until REAL NOT NULL DEFAULT 0
);

CREATE TABLE marks (
    visitor TEXT NOT NULL,
    path TEXT NOT NULL,
    holds INTEGER NOT NULL,
    passed_over INTEGER NOT NULL,
    digest TEXT NOT NULL,
    PRIMARY KEY (visitor, path)
) WITHOUT ROWID
