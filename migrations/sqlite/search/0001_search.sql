-- Tables that follow the log, in a file of their own. All of it can be made again from the log.
-- Times are microseconds since 1970. An `address` is 16 bytes, with IPv4 mapped into IPv6, so a CIDR is a range.
-- docs/history.md describes the views, which are the stable interface.

-- `scrub` counts the steps that are left before an erased person's bytes are out of the files.
CREATE TABLE search_cursor (
    name     TEXT PRIMARY KEY,
    origin   TEXT NOT NULL,
    position INTEGER NOT NULL,
    scrub    INTEGER NOT NULL DEFAULT 0
);
INSERT INTO search_cursor (name, origin, position) VALUES ('live', '', 0);

-- `third_party` is the actor, when the address is not that of `user_id` but an administrator's.
CREATE TABLE event_index (
    position    INTEGER PRIMARY KEY,
    time        INTEGER NOT NULL,
    realm       TEXT,
    type        TEXT NOT NULL,
    outcome     TEXT NOT NULL,
    user_id     TEXT,
    client_id   TEXT,
    session_id  TEXT,
    third_party TEXT,
    address     BLOB
);
CREATE INDEX event_index_by_type ON event_index (type);
CREATE INDEX event_index_by_failure ON event_index (outcome) WHERE outcome = 'failure';
CREATE INDEX event_index_by_user ON event_index (user_id) WHERE user_id IS NOT NULL;
CREATE INDEX event_index_by_client ON event_index (client_id) WHERE client_id IS NOT NULL;
CREATE INDEX event_index_by_session ON event_index (session_id) WHERE session_id IS NOT NULL;
CREATE INDEX event_index_by_third_party ON event_index (third_party) WHERE third_party IS NOT NULL;
CREATE INDEX event_index_by_address ON event_index (address) WHERE address IS NOT NULL;

-- `name_key` is a keyed hash of the typed name. `username` is kept only if the name was an account's.
CREATE TABLE logins (
    position   INTEGER PRIMARY KEY,
    time       INTEGER NOT NULL,
    realm      TEXT NOT NULL,
    outcome    TEXT NOT NULL,
    reason     TEXT,
    method     TEXT NOT NULL,
    user_id    TEXT,
    client_id  TEXT,
    session_id TEXT,
    country    TEXT,
    address    BLOB,
    ip         TEXT,
    name_key   TEXT,
    username   TEXT,
    user_agent TEXT
);
CREATE INDEX logins_by_realm ON logins (realm);
CREATE INDEX logins_by_failure ON logins (outcome) WHERE outcome = 'failure';
CREATE INDEX logins_by_user ON logins (user_id) WHERE user_id IS NOT NULL;
CREATE INDEX logins_by_name ON logins (name_key) WHERE name_key IS NOT NULL;
CREATE INDEX logins_by_client ON logins (client_id) WHERE client_id IS NOT NULL;
CREATE INDEX logins_by_session ON logins (session_id) WHERE session_id IS NOT NULL;
CREATE INDEX logins_by_country ON logins (country) WHERE country IS NOT NULL;
CREATE INDEX logins_by_address ON logins (address) WHERE address IS NOT NULL;

-- Logins counted by period, once for each `grain`. An empty text stands for no value.
CREATE TABLE login_counts (
    grain     INTEGER NOT NULL,
    realm     TEXT NOT NULL,
    time      INTEGER NOT NULL,
    outcome   TEXT NOT NULL,
    reason    TEXT NOT NULL,
    method    TEXT NOT NULL,
    client_id TEXT NOT NULL,
    country   TEXT NOT NULL,
    logins    INTEGER NOT NULL,
    PRIMARY KEY (grain, realm, time, outcome, reason, method, client_id, country)
) WITHOUT ROWID;

-- Events counted by quarter of an hour. Unless a row is `by_client`, it counts all clients together.
CREATE TABLE event_counts (
    by_client INTEGER NOT NULL,
    realm     TEXT NOT NULL,
    time      INTEGER NOT NULL,
    outcome   TEXT NOT NULL,
    type      TEXT NOT NULL,
    client_id TEXT NOT NULL,
    events    INTEGER NOT NULL,
    PRIMARY KEY (by_client, realm, time, outcome, type, client_id)
) WITHOUT ROWID;

CREATE TABLE last_logins (
    user_id TEXT PRIMARY KEY,
    time    INTEGER NOT NULL
) WITHOUT ROWID;

-- The users that exist.
CREATE TABLE members (
    realm      TEXT NOT NULL,
    id         TEXT NOT NULL,
    created_at INTEGER NOT NULL,
    disabled   INTEGER NOT NULL,
    PRIMARY KEY (realm, id)
) WITHOUT ROWID;

CREATE VIEW report_events AS
SELECT position, strftime('%Y-%m-%dT%H:%M:%fZ', time / 1000 / 1e3, 'unixepoch') AS time,
       realm, type, outcome, user_id, client_id, session_id
FROM event_index;

CREATE VIEW report_logins AS
SELECT position, strftime('%Y-%m-%dT%H:%M:%fZ', time / 1000 / 1e3, 'unixepoch') AS time,
       realm, outcome, reason, method, user_id, username, client_id, session_id, ip, country, user_agent
FROM logins;

CREATE VIEW report_login_counts AS
SELECT strftime('%Y-%m-%dT%H:%M:%fZ', time / 1000000, 'unixepoch') AS time, realm, outcome,
       nullif(reason, '') AS reason, method, nullif(client_id, '') AS client_id, nullif(country, '') AS country, logins
FROM login_counts WHERE grain = 1;

CREATE VIEW report_accounts AS
SELECT realm, id AS user_id, strftime('%Y-%m-%dT%H:%M:%fZ', created_at / 1000 / 1e3, 'unixepoch') AS created_at,
       strftime('%Y-%m-%dT%H:%M:%fZ', time / 1000 / 1e3, 'unixepoch') AS last_login, disabled
FROM members LEFT JOIN last_logins ON user_id = id;
