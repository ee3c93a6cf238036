-- Tables that follow the log. All of it can be made again from the log.
-- Times are microseconds since 1970. An `address` is 16 bytes, with IPv4 mapped into IPv6, so a CIDR is a range.
-- docs/history.md describes the views, which are the stable interface.

-- `scrub` counts the steps that are left before an erased person's bytes are out of the files.
CREATE TABLE search_cursor (
    name     TEXT COLLATE "C" PRIMARY KEY,
    origin   TEXT COLLATE "C" NOT NULL,
    position BIGINT NOT NULL,
    scrub    BIGINT NOT NULL DEFAULT 0
);
INSERT INTO search_cursor (name, origin, position) VALUES ('live', '', 0);

-- `third_party` is the actor, when the address is not that of `user_id` but an administrator's.
CREATE TABLE event_index (
    position    BIGINT PRIMARY KEY,
    time        BIGINT NOT NULL,
    realm       TEXT COLLATE "C",
    type        TEXT COLLATE "C" NOT NULL,
    outcome     TEXT COLLATE "C" NOT NULL,
    user_id     TEXT COLLATE "C",
    client_id   TEXT COLLATE "C",
    session_id  TEXT COLLATE "C",
    third_party TEXT COLLATE "C",
    address     BYTEA
);
CREATE INDEX event_index_by_type ON event_index (type, position);
CREATE INDEX event_index_by_failure ON event_index (position) WHERE outcome = 'failure';
CREATE INDEX event_index_by_user ON event_index (user_id, position) WHERE user_id IS NOT NULL;
CREATE INDEX event_index_by_client ON event_index (client_id, position) WHERE client_id IS NOT NULL;
CREATE INDEX event_index_by_session ON event_index (session_id, position) WHERE session_id IS NOT NULL;
CREATE INDEX event_index_by_third_party ON event_index (third_party, position) WHERE third_party IS NOT NULL;
CREATE INDEX event_index_by_address ON event_index (address, position) WHERE address IS NOT NULL;

-- `name_key` is a keyed hash of the typed name. `username` is kept only if the name was an account's.
CREATE TABLE logins (
    position   BIGINT PRIMARY KEY,
    time       BIGINT NOT NULL,
    realm      TEXT COLLATE "C" NOT NULL,
    outcome    TEXT COLLATE "C" NOT NULL,
    reason     TEXT COLLATE "C",
    method     TEXT COLLATE "C" NOT NULL,
    user_id    TEXT COLLATE "C",
    client_id  TEXT COLLATE "C",
    session_id TEXT COLLATE "C",
    country    TEXT COLLATE "C",
    address    BYTEA,
    ip         TEXT COLLATE "C",
    name_key   TEXT COLLATE "C",
    username   TEXT COLLATE "C",
    user_agent TEXT COLLATE "C"
);
CREATE INDEX logins_by_realm ON logins (realm, position);
CREATE INDEX logins_by_failure ON logins (position) WHERE outcome = 'failure';
CREATE INDEX logins_by_user ON logins (user_id, position) WHERE user_id IS NOT NULL;
CREATE INDEX logins_by_name ON logins (name_key, position) WHERE name_key IS NOT NULL;
CREATE INDEX logins_by_client ON logins (client_id, position) WHERE client_id IS NOT NULL;
CREATE INDEX logins_by_session ON logins (session_id, position) WHERE session_id IS NOT NULL;
CREATE INDEX logins_by_country ON logins (country, position) WHERE country IS NOT NULL;
CREATE INDEX logins_by_address ON logins (address, position) WHERE address IS NOT NULL;

-- Logins counted by period, once for each `grain`. An empty text stands for no value.
CREATE TABLE login_counts (
    grain     BIGINT NOT NULL,
    realm     TEXT COLLATE "C" NOT NULL,
    time      BIGINT NOT NULL,
    outcome   TEXT COLLATE "C" NOT NULL,
    reason    TEXT COLLATE "C" NOT NULL,
    method    TEXT COLLATE "C" NOT NULL,
    client_id TEXT COLLATE "C" NOT NULL,
    country   TEXT COLLATE "C" NOT NULL,
    logins    BIGINT NOT NULL,
    PRIMARY KEY (grain, realm, time, outcome, reason, method, client_id, country)
);

-- Events counted by quarter of an hour. Unless a row is `by_client`, it counts all clients together.
CREATE TABLE event_counts (
    by_client BIGINT NOT NULL,
    realm     TEXT COLLATE "C" NOT NULL,
    time      BIGINT NOT NULL,
    outcome   TEXT COLLATE "C" NOT NULL,
    type      TEXT COLLATE "C" NOT NULL,
    client_id TEXT COLLATE "C" NOT NULL,
    events    BIGINT NOT NULL,
    PRIMARY KEY (by_client, realm, time, outcome, type, client_id)
);

CREATE TABLE last_logins (
    user_id TEXT COLLATE "C" PRIMARY KEY,
    time    BIGINT NOT NULL
);

-- The users that exist.
CREATE TABLE members (
    realm      TEXT COLLATE "C" NOT NULL,
    id         TEXT COLLATE "C" NOT NULL,
    created_at BIGINT NOT NULL,
    disabled   BIGINT NOT NULL,
    PRIMARY KEY (realm, id)
);

CREATE VIEW report_events AS
SELECT position, timestamptz 'epoch' + time * interval '1 microsecond' AS time,
       realm, type, outcome, user_id, client_id, session_id
FROM event_index;

CREATE VIEW report_logins AS
SELECT position, timestamptz 'epoch' + time * interval '1 microsecond' AS time,
       realm, outcome, reason, method, user_id, username, client_id, session_id, ip::inet AS ip, country, user_agent
FROM logins;

CREATE VIEW report_login_counts AS
SELECT timestamptz 'epoch' + time * interval '1 microsecond' AS time, realm, outcome,
       nullif(reason, '') AS reason, method, nullif(client_id, '') AS client_id, nullif(country, '') AS country, logins
FROM login_counts WHERE grain = 1;

CREATE VIEW report_accounts AS
SELECT realm, id AS user_id, timestamptz 'epoch' + created_at * interval '1 microsecond' AS created_at,
       timestamptz 'epoch' + time * interval '1 microsecond' AS last_login, disabled <> 0 AS disabled
FROM members LEFT JOIN last_logins ON user_id = id;
