-- The directory's look-ups. Each row is a hint, which its reader checks against the entity's state.

-- `kind` is `group` or `organization`, and `unit` its id or its code.
CREATE TABLE memberships (
    user_id TEXT COLLATE "C" NOT NULL,
    kind    TEXT COLLATE "C" NOT NULL,
    unit    TEXT COLLATE "C" NOT NULL,
    realm   TEXT COLLATE "C" NOT NULL,
    PRIMARY KEY (user_id, kind, unit)
);
CREATE INDEX memberships_by_unit ON memberships (realm, kind, unit, user_id);

-- For a search by part of a name, in small letters. A row goes when its account is removed or erased.
CREATE TABLE member_names (
    realm       TEXT COLLATE "C" NOT NULL,
    id          TEXT COLLATE "C" NOT NULL,
    username    TEXT COLLATE "C",
    email       TEXT COLLATE "C",
    name        TEXT COLLATE "C",
    given_name  TEXT COLLATE "C",
    family_name TEXT COLLATE "C",
    PRIMARY KEY (realm, id)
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
