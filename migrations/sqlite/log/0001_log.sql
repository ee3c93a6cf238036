-- The log and what commits with it. docs/log-format.md describes every column.

CREATE TABLE events (
    position INTEGER PRIMARY KEY,
    stream   TEXT NOT NULL,
    revision INTEGER NOT NULL,
    id       TEXT NOT NULL,
    type     TEXT NOT NULL,
    body     TEXT,
    sealed   BLOB,
    hashes   BLOB NOT NULL,
    archive  INTEGER,
    time     TEXT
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
    tally      INTEGER NOT NULL DEFAULT 0,
    sealed     BLOB
);
CREATE INDEX transient_by_expiry ON transient (expires_at);

CREATE TABLE cursors (
    effect   TEXT PRIMARY KEY,
    position INTEGER NOT NULL,
    jobs     INTEGER NOT NULL
);

CREATE TABLE outbox (
    effect     TEXT NOT NULL,
    id         INTEGER NOT NULL,
    position   INTEGER NOT NULL,
    created_at INTEGER NOT NULL,
    due_at     INTEGER NOT NULL,
    attempts   INTEGER NOT NULL DEFAULT 0,
    failed     INTEGER NOT NULL DEFAULT 0,
    sealed     BLOB NOT NULL,
    PRIMARY KEY (effect, id)
);
CREATE INDEX outbox_by_turn ON outbox (effect, failed, due_at);
