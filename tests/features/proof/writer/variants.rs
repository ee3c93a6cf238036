//! All that a writer can do to one row of each table.

use annalist_events::store::{
    Database,
    sql::{Engine, Sql},
};
use rand::{Rng, rngs::StdRng, seq::IndexedRandom};

pub struct Table {
    pub name: &'static str,
    key: &'static str,
    /// Each is a `SET` clause, in which `ZEROS` stands for some bytes.
    edits: &'static [&'static str],
}

/// All but `events`.
pub const TABLES: [Table; 10] = [
    Table { name: "transient", key: "id", edits: &["sealed = ZEROS, tally = 0", "expires_at = 1"] },
    Table { name: "outbox", key: "effect || id", edits: &["sealed = ZEROS", "due_at = 4000000000000000"] },
    Table { name: "cursors", key: "effect", edits: &["position = 0", "position = 1000000"] },
    Table { name: "names", key: "hash", edits: &["stream = (SELECT max(stream) FROM sound_names)"] },
    Table { name: "keys", key: "id", edits: &["wrapped = ZEROS"] },
    Table { name: "snapshots", key: "stream", edits: &["sealed = ZEROS"] },
    Table { name: "revisions", key: "id", edits: &["node = ZEROS"] },
    Table { name: "head", key: "one", edits: &["size = size - 1"] },
    Table { name: "log_migrations", key: "version", edits: &["checksum = ZEROS"] },
    Table { name: "revisions_migrations", key: "version", edits: &["checksum = ZEROS"] },
];

pub fn all_tables() -> impl Iterator<Item = &'static str> {
    ["events"].into_iter().chain(TABLES.map(|table| table.name))
}

pub fn copy_as(prefix: &str) -> String {
    all_tables().map(|table| format!("CREATE TABLE {prefix}_{table} AS SELECT * FROM {table};")).collect()
}

pub fn put_back(prefix: &str, table: &str) -> String {
    format!("DELETE FROM {table}; INSERT INTO {table} SELECT * FROM {prefix}_{table};")
}

pub fn on_sound_store(script: &str) -> String {
    format!("BEGIN; {} {script}; COMMIT", all_tables().map(|table| put_back("sound", table)).collect::<String>())
}

pub async fn texts(database: &Database, query: &str) -> Vec<String> {
    database.fetch(Sql::new(query)).await.unwrap().iter().map(|row| row.get(0).unwrap()).collect()
}

impl Table {
    /// Every row edited, removed and rolled back in turn, and then the whole table.
    pub async fn variants(&self, database: &Database) -> Vec<String> {
        let Self { name: table, key, edits } = self;
        let is_sqlite = database.engine() == Engine::Sqlite;
        let zeros = if is_sqlite { "zeroblob(60)" } else { "decode(repeat('00', 60), 'hex')" };
        let rows_of = async |from: String| {
            let ids = texts(database, &format!("SELECT CAST({key} AS TEXT) FROM {from}")).await;
            Vec::from_iter(ids.iter().map(|id| format!("WHERE CAST({key} AS TEXT) = '{id}'")))
        };
        let mut scripts = Vec::new();
        for row in rows_of(format!("sound_{table}")).await {
            scripts.push(format!("DELETE FROM {table} {row}"));
            scripts
                .extend(edits.iter().map(|edit| format!("UPDATE {table} SET {} {row}", edit.replace("ZEROS", zeros))));
        }
        assert!(!scripts.is_empty(), "the scene has no row in {table}");
        for row in rows_of(format!("(SELECT * FROM old_{table} EXCEPT SELECT * FROM sound_{table}) AS changed")).await {
            scripts.push(format!("DELETE FROM {table} {row}; INSERT INTO {table} SELECT * FROM old_{table} {row}"));
        }
        scripts.extend([put_back("old", table), format!("DELETE FROM {table}")]);
        scripts
    }
}

/// Every event edited, removed and hidden with the rest of its stream.
pub async fn of_events(database: &Database, dice: &mut StdRng) -> Vec<String> {
    let mut scripts = Vec::new();
    for (position, body) in (1..).zip(texts(database, "SELECT body FROM events ORDER BY position").await) {
        let row = format!("WHERE position = {position}");
        let letters: Vec<usize> = body.match_indices(|it: char| it.is_ascii_alphanumeric()).map(|it| it.0).collect();
        let (at, mut edited) = (*letters.choose(dice).unwrap(), body.clone());
        edited.replace_range(at..=at, if &body[at..=at] == "1" { "2" } else { "1" });
        let old_rows = [put_back("old", "revisions") + &put_back("old", "snapshots"), "DELETE FROM revisions;".into()];
        let old_rows = old_rows.choose(dice).unwrap();
        let tail = format!("WHERE position >= {position} AND stream = (SELECT stream FROM sound_events {row})");
        let as_archived = "body = NULL, sealed = NULL, archive = 1, time = '2020-01-01T00:00:00Z'";
        let elsewhere = "stream = 'grant-' || position, revision = 0";
        let hidings = [
            format!("DELETE FROM events {tail}"),
            format!("UPDATE events SET {elsewhere} {tail}"),
            format!("UPDATE events SET {elsewhere}, {as_archived} {tail}"),
        ];
        scripts.extend([
            format!("UPDATE events SET body = '{}' {row}", edited.replace('\'', "''")),
            format!("DELETE FROM events {row}"),
            format!("{} {}", if dice.random() { old_rows } else { "" }, hidings.choose(dice).unwrap()),
        ]);
    }
    scripts
}
