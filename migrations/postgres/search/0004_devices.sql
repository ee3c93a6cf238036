-- More of a request's origin. `browser` and `os` are read from its user agent, and `asn` is its network's number.
ALTER TABLE origins ADD device_id TEXT COLLATE "C";
ALTER TABLE origins ADD browser TEXT COLLATE "C";
ALTER TABLE origins ADD os TEXT COLLATE "C";
ALTER TABLE origins ADD asn TEXT COLLATE "C";

-- When a client, a secret or an administrator was last used. An empty `realm` stands for none.
CREATE TABLE last_uses (
    kind  TEXT COLLATE "C" NOT NULL,
    name  TEXT COLLATE "C" NOT NULL,
    realm TEXT COLLATE "C" NOT NULL,
    time  BIGINT NOT NULL,
    PRIMARY KEY (kind, name, realm)
);

-- Logins are counted by whether they had a second factor too: 'true', 'false', or '' for those that are no success.
TRUNCATE login_counts;
ALTER TABLE login_counts ADD mfa TEXT COLLATE "C" NOT NULL;
DO $$ BEGIN
    EXECUTE (SELECT format('ALTER TABLE login_counts DROP CONSTRAINT %I', conname)
             FROM pg_constraint WHERE conrelid = 'login_counts'::regclass AND contype = 'p');
END $$;
ALTER TABLE login_counts ADD PRIMARY KEY (grain, realm, time, outcome, reason, method, client_id, country, mfa);

CREATE OR REPLACE VIEW report_login_counts AS
SELECT timestamptz 'epoch' + time * interval '1 microsecond' AS time, realm, outcome,
       nullif(reason, '') AS reason, method, nullif(client_id, '') AS client_id, nullif(country, '') AS country,
       CAST(sum(logins) AS BIGINT) AS logins
FROM login_counts WHERE grain = 1 GROUP BY 1, 2, 3, 4, 5, 6, 7;

-- The tables start again from the log.
UPDATE search_cursor SET origin = '' WHERE name = 'live';
