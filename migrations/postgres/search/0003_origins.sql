-- Keeps facts apart from personal data, and makes a successful login one entry into an application.
-- The tables start again from the log. The views are replaced and not dropped, so what was granted on them stays.
DELETE FROM search_cursor WHERE name = 'next';
UPDATE search_cursor SET position = 0, scrub = 3 WHERE name = 'live' AND position > 0;
DROP TABLE IF EXISTS next_event_index, next_logins;
TRUNCATE event_index, logins, login_counts, event_counts, last_logins, members;

-- Personal data is in clear only in `origins`, `account_names` and `member_names`. Emptying a row erases it.

-- `slot` is the id of the key that sealed the row's data, and 16 bits of a keyed hash of that data.
-- `block` is 16 bits of a keyed hash of the address's /24 or /48. `name_key` is a keyed hash of the name that was
-- typed, and `username` is kept only if the name was an account's.
CREATE TABLE origins (
    number     BIGINT PRIMARY KEY,
    slot       TEXT COLLATE "C",
    block      BIGINT,
    address    BYTEA,
    ip         TEXT COLLATE "C",
    country    TEXT COLLATE "C",
    user_agent TEXT COLLATE "C",
    name_key   TEXT COLLATE "C",
    username   TEXT COLLATE "C",
    UNIQUE (slot, number)
);
CREATE INDEX origins_by_block ON origins (block) WHERE block IS NOT NULL;
CREATE INDEX origins_by_name ON origins (name_key) WHERE name_key IS NOT NULL;

-- A row for each time that an account's username, e-mail address or personal code was set or removed.
CREATE TABLE account_names (
    number   BIGINT PRIMARY KEY,
    position BIGINT NOT NULL,
    realm    TEXT COLLATE "C" NOT NULL,
    user_id  TEXT COLLATE "C" NOT NULL,
    field    TEXT COLLATE "C" NOT NULL,
    name_key TEXT COLLATE "C",
    username TEXT COLLATE "C",
    UNIQUE (user_id, number)
);
CREATE INDEX account_names_by_name ON account_names (name_key) WHERE name_key IS NOT NULL;

ALTER TABLE event_index DROP third_party, DROP address, ADD actor TEXT COLLATE "C", ADD origin BIGINT;
CREATE INDEX event_index_by_actor ON event_index (actor, position) WHERE actor <> 'anonymous' AND actor NOT LIKE 'client:%';
CREATE INDEX event_index_by_origin ON event_index (origin, position) WHERE origin IS NOT NULL;
CREATE INDEX event_index_of_visits ON event_index (user_id, position) WHERE type || '' = 'LoginSucceeded';

-- A success has `amr`, with spaces between its values, and `mfa`.
ALTER TABLE logins ADD origin BIGINT, ADD amr TEXT COLLATE "C", ADD mfa BIGINT;
CREATE INDEX logins_by_origin ON logins (origin, position) WHERE origin IS NOT NULL;

CREATE OR REPLACE VIEW report_logins AS
SELECT position, timestamptz 'epoch' + time * interval '1 microsecond' AS time,
       realm, outcome, reason, method, user_id, o.username, client_id, session_id, o.ip::inet AS ip, o.country, o.user_agent
FROM logins LEFT JOIN origins o ON number = origin;

ALTER TABLE logins DROP country, DROP address, DROP ip, DROP name_key, DROP username, DROP user_agent;

-- The sign-ins that have opened a session, and no application yet. `awaits` says which entry would complete one.
CREATE TABLE pending_logins (
    session_id TEXT COLLATE "C" NOT NULL,
    awaits     TEXT COLLATE "C" NOT NULL,
    position   BIGINT NOT NULL,
    time       BIGINT NOT NULL,
    method     TEXT COLLATE "C" NOT NULL,
    PRIMARY KEY (session_id, awaits)
);

CREATE TABLE dialects (
    realm   TEXT COLLATE "C" PRIMARY KEY,
    dialect TEXT COLLATE "C" NOT NULL
);
