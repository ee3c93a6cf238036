//! How far the tables have got, and the bookmarks of those who read on from them.

use std::time::Duration;

use annalist_events::{
    Error,
    store::{
        Database, Transaction,
        sql::{Row, Sql},
    },
};

use super::{Search, Tables};

/// The cursor is read all the time, so this read is the first to find that the connections have gone silent.
const READ_LIMIT: Duration = Duration::from_secs(10);

pub(super) struct Cursor {
    /// The log that the live tables were made from. For a rebuild's tables, `<id of that rebuild>@<head then>`.
    pub(super) origin: String,
    pub(super) position: u64,
    /// How many steps of scrubbing are owed.
    pub(super) scrub: u64,
}

fn select(name: &str) -> Sql {
    Sql::new("SELECT origin, position, scrub FROM search_cursor WHERE name = ?").bind(name)
}

impl Cursor {
    fn from_rows(rows: &[Row], tables: Tables) -> Result<Self, Error> {
        match (rows.first(), tables) {
            (Some(row), _) => Ok(Self { origin: row.get(0)?, position: row.count(1)?, scrub: row.count(2)? }),
            (None, Tables::Live) => Err(Error::Format("the search tables have no cursor".into())),
            (None, Tables::Next) => Err(super::rebuild::interrupted()),
        }
    }

    /// Where the head was when the rebuild began.
    pub(super) fn settled(&self) -> u64 {
        self.origin.rsplit_once('@').and_then(|(_, head)| head.parse().ok()).unwrap_or_default()
    }

    pub(super) async fn read(database: &Database) -> Result<Self, Error> {
        let rows = database.in_time(READ_LIMIT, database.fetch(select(Tables::Live.name()))).await??;
        Self::from_rows(&rows, Tables::Live)
    }

    pub(super) async fn lock(transaction: &mut Transaction, tables: Tables) -> Result<Self, Error> {
        Self::from_rows(&transaction.fetch(select(tables.name()).for_update()).await?, tables)
    }

    pub(super) async fn save(&self, transaction: &mut Transaction, tables: Tables) -> Result<(), Error> {
        let sql = Sql::new("UPDATE search_cursor SET position = ?, scrub = ? WHERE name = ?");
        transaction.execute(sql.bind(self.position).bind(self.scrub).bind(tables.name())).await.map(drop)
    }

    /// Bookmarks go too, since they point into the other log.
    pub(super) async fn restart(transaction: &mut Transaction, origin: &str, scrub: u64) -> Result<(), Error> {
        transaction.execute(Sql::new("DELETE FROM search_cursor WHERE name <> 'live'")).await?;
        let sql = Sql::new("UPDATE search_cursor SET origin = ?, position = 0, scrub = ?").bind(origin).bind(scrub);
        transaction.execute(sql).await.map(drop)
    }
}

impl Search {
    /// The position that the tables have reached.
    pub async fn position(&self) -> Result<u64, Error> {
        Ok(Cursor::read(&self.database()).await?.position)
    }

    pub(crate) async fn bookmark(&self, name: &str) -> Result<Option<u64>, Error> {
        self.database.fetch(select(name)).await?.first().map(|row| row.count(1)).transpose()
    }

    /// A bookmark only moves forward, and a rebuild leaves it alone.
    pub(crate) async fn move_bookmark(&self, name: &str, position: u64) -> Result<(), Error> {
        let sql = Sql::new(
            "INSERT INTO search_cursor (name, origin, position) VALUES (?, '', ?) \
             ON CONFLICT (name) DO UPDATE SET position = excluded.position \
             WHERE search_cursor.position < excluded.position",
        );
        self.database().execute(sql.bind(name).bind(position)).await.map(drop)
    }
}
