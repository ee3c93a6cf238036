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

-- The tables start again from the log.
UPDATE search_cursor SET origin = '' WHERE name = 'live';
