-- More of a request's origin. `browser` and `os` are read from its user agent, and `asn` is its network's number.
ALTER TABLE origins ADD device_id TEXT;
ALTER TABLE origins ADD browser TEXT;
ALTER TABLE origins ADD os TEXT;
ALTER TABLE origins ADD asn TEXT;

-- When a client, a secret or an administrator was last used. An empty `realm` stands for none.
CREATE TABLE last_uses (
    kind  TEXT NOT NULL,
    name  TEXT NOT NULL,
    realm TEXT NOT NULL,
    time  INTEGER NOT NULL,
    PRIMARY KEY (kind, name, realm)
) WITHOUT ROWID;

-- Logins are counted by whether they had a second factor too: 'true', 'false', or '' for those that are no success.
DROP VIEW report_login_counts;
DROP TABLE login_counts;
CREATE TABLE login_counts (
    grain     INTEGER NOT NULL,
    realm     TEXT NOT NULL,
    time      INTEGER NOT NULL,
    outcome   TEXT NOT NULL,
    reason    TEXT NOT NULL,
    method    TEXT NOT NULL,
    client_id TEXT NOT NULL,
    country   TEXT NOT NULL,
    mfa       TEXT NOT NULL,
    logins    INTEGER NOT NULL,
    PRIMARY KEY (grain, realm, time, outcome, reason, method, client_id, country, mfa)
) WITHOUT ROWID;

CREATE VIEW report_login_counts AS
SELECT strftime('%Y-%m-%dT%H:%M:%fZ', time / 1000000, 'unixepoch') AS time, realm, outcome,
       nullif(reason, '') AS reason, method, nullif(client_id, '') AS client_id, nullif(country, '') AS country,
       sum(logins) AS logins
FROM login_counts WHERE grain = 1 GROUP BY 1, 2, 3, 4, 5, 6, 7;

-- The tables start again from the log.
UPDATE search_cursor SET origin = '' WHERE name = 'live';
