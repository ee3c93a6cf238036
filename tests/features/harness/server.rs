//! A server in this process, on SQLite or, if `ANNALIST_TEST_POSTGRES` is set, on a fresh PostgreSQL database.

use std::{
    path::{Path, PathBuf},
    process::Command,
    sync::Arc,
    thread,
};

use annalist::{jose::KeyMaker, runtime::Runtime, server::ServeOptions};
use annalist_events::{Clock, Secret};
use chrono::TimeDelta;
use clap::Parser;
use reqwest::Method;
use serde_json::{Value, json};

use tempfile::TempDir;
use tokio::sync::oneshot;

use super::{ACME, Browser, Client, Reply, http, keys, postgres::Postgres};

pub const ADMIN_TOKEN: &str = "admin-token-for-tests-0123456789";
const MASTER_KEY: &str = "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8=";

#[derive(Parser)]
struct Flags {
    #[command(flatten)]
    options: ServeOptions,
}

/// A data directory, a database and the flags to serve them with.
pub struct Setup {
    pub dir: TempDir,
    /// The URL, on PostgreSQL.
    pub database: Option<String>,
    pub flags: Vec<String>,
    pub clock: Clock,
    key_maker: KeyMaker,
    has_real_hashes: bool,
}

pub(super) fn default_options() -> ServeOptions {
    Flags::parse_from(["serve"]).options
}

impl Setup {
    /// The test is the trusted proxy, so `X-Forwarded-For` sets its address.
    pub fn new(realm_files: &[&str]) -> Self {
        // With no realm to serve, the test is about starting, restoring or moving, which must make the tables.
        let database = Postgres::named_by_environment().map(|postgres| match realm_files {
            [] => postgres.blank_database(),
            _ => postgres.migrated_database(),
        });
        let mut setup = Self {
            dir: tempfile::tempdir().unwrap(),
            database,
            flags: Vec::new(),
            clock: Clock::default(),
            key_maker: keys::for_new_store(),
            has_real_hashes: false,
        };
        for (index, text) in realm_files.iter().enumerate() {
            let path = setup.file(&format!("realm-{index}.toml"), text);
            setup = setup.flags(&["--apply", &path]);
        }
        setup.flags(&["--trusted-proxy", "127.0.0.1", "--allow-outbound", "127.0.0.1"])
    }

    /// Starts from a log that an earlier version wrote at that time. On PostgreSQL, it is moved there first.
    pub fn with_log(self, log: &[u8], written_at: &str) -> Self {
        std::fs::create_dir(self.data()).unwrap();
        std::fs::write(self.data().join("log.db"), log).unwrap();
        self.clock.advance(written_at.parse::<annalist_events::Time>().unwrap() - self.clock.now());
        if self.database.is_some() {
            self.cli(&["move"]).ok();
        }
        self.with_real_hashes()
    }

    /// Hashes passwords at the cost that the flags say. Otherwise a server in this process hashes at next to none.
    pub fn with_real_hashes(mut self) -> Self {
        self.has_real_hashes = true;
        self
    }

    pub fn flags(mut self, flags: &[&str]) -> Self {
        self.flags.extend(flags.iter().map(|flag| flag.to_string()));
        self
    }

    pub fn data(&self) -> PathBuf {
        self.dir.path().join("data")
    }

    /// Writes a file beside the data directory, and gives its path.
    pub fn file(&self, name: &str, content: impl AsRef<[u8]>) -> String {
        let path = self.dir.path().join(name);
        std::fs::write(&path, content).unwrap();
        path.display().to_string()
    }

    /// The real binary, with this store and its secrets in the environment.
    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_annalist"));
        command.args(arguments).current_dir(self.dir.path()).env("ANNALIST_DATA", self.data());
        command.env("ANNALIST_MASTER_KEY", MASTER_KEY).env("ANNALIST_ADMIN_TOKEN", ADMIN_TOKEN);
        command.envs(self.database.iter().map(|url| ("ANNALIST_DATABASE", url)));
        command
    }

    pub fn cli(&self, arguments: &[&str]) -> Output {
        Output::of(&mut self.command(arguments))
    }

    pub fn options(&self, data: &Path, listen: &str) -> ServeOptions {
        let fixed = ["serve", "--listen", listen, "--data", data.to_str().unwrap()];
        let mut options = Flags::parse_from(fixed.into_iter().chain(self.flags.iter().map(String::as_str))).options;
        (options.store.database, options.store.master_key) = (self.database.clone(), Some(Secret::new(MASTER_KEY)));
        options.admin_token = Some(Secret::new(ADMIN_TOKEN));
        options.key_maker = self.key_maker.clone();
        if !self.has_real_hashes {
            // No flag goes this low.
            (options.hashing.argon2_memory, options.hashing.argon2_passes) = (64, 1);
        }
        options
    }

    pub async fn start(self) -> Server {
        let options = self.options(&self.data(), "127.0.0.1:0");
        Server::launch(Arc::new(self), options).await.unwrap()
    }
}

impl Drop for Setup {
    fn drop(&mut self) {
        if let Some((postgres, url)) = Postgres::named_by_environment().zip(self.database.as_ref()) {
            postgres.drop_database(url);
        }
    }
}

/// What a command printed.
#[derive(Debug)]
pub struct Output {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        Self { code: output.status.code(), stdout, stderr }
    }

    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.code, Some(0), "{self:?}");
        self.stdout
    }

    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.ok()).unwrap()
    }

    /// Asserts exit code 1, and gives all that was printed.
    #[track_caller]
    pub fn failed(self) -> String {
        assert_eq!(self.code, Some(1), "{self:?}");
        self.stdout + &self.stderr
    }
}

pub struct Server {
    pub url: String,
    pub runtime: Arc<Runtime>,
    pub options: ServeOptions,
    running: Option<(oneshot::Sender<()>, thread::JoinHandle<()>)>,
    pub setup: Arc<Setup>,
}

impl Server {
    pub async fn acme() -> Self {
        Self::acme_with("").await
    }

    /// The example realm, with more tables at the end of its file.
    pub async fn acme_with(tables: &str) -> Self {
        Setup::new(&[&format!("{ACME}\n{tables}")]).start().await
    }

    /// The error is why the server refused to start.
    pub async fn launch(setup: Arc<Setup>, mut options: ServeOptions) -> Result<Self, String> {
        let ((started, has_started), (stop, stopped)) = (oneshot::channel(), oneshot::channel());
        let (flags, clock) = (options.clone(), setup.clock.clone());
        let thread = thread::spawn(move || {
            annalist::runtime::block_on(async {
                match annalist::server::Server::start(&flags, clock).await {
                    Ok(server) => {
                        drop(started.send(Ok((server.local_url.clone(), server.runtime.clone()))));
                        drop(stopped.await);
                        drop(server.stop().await);
                    }
                    Err(error) => drop(started.send(Err(format!("{error:#}")))),
                }
            });
        });
        let (url, runtime) = has_started.await.unwrap()?;
        options.listen = url.split_once("//").unwrap().1.to_owned();
        Ok(Self { url, runtime, options, running: Some((stop, thread)), setup })
    }

    pub fn stop(&mut self) {
        if let Some((stop, thread)) = self.running.take() {
            stop.send(()).ok();
            thread.join().ok();
        }
    }

    /// Starts again on the same port and store.
    pub async fn restart(&mut self) {
        self.stop();
        *self = Self::launch(self.setup.clone(), self.options.clone()).await.unwrap();
    }

    pub fn advance(&self, seconds: i64) {
        self.setup.clock.advance(TimeDelta::seconds(seconds));
    }

    /// The server's time, in seconds since 1970.
    pub fn now(&self) -> i64 {
        self.runtime.now().timestamp()
    }

    pub fn cli(&self, arguments: &[&str]) -> Output {
        self.setup.cli(arguments)
    }

    /// `path` is below `/admin/v1`. A `null` body is none.
    pub async fn admin(&self, method: &str, path: &str, body: Value) -> Reply {
        let request =
            http().request(Method::from_bytes(method.as_bytes()).unwrap(), format!("{}/admin/v1{path}", self.url));
        let request = request.bearer_auth(ADMIN_TOKEN);
        Reply::of(if body.is_null() { request } else { request.json(&body) }).await
    }

    pub async fn get(&self, path: &str) -> Reply {
        self.admin("GET", path, Value::Null).await
    }

    pub async fn apply(&self, file: &str) -> Reply {
        self.admin("POST", "/apply", json!({ "file": file })).await
    }

    /// The events that match a query such as `type=LoginFailed`.
    pub async fn events(&self, query: &str) -> Vec<Value> {
        self.get(&format!("/events?limit=1000&{query}")).await.ok()["events"].as_array().unwrap().clone()
    }

    pub fn issuer(&self) -> String {
        format!("{}/realms/acme", self.url)
    }

    pub fn browser(&self) -> Browser {
        Browser::default()
    }

    /// A client or an API of the example realm.
    pub fn client(&self, id: &str) -> Client {
        Client::of_acme(&self.issuer(), id)
    }

    /// Registers a client through the admin API. It has a secret if it needs one.
    pub async fn add_client(&self, settings: Value) -> Client {
        let created = self.admin("POST", "/realms/acme/clients", settings.clone()).await.ok();
        Client::described(&self.issuer(), &created)
            .with_secret(settings["client_secret"].as_str().or(created["client_secret"].as_str()))
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.stop();
    }
}
