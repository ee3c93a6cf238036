-- The log and what commits with it. docs/log-format.md describes every column.

CREATE TABLE events (
    position BIGINT PRIMARY KEY,
    stream   TEXT COLLATE "C" NOT NULL,
    revision BIGINT NOT NULL,
    id       TEXT NOT NULL,
    type     TEXT NOT NULL,
    body     TEXT,
    sealed   BYTEA,
    hashes   BYTEA NOT NULL,
    archive  BIGINT,
    time     TEXT
);
CREATE UNIQUE INDEX events_by_stream ON events (stream, revision);

CREATE TABLE head (
    one        BIGINT PRIMARY KEY CHECK (one = 1),
    format     BIGINT NOT NULL,
    origin     TEXT NOT NULL,
    public_key BYTEA NOT NULL,
    size       BIGINT NOT NULL,
    time       BIGINT NOT NULL,
    frontier   BYTEA NOT NULL,
    signature  BYTEA NOT NULL
);

CREATE TABLE keys (
    id      TEXT COLLATE "C" PRIMARY KEY,
    wrapped BYTEA NOT NULL
);

CREATE TABLE names (
    hash   TEXT COLLATE "C" PRIMARY KEY,
    stream TEXT COLLATE "C" NOT NULL
);

CREATE TABLE snapshots (
    stream   TEXT COLLATE "C" PRIMARY KEY,
    revision BIGINT NOT NULL,
    key_id   TEXT COLLATE "C" NOT NULL,
    sealed   BYTEA NOT NULL
);

CREATE TABLE transient (
    id         TEXT COLLATE "C" PRIMARY KEY,
    expires_at BIGINT NOT NULL,
    tally      BIGINT NOT NULL DEFAULT 0,
    sealed     BYTEA
);
CREATE INDEX transient_by_expiry ON transient (expires_at);

CREATE TABLE cursors (
    effect   TEXT COLLATE "C" PRIMARY KEY,
    position BIGINT NOT NULL,
    jobs     BIGINT NOT NULL
);

CREATE TABLE outbox (
    effect     TEXT COLLATE "C" NOT NULL,
    id         BIGINT NOT NULL,
    position   BIGINT NOT NULL,
    created_at BIGINT NOT NULL,
    due_at     BIGINT NOT NULL,
    attempts   BIGINT NOT NULL DEFAULT 0,
    failed     BIGINT NOT NULL DEFAULT 0,
    sealed     BYTEA NOT NULL,
    PRIMARY KEY (effect, id)
);
CREATE INDEX outbox_by_turn ON outbox (effect, failed, due_at);
