-- A Merkle map of each guarded stream's last revision. A node makes it from the log.

CREATE TABLE revisions (
    id   BIGINT PRIMARY KEY,
    node BYTEA NOT NULL
);
