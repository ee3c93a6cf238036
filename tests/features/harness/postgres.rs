//! Makes and drops the tests' databases on the server that `ANNALIST_TEST_POSTGRES` names.

use std::{fs, path::Path, sync::OnceLock, thread};

use annalist::storage::StoreOptions;
use annalist_events::{Digest, random};
use sqlx::{AssertSqlSafe, Connection, PgConnection};
use url::Url;

pub struct Postgres(Url);

/// On a thread of its own, because the caller is inside a runtime and cannot await.
fn finish<T: Send>(work: impl Future<Output = T> + Send) -> T {
    thread::scope(|scope| scope.spawn(|| actix::System::new().block_on(work)).join().unwrap())
}

fn digest_of(path: &Path) -> Digest {
    let Ok(entries) = fs::read_dir(path) else { return Digest::of(&[&fs::read(path).unwrap()]) };
    let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    Digest::of(&[&paths.iter().flat_map(|path| digest_of(path).0).collect::<Vec<_>>()])
}

fn name_in(url: &str) -> &str {
    url.rsplit_once('/').unwrap().1.split('?').next().unwrap()
}

impl Postgres {
    pub fn named_by_environment() -> Option<Self> {
        std::env::var("ANNALIST_TEST_POSTGRES").ok().map(|url| Self(url.parse().unwrap()))
    }

    fn run(&self, statement: String) -> sqlx::Result<()> {
        finish(async {
            let mut connection = PgConnection::connect(self.0.as_str()).await?;
            sqlx::raw_sql(AssertSqlSafe(statement)).execute(&mut connection).await.map(drop)
        })
    }

    fn create(&self, how: &str) -> String {
        let (name, mut url) = (format!("annalist_{}", hex::encode(random::<8>())), self.0.clone());
        // Copying the files takes half as long as the default, which writes each page to the WAL.
        self.run(format!("CREATE DATABASE {name} STRATEGY FILE_COPY {how}")).unwrap();
        url.set_path(&name);
        url.into()
    }

    /// The URL of a new database with nothing in it.
    pub fn blank_database(&self) -> String {
        self.create("")
    }

    /// The URL of a new database that has Annalist's tables, and no log yet.
    pub fn migrated_database(&self) -> String {
        static TEMPLATE: OnceLock<String> = OnceLock::new();
        self.create(&format!("TEMPLATE {}", TEMPLATE.get_or_init(|| self.template())))
    }

    /// It stays on the server, under a name that changes with the migrations.
    fn template(&self) -> String {
        let migrations = digest_of(&Path::new(env!("CARGO_MANIFEST_DIR")).join("migrations/postgres"));
        let (name, draft) = (format!("annalist_template_{}", hex::encode(&migrations.0[..8])), self.blank_database());
        let store = StoreOptions { database: Some(draft.clone()), ..super::server::default_options().store };
        finish(async {
            store.migrated_log().await.unwrap().close().await;
            store.disown_search().await.unwrap();
        });
        // Only a whole template gets the name. If another run has taken it, theirs is the same.
        if self.run(format!("ALTER DATABASE {} RENAME TO {name}", name_in(&draft))).is_err() {
            self.drop_database(&draft);
        }
        name
    }

    pub fn drop_database(&self, url: &str) {
        self.run(format!("DROP DATABASE {} WITH (FORCE)", name_in(url))).unwrap();
    }
}
