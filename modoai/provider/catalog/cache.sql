-- The content cache: see cache.py. It is in the catalog's file, or in its own if the catalog is in PostgreSQL.
CREATE TABLE findings (
    path TEXT NOT NULL,                     -- Entry.cache_key
    kind TEXT NOT NULL,
    version TEXT NOT NULL,
    finding NOT NULL,
    UNIQUE (path, kind)
);
-- Every record of a list reads one of these small values. In the table they lie far apart, between the large ones.
CREATE INDEX small_findings ON findings (kind, path, version, finding) WHERE kind IN ('summary', 'type', 'head')
