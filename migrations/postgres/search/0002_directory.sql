-- The directory's look-ups. Each row is a hint, which its reader checks against the entity's state.

-- `kind` is `group` or `organization`, and `unit` a keyed hash of its id or its code.
CREATE TABLE memberships (
    user_id TEXT COLLATE "C" NOT NULL,
    kind    TEXT COLLATE "C" NOT NULL,
    unit    TEXT COLLATE "C" NOT NULL,
    realm   TEXT COLLATE "C" NOT NULL,
    PRIMARY KEY (user_id, kind, unit)
);
CREATE INDEX memberships_by_unit ON memberships (realm, kind, unit, user_id);

-- For a search by part of a name, in small letters. `number` is the position of the event that wrote the row. Rows are
-- appended and emptied, never grown or deleted, so that an erasure leaves no copy of one in another page.
CREATE TABLE member_names (
    number      BIGINT PRIMARY KEY,
    realm       TEXT COLLATE "C",
    id          TEXT COLLATE "C",
    username    TEXT COLLATE "C",
    email       TEXT COLLATE "C",
    name        TEXT COLLATE "C",
    given_name  TEXT COLLATE "C",
    family_name TEXT COLLATE "C",
    UNIQUE (realm, id)
);

-- The sessions that no event has ended. One that has run out stays until its person signs in again.
CREATE TABLE open_sessions (
    user_id    TEXT COLLATE "C" NOT NULL,
    id         TEXT COLLATE "C" NOT NULL,
    position   BIGINT NOT NULL,
    expires_at BIGINT NOT NULL,
    PRIMARY KEY (user_id, id)
);

-- The tables start again from the log.
UPDATE search_cursor SET origin = '' WHERE name = 'live';
