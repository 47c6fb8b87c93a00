CREATE TABLE node (id TEXT NOT NULL DEFAULT (lower(hex(randomblob(10)))));
INSERT INTO node DEFAULT VALUES;

-- The blocks of the chain, and of side branches that may still become the chain.
CREATE TABLE blocks (
    hash TEXT PRIMARY KEY,
    previous TEXT NOT NULL,
    height INTEGER NOT NULL,
    xml TEXT NOT NULL,
    on_chain INTEGER NOT NULL,
    received INTEGER NOT NULL
);
CREATE UNIQUE INDEX chain ON blocks (height) WHERE on_chain;
CREATE INDEX branches ON blocks (received) WHERE NOT on_chain;

-- Every URL that was ever accepted here or on the chain. No row is ever removed.
-- If a URL's block leaves the chain, the URL waits for a new block.
CREATE TABLE entries (
    key TEXT PRIMARY KEY,                   -- the URL without a final slash
    url TEXT NOT NULL,
    created_at TEXT NOT NULL,
    height INTEGER,                         -- NULL while it waits for a block
    place INTEGER,
    name TEXT,                              -- this column and the next two come from this node's own checks
    answered INTEGER,
    checked INTEGER NOT NULL DEFAULT 0
);
CREATE INDEX entries_in_order ON entries (height, place);
CREATE INDEX entries_by_check ON entries (checked);

CREATE TABLE peers (
    url TEXT PRIMARY KEY,
    answered INTEGER,                       -- NULL until the peer has answered a gossip message
    failures INTEGER NOT NULL DEFAULT 0,
    due REAL NOT NULL DEFAULT 0
)
