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

-- The tables start again from the log.
UPDATE search_cursor SET origin = '' WHERE name = 'live';
