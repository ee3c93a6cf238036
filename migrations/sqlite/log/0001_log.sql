-- The log and what commits with it. docs/log-format.md describes every column.

CREATE TABLE events (
    position INTEGER PRIMARY KEY,
    stream   TEXT NOT NULL,
    revision INTEGER NOT NULL,
    id       TEXT NOT NULL,
    body     TEXT,
    sealed   BLOB,
    hashes   BLOB NOT NULL
);
CREATE UNIQUE INDEX events_by_stream ON events (stream, revision);

CREATE TABLE head (
    one        INTEGER PRIMARY KEY CHECK (one = 1),
    format     INTEGER NOT NULL,
    origin     TEXT NOT NULL,
    public_key BLOB NOT NULL,
    size       INTEGER NOT NULL,
    time       INTEGER NOT NULL,
    frontier   BLOB NOT NULL,
    signature  BLOB NOT NULL
);

-- Rows are only appended and keep their size, so SQLite never leaves a stray copy of a key in another page.
CREATE TABLE keys (
    number  INTEGER PRIMARY KEY,
    id      TEXT NOT NULL UNIQUE,
    wrapped BLOB NOT NULL
);

CREATE TABLE names (
    hash   TEXT PRIMARY KEY,
    stream TEXT NOT NULL
) WITHOUT ROWID;

CREATE TABLE snapshots (
    stream   TEXT PRIMARY KEY,
    revision INTEGER NOT NULL,
    key_id   TEXT NOT NULL,
    sealed   BLOB NOT NULL
);

CREATE TABLE transient (
    id         TEXT PRIMARY KEY,
    expires_at INTEGER NOT NULL,
    sealed     BLOB
);
CREATE INDEX transient_by_expiry ON transient (expires_at);
