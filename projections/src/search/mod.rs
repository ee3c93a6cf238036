//! The tables for lists and analysts. They follow the log at a distance, and commit their position with their rows.

mod events;
mod filter;
mod logins;

use annalist_events::{
    Error,
    store::{Access, Database, Log, Transaction, sql::Sql},
};

pub use filter::Filter;
pub use logins::Login;

const PAGE: u64 = 2000;

#[derive(Clone)]
pub struct Search {
    database: Database,
    log: Log,
}

impl Search {
    /// Opens migrated tables. If they were made from another log, or are ahead of this one, they start again.
    pub async fn open(database: Database, log: Log) -> Result<Self, Error> {
        let origin = log.verifier_key().origin.clone();
        let mut transaction = database.begin().await?;
        let (theirs, position) = lock_cursor(&mut transaction).await?;
        log.catch_up().await?;
        if theirs != origin || position > log.head().size() {
            for table in ["event_index", "logins"] {
                transaction.execute(Sql::new("DELETE FROM ").push(table)).await?;
            }
            transaction.execute(Sql::new("UPDATE search_cursor SET origin = ?, position = 0").bind(origin)).await?;
        }
        transaction.commit().await?;
        Ok(Self { database, log })
    }

    pub fn database(&self) -> &Database {
        &self.database
    }

    /// Takes in the next page of events, and returns the position that the tables have then reached.
    /// The cursor's lock lets any node do this.
    pub async fn advance(&self) -> Result<u64, Error> {
        let mut transaction = self.database.begin().await?;
        let (_, position) = lock_cursor(&mut transaction).await?;
        let rows = self.log.read_all(position, PAGE).await?;
        let opened = self.log.open_rows(&rows, Access::Personal).await?;
        events::record(&mut transaction, &opened).await?;
        logins::record(&mut transaction, &opened).await?;
        let position = position + rows.len() as u64;
        transaction.execute(Sql::new("UPDATE search_cursor SET position = ?").bind(position)).await?;
        transaction.commit().await?;
        Ok(position)
    }
}

async fn lock_cursor(transaction: &mut Transaction) -> Result<(String, u64), Error> {
    let rows = transaction.fetch(Sql::new("SELECT origin, position FROM search_cursor").for_update()).await?;
    let row = rows.first().ok_or_else(|| Error::Format("the search tables have no cursor".into()))?;
    Ok((row.get(0)?, row.count(1)?))
}
