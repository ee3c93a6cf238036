//! A fresh store for each test, and the means to reach behind the log's back.

use std::ops::Deref;

use annalist_events::{
    Clock, Error, Recorded, Secret, Stream,
    store::{
        Access, Append, Appended, Database, Location, Log, MasterKey, Mode, Write,
        sql::{Engine, Sql},
    },
};
use tempfile::TempDir;

pub const MASTER_KEY: &str = "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8=";

pub struct Store {
    log: Log,
    pub location: Location,
    _place: Place,
}

enum Place {
    Directory(#[expect(dead_code, reason = "dropping it removes the files")] TempDir),
    Server { url: String, name: String },
}

async fn on_server(url: &str, statement: &str) {
    let server = Database::connect(&Location::Postgres(Secret::new(url)), Mode::Durable).await.unwrap();
    server.run_script(statement).await.unwrap();
    server.close().await;
}

impl Drop for Place {
    fn drop(&mut self) {
        let Self::Server { url, name } = self else { return };
        let statement = format!("DROP DATABASE {name} WITH (FORCE)");
        let runtime = || tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        std::thread::scope(|scope| drop(scope.spawn(|| runtime().block_on(on_server(url, &statement)))));
    }
}

impl Store {
    pub async fn new() -> Self {
        let (place, location) = match std::env::var("ANNALIST_TEST_POSTGRES") {
            Ok(url) => {
                let name = format!("contract_{}", hex::encode(annalist_events::random::<8>()));
                on_server(&url, &format!("CREATE DATABASE {name}")).await;
                let location = Location::Postgres(Secret::new(format!("{}/{name}", url.rsplit_once('/').unwrap().0)));
                (Place::Server { url, name }, location)
            }
            Err(_) => {
                let directory = TempDir::new().unwrap();
                let location = Location::Sqlite(directory.path().join("log.db"));
                (Place::Directory(directory), location)
            }
        };
        let database = Database::connect(&location, Mode::Durable).await.unwrap();
        let log = Log::open(database, MasterKey::from_base64(MASTER_KEY).unwrap(), Clock::default()).await.unwrap();
        Self { log, location, _place: place }
    }

    /// The log as a newly started process would open it.
    pub async fn open_with(&self, master_key: &str) -> Result<Log, Error> {
        let database = Database::connect(&self.location, Mode::Durable).await?;
        Log::open(database, MasterKey::from_base64(master_key)?, self.clock().clone()).await
    }

    pub async fn reopen(&self) -> Log {
        self.open_with(MASTER_KEY).await.unwrap()
    }

    /// A second node on PostgreSQL. SQLite has one server, so there it is the same node.
    pub async fn other_node(&self) -> Log {
        match self.database().engine() {
            Engine::Postgres => self.reopen().await,
            Engine::Sqlite => self.log.clone(),
        }
    }

    pub async fn sql(&self, script: &str) {
        self.database().run_script(script).await.unwrap();
    }

    pub async fn rows_in(&self, table: &str) -> u64 {
        self.database().count(Sql::new("SELECT count(*) FROM ").push(table)).await.unwrap()
    }

    /// Keeps a copy of the head, for `roll_back`.
    pub async fn save_head(&self) {
        self.sql("CREATE TABLE saved_head AS SELECT * FROM head").await;
    }

    /// Puts the saved head back and drops what followed it, as restoring a backup does.
    pub async fn roll_back(&self) {
        self.sql(
            "DELETE FROM head; INSERT INTO head SELECT * FROM saved_head; \
             DELETE FROM events WHERE position > (SELECT size FROM head)",
        )
        .await;
    }
}

impl Deref for Store {
    type Target = Log;

    fn deref(&self) -> &Log {
        &self.log
    }
}

/// One-step forms of what the journal and the readers do.
pub trait Steps {
    async fn append(&self, append: Append) -> Result<u64, Error>;
    async fn write(&self, write: Write) -> Result<u64, Error>;
    async fn stream(&self, stream: &Stream, access: Access) -> Result<Vec<Recorded>, Error>;
}

impl Steps for Log {
    async fn append(&self, append: Append) -> Result<u64, Error> {
        let prepared = self.prepare(append).await?;
        self.commit(vec![prepared]).await.remove(0).map(|Appended { position }| position)
    }

    async fn write(&self, write: Write) -> Result<u64, Error> {
        self.append(Append { writes: vec![write], consumes: Vec::new() }).await
    }

    async fn stream(&self, stream: &Stream, access: Access) -> Result<Vec<Recorded>, Error> {
        self.catch_up().await?;
        self.decode(self.read_stream(stream, 0, 1000).await?, access).await
    }
}
