-- What format 3 adds to store_2.sql. A new store runs it too. Statements are split at semicolons.

-- The model that embeds the records, as a name on Hugging Face or a folder. Empty if search by meaning is off.
ALTER TABLE store ADD COLUMN semantic_model TEXT NOT NULL DEFAULT '';

-- Where the list of a website's pages starts: at its robots.txt, a sitemap or the like. Empty for OAI-PMH.
ALTER TABLE sources ADD COLUMN listing TEXT NOT NULL DEFAULT '';

-- The settings of each source and login, as JSON, without secrets.
CREATE TABLE settings (
    source INTEGER NOT NULL,
    user TEXT NOT NULL,
    settings TEXT NOT NULL,
    PRIMARY KEY (source, user)
) WITHOUT ROWID;

-- What the latest request for each URL of a website has shown. See pages.py.
CREATE TABLE pages (
    source INTEGER NOT NULL,
    user TEXT NOT NULL,
    url TEXT NOT NULL,
    version TEXT,
    checked REAL NOT NULL,
    since REAL NOT NULL,
    datestamp TEXT NOT NULL,
    run INTEGER NOT NULL,
    sha256 TEXT NOT NULL,
    content TEXT NOT NULL,
    mime TEXT NOT NULL,
    etag TEXT NOT NULL,
    last_modified TEXT NOT NULL,
    target TEXT NOT NULL,
    PRIMARY KEY (source, user, url)
) WITHOUT ROWID;

-- The language of the records that do not state their own, as the user wrote it.
ALTER TABLE sources ADD COLUMN language TEXT NOT NULL DEFAULT '';

-- The change stream. See changes.py. AUTOINCREMENT keeps the cursors of a removed source from being used again.
CREATE TABLE changes (
    cursor INTEGER PRIMARY KEY AUTOINCREMENT,
    source INTEGER NOT NULL,
    record INTEGER NOT NULL,
    kind TEXT NOT NULL,                     -- 'added', 'updated' or 'deleted'
    datestamp TEXT NOT NULL,
    url TEXT,                               -- the public address
    found INTEGER NOT NULL                  -- when the harvest found the change
);
CREATE INDEX changes_by_record ON changes (record);

-- The index format of the list that wrote the variant, or 'archive'. NULL if an earlier format of the store had it.
ALTER TABLE versions ADD COLUMN written_for TEXT;

-- The URLs of a site that an IndexNow endpoint has accepted, until it has been told that they are gone. See notified.py.
CREATE TABLE notified (
    site TEXT NOT NULL,
    endpoint TEXT NOT NULL,
    url TEXT NOT NULL,
    lastmod TEXT NOT NULL,
    PRIMARY KEY (site, endpoint, url)
) WITHOUT ROWID
