//! The tables for lists and analysts. They follow the log at a distance, and commit their position with their rows.

mod account_names;
mod addresses;
pub mod amr;
mod counts;
mod cursor;
mod directory;
mod entering;
mod entry;
mod erasure;
pub mod event_counts;
mod events;
mod filter;
mod geo;
mod grouping;
mod judged;
mod last_uses;
mod logins;
mod members;
mod open_sessions;
mod origins;
mod periods;
mod rebuild;
mod recent;
mod repair;
mod retention;
mod schema;
mod segments;
mod summary;
mod user_agent;

use std::{sync::Arc, time::Duration};

use annalist_events::{
    Error,
    store::{Database, Log, Transaction, sql::Sql},
};
use tokio::sync::Mutex;

pub use account_names::{name_key, names_set_by};
pub use addresses::{Among, Sighting};
pub use directory::{People, searchable};
pub use entering::{CONSOLE_CLIENT_ID, SSO, is_entry};
pub use events::{Latest, SignIn};
pub use filter::{Filter, Listing, Novelty};
pub use geo::{Coordinates, Geo, Place};
pub use grouping::{Field, Group, Grouping};
pub use judged::Judged;
pub use last_uses::{LastUses, Used};
pub use logins::Login;
pub use members::Dormant;
pub use open_sessions::OpenSession;
pub use periods::Period;
pub use segments::{Fingerprint, Table};
pub use summary::Dimension;

use self::{
    cursor::Cursor,
    entering::Entering,
    entry::Entry,
    recent::Recent,
    repair::Watched,
    schema::{TABLES, Tables},
};

const PAGE: u64 = 2000;
const PAGE_LIMIT: Duration = Duration::from_secs(60);

#[derive(Clone)]
pub struct Search {
    database: Arc<Watched>,
    log: Log,
    geo: Option<Arc<dyn Geo>>,
    /// Held while advancing, so that two callers do not both scrub the files after one erasure.
    turn: Arc<Mutex<()>>,
    recent: Arc<Recent>,
}

impl Search {
    /// Opens migrated tables. If they are damaged, were made from another log, or are ahead of this one, they start
    /// again.
    pub async fn open(database: Database, log: Log) -> Result<Self, Error> {
        let database = Arc::new(Watched::new(database).await?);
        let search = Self { database, log, geo: None, turn: Arc::default(), recent: Arc::default() };
        search.log.observe(Arc::<Recent>::downgrade(&search.recent));
        if let Err(error) = search.adopt().await
            && !search.repair(Some(&error)).await?
        {
            return Err(error);
        }
        Ok(search)
    }

    /// Makes the tables this log's.
    async fn adopt(&self) -> Result<(), Error> {
        if self.fits(&Cursor::read(&self.database()).await?).await? {
            return Ok(());
        }
        let mut transaction = self.database.begin().await?;
        let cursor = Cursor::lock(&mut transaction, Tables::Live).await?;
        if !self.fits(&cursor).await? {
            for table in TABLES {
                transaction.execute(Sql::new("DELETE FROM ").push(table)).await?;
            }
            rebuild::abandon(&mut transaction).await?;
            let scrub = if cursor.position > 0 { erasure::REWRITE } else { cursor.scrub };
            Cursor::restart(&mut transaction, &self.log.verifier_key().origin, scrub).await?;
        }
        transaction.commit().await
    }

    /// Logins that are taken in from now on get their country from `geo`.
    pub fn with_geo(self, geo: Arc<dyn Geo>) -> Self {
        Self { geo: Some(geo), ..self }
    }

    pub fn database(&self) -> Database {
        self.database.get()
    }

    pub fn log(&self) -> &Log {
        &self.log
    }

    pub fn geo(&self) -> Option<&dyn Geo> {
        self.geo.as_deref()
    }

    /// Takes in the next page of events, and returns the position that the tables have then reached. Everyone who
    /// was erased up to that position has left the tables and their files. The cursor's lock lets any node do this.
    pub async fn advance(&self) -> Result<u64, Error> {
        let _turn = self.turn.lock().await;
        self.log.catch_up().await?;
        // Not what is merely readable: the keys of those erased up to the head are known to be forgotten.
        let head = self.log.head().size();
        self.repair(None).await?;
        match self.advance_and_scrub(head).await {
            Err(error) if self.repair(Some(&error)).await? => self.advance_and_scrub(head).await,
            advanced => advanced,
        }
    }

    async fn advance_and_scrub(&self, head: u64) -> Result<u64, Error> {
        let cursor = self.database().in_time(PAGE_LIMIT, self.advance_towards(head)).await??;
        self.scrub(&cursor).await?;
        self.database.has_reached(cursor.position);
        Ok(cursor.position)
    }

    async fn advance_towards(&self, head: u64) -> Result<Cursor, Error> {
        let mut cursor = Cursor::read(&self.database()).await?;
        if cursor.position < head {
            let mut transaction = self.database.begin().await?;
            cursor = Cursor::lock(&mut transaction, Tables::Live).await?;
            self.take_page(&mut transaction, Tables::Live, &mut cursor, head).await?;
            transaction.commit().await?;
        }
        Ok(cursor)
    }

    /// The one step of the fold, for the live tables and for a rebuild alike.
    async fn take_page(
        &self,
        transaction: &mut Transaction,
        tables: Tables,
        cursor: &mut Cursor,
        head: u64,
    ) -> Result<(), Error> {
        let up_to = head.min(cursor.position + PAGE);
        if up_to <= cursor.position {
            return Ok(());
        }
        // A rebuild rests on the log alone.
        let page = match (tables == Tables::Live).then(|| self.recent.take(cursor.position, up_to)).flatten() {
            Some(page) => page,
            None => self.read(cursor.position, up_to).await?,
        };
        self.record_page(transaction, tables, cursor, page, up_to).await
    }

    async fn record_page(
        &self,
        transaction: &mut Transaction,
        tables: Tables,
        cursor: &mut Cursor,
        page: Vec<Entry>,
        up_to: u64,
    ) -> Result<(), Error> {
        account_names::record(&self.log, transaction, tables, &page).await?;
        let entering = Entering::fold(&self.log, transaction, tables, &page).await?;
        let usernames = logins::usernames(transaction, tables, &page, &entering.attempts).await?;
        let typed = logins::typed(&page, &entering.attempts, &usernames);
        let origins = self.record_origins(transaction, tables, &page, &typed).await?;
        events::record(transaction, tables, &page, &origins).await?;
        event_counts::record(transaction, tables, &page).await?;
        logins::record(transaction, tables, &page, &origins, entering).await?;
        members::record(transaction, tables, &page).await?;
        directory::record(&self.log, transaction, tables, &page).await?;
        open_sessions::record(transaction, tables, &page).await?;
        last_uses::record(transaction, tables, &page).await?;
        let has_expired = self.record_retention(transaction, tables, &page, cursor.settled()).await?;
        if erasure::record(transaction, tables, &page, cursor.settled()).await? || has_expired {
            cursor.scrub = cursor.scrub.max(erasure::AFTER_ERASURE);
        }
        cursor.position = up_to;
        cursor.save(transaction, tables).await
    }

    async fn read(&self, after: u64, up_to: u64) -> Result<Vec<Entry>, Error> {
        self.log.open_range(after, up_to, entry::access_to, Entry::read).await
    }

    async fn fits(&self, cursor: &Cursor) -> Result<bool, Error> {
        Ok(cursor.origin == self.log.verifier_key().origin && cursor.position <= self.signed_size().await?)
    }

    /// Asks the database, because on SQLite a process beside the server does not hear of its commits.
    async fn signed_size(&self) -> Result<u64, Error> {
        let head = self.log.database().head().await?;
        head.check(self.log.verifier_key())?;
        Ok(head.size())
    }
}
