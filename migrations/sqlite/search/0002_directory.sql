-- The directory's look-ups. Each row is a hint, which its reader checks against the entity's state.

-- `kind` is `group` or `organization`, and `unit` a keyed hash of its id or its code.
CREATE TABLE memberships (
    user_id TEXT NOT NULL,
    kind    TEXT NOT NULL,
    unit    TEXT NOT NULL,
    realm   TEXT NOT NULL,
    PRIMARY KEY (user_id, kind, unit)
) WITHOUT ROWID;
CREATE INDEX memberships_by_unit ON memberships (realm, kind, unit, user_id);

-- For a search by part of a name, in small letters. `number` is the position of the event that wrote the row. Rows are
-- appended and emptied, never grown or deleted, so that an erasure leaves no copy of one in another page.
CREATE TABLE member_names (
    number      INTEGER PRIMARY KEY,
    realm       TEXT,
    id          TEXT,
    username    TEXT,
    email       TEXT,
    name        TEXT,
    given_name  TEXT,
    family_name TEXT,
    UNIQUE (realm, id)
);

-- The sessions that no event has ended. One that has run out stays until its person signs in again.
CREATE TABLE open_sessions (
    user_id    TEXT NOT NULL,
    id         TEXT NOT NULL,
    position   INTEGER NOT NULL,
    expires_at INTEGER NOT NULL,
    PRIMARY KEY (user_id, id)
) WITHOUT ROWID;

-- The tables start again from the log.
UPDATE search_cursor SET origin = '' WHERE name = 'live';
