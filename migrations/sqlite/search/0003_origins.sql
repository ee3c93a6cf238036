-- Keeps facts apart from personal data, and makes a successful login one entry into an application.
-- The tables start again from the log. The file is rewritten once they are empty, so nothing is zeroed here.
PRAGMA secure_delete = OFF;
DROP VIEW report_logins;
DROP TABLE event_index;
DROP TABLE logins;
DROP TABLE IF EXISTS next_event_index;
DROP TABLE IF EXISTS next_logins;
DELETE FROM login_counts;
DELETE FROM event_counts;
DELETE FROM last_logins;
DELETE FROM members;
DELETE FROM search_cursor WHERE name = 'next';
UPDATE search_cursor SET position = 0, scrub = 3 WHERE name = 'live' AND position > 0;
PRAGMA secure_delete = ON;

-- Personal data is in clear only in `origins`, `account_names` and `member_names`.
-- Their rows are appended in the order of `number`,
-- never grow and are never deleted, so SQLite never leaves a copy of one in another page. Emptying a row erases it.

-- `slot` is the id of the key that sealed the row's data, and 16 bits of a keyed hash of that data.
-- `block` is 16 bits of a keyed hash of the address's /24 or /48. `name_key` is a keyed hash of the name that was
-- typed, and `username` is kept only if the name was an account's.
CREATE TABLE origins (
    number     INTEGER PRIMARY KEY,
    slot       TEXT,
    block      INTEGER,
    address    BLOB,
    ip         TEXT,
    country    TEXT,
    user_agent TEXT,
    name_key   TEXT,
    username   TEXT,
    UNIQUE (slot, number)
);
CREATE INDEX origins_by_block ON origins (block) WHERE block IS NOT NULL;
CREATE INDEX origins_by_name ON origins (name_key) WHERE name_key IS NOT NULL;

-- A row for each time that an account's username, e-mail address or personal code was set or removed.
CREATE TABLE account_names (
    number   INTEGER PRIMARY KEY,
    position INTEGER NOT NULL,
    realm    TEXT NOT NULL,
    user_id  TEXT NOT NULL,
    field    TEXT NOT NULL,
    name_key TEXT,
    username TEXT,
    UNIQUE (user_id, number)
);
CREATE INDEX account_names_by_name ON account_names (name_key) WHERE name_key IS NOT NULL;

CREATE TABLE event_index (
    position   INTEGER PRIMARY KEY,
    time       INTEGER NOT NULL,
    realm      TEXT,
    type       TEXT NOT NULL,
    outcome    TEXT NOT NULL,
    user_id    TEXT,
    client_id  TEXT,
    session_id TEXT,
    actor      TEXT,
    origin     INTEGER
);
CREATE INDEX event_index_by_type ON event_index (type);
CREATE INDEX event_index_by_failure ON event_index (outcome) WHERE outcome = 'failure';
CREATE INDEX event_index_by_user ON event_index (user_id) WHERE user_id IS NOT NULL;
CREATE INDEX event_index_by_client ON event_index (client_id) WHERE client_id IS NOT NULL;
CREATE INDEX event_index_by_session ON event_index (session_id) WHERE session_id IS NOT NULL;
CREATE INDEX event_index_by_actor ON event_index (actor) WHERE actor <> 'anonymous' AND actor NOT LIKE 'client:%';
CREATE INDEX event_index_by_origin ON event_index (origin) WHERE origin IS NOT NULL;
CREATE INDEX event_index_of_visits ON event_index (user_id) WHERE type || '' = 'LoginSucceeded';

-- A success has `amr`, with spaces between its values, and `mfa`.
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
    origin     INTEGER,
    amr        TEXT,
    mfa        INTEGER
);
CREATE INDEX logins_by_realm ON logins (realm);
CREATE INDEX logins_by_failure ON logins (outcome) WHERE outcome = 'failure';
CREATE INDEX logins_by_user ON logins (user_id) WHERE user_id IS NOT NULL;
CREATE INDEX logins_by_client ON logins (client_id) WHERE client_id IS NOT NULL;
CREATE INDEX logins_by_session ON logins (session_id) WHERE session_id IS NOT NULL;
CREATE INDEX logins_by_origin ON logins (origin) WHERE origin IS NOT NULL;

-- The sign-ins that have opened a session, and no application yet. `awaits` says which entry would complete one.
CREATE TABLE pending_logins (
    session_id TEXT NOT NULL,
    awaits     TEXT NOT NULL,
    position   INTEGER NOT NULL,
    time       INTEGER NOT NULL,
    method     TEXT NOT NULL,
    PRIMARY KEY (session_id, awaits)
) WITHOUT ROWID;

CREATE TABLE dialects (
    realm   TEXT PRIMARY KEY,
    dialect TEXT NOT NULL
) WITHOUT ROWID;

CREATE VIEW report_logins AS
SELECT position, strftime('%Y-%m-%dT%H:%M:%fZ', time / 1000 / 1e3, 'unixepoch') AS time,
       realm, outcome, reason, method, user_id, username, client_id, session_id, ip, country, user_agent
FROM logins LEFT JOIN origins ON number = origin;
