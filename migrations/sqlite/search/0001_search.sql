-- Tables that follow the log, in a file of their own. All of it can be made again from the log.
-- Times are microseconds since 1970. An `address` is 16 bytes, with IPv4 mapped into IPv6, so a CIDR is a range.

CREATE TABLE search_cursor (
    one      INTEGER PRIMARY KEY CHECK (one = 1),
    origin   TEXT NOT NULL,
    position INTEGER NOT NULL
);
INSERT INTO search_cursor VALUES (1, '', 0);

CREATE TABLE event_index (
    position   INTEGER PRIMARY KEY,
    realm      TEXT,
    type       TEXT NOT NULL,
    user_id    TEXT,
    client_id  TEXT,
    session_id TEXT,
    address    BLOB
);
CREATE INDEX event_index_by_type ON event_index (type);
CREATE INDEX event_index_by_user ON event_index (user_id) WHERE user_id IS NOT NULL;
CREATE INDEX event_index_by_client ON event_index (client_id) WHERE client_id IS NOT NULL;
CREATE INDEX event_index_by_session ON event_index (session_id) WHERE session_id IS NOT NULL;
CREATE INDEX event_index_by_address ON event_index (address) WHERE address IS NOT NULL;

CREATE TABLE logins (
    position   INTEGER PRIMARY KEY,
    time       INTEGER NOT NULL,
    realm      TEXT NOT NULL,
    outcome    TEXT NOT NULL,
    reason     TEXT,
    method     TEXT NOT NULL,
    user_id    TEXT,
    username   TEXT,
    client_id  TEXT,
    session_id TEXT,
    ip         TEXT,
    address    BLOB,
    user_agent TEXT
);
CREATE INDEX logins_by_user ON logins (user_id) WHERE user_id IS NOT NULL;
CREATE INDEX logins_by_client ON logins (client_id) WHERE client_id IS NOT NULL;
CREATE INDEX logins_by_address ON logins (address) WHERE address IS NOT NULL;
