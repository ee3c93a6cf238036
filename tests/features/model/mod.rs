//! Seeded sequences of administration and sign-ins. After each step, every door, every earlier token, the helpdesk, the
//! access review and a replay must agree with a small model. So must the trail at the end, and again after an erasure, a
//! rebuild and a restore.
//!
//! `ANNALIST_TEST_SEED` gives other sequences, and `ANNALIST_TEST_STEPS` longer ones.

mod administration;
mod approvals;
mod doors;
mod expected;
mod file;
mod history;
mod inheritance;
mod observations;
mod policies;
mod sources;
mod upheavals;

use annalist_events::Time;
use rand::{Rng, SeedableRng, rngs::StdRng, seq::IndexedRandom};
use serde_json::{Value, json};

use self::{
    expected::{Account, CLIENTS, Expected},
    file::File,
};
use crate::{
    factors::Phone,
    harness::{Browser, Client, Server, Setup},
};

const EXCHANGE: &str = "urn:ietf:params:oauth:grant-type:token-exchange";
const PASSWORD: &str = "plum tree on the north wall";
const USERS: [&str; 3] = ["ann", "bob", "cat"];
const GROUPS: [&str; 3] = ["red", "green", "blue"];

/// The server and the model, and what ties them together, by the model's indexes.
struct Run {
    random: StdRng,
    server: Server,
    expected: Expected,
    file: File,
    start: Time,
    ids: Vec<String>,
    phones: Vec<Option<Phone>>,
    browsers: Vec<Browser>,
    /// Each token response, with its `grant`.
    tokens: Vec<Value>,
    /// A document that an administrator read earlier, and its path.
    open_form: Option<(String, Value)>,
    /// Every row that login history should have, oldest first.
    logins: Vec<Value>,
    moments: Vec<history::Moment>,
    erased: Option<expected::User>,
    /// The steps so far, for the message of a failure.
    story: Vec<String>,
}

impl Drop for Run {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", self.story.join("\n"));
        }
    }
}

impl Run {
    async fn start(seed: u64) -> Self {
        let file = File::default();
        let server = Setup::new(&[&file.text()]).start().await;
        let ann = server.admin("PATCH", "/realms/acme/users/ann", json!({ "password": PASSWORD })).await.ok();
        let mut run = Self {
            random: StdRng::seed_from_u64(seed),
            expected: Expected { users: vec![Account { name: "ann", ..Account::default() }], ..Expected::default() },
            start: server.runtime.now(),
            ids: vec![ann["id"].as_str().unwrap().to_owned()],
            phones: vec![None],
            browsers: Vec::new(),
            tokens: Vec::new(),
            open_form: None,
            logins: Vec::new(),
            moments: Vec::new(),
            erased: None,
            story: vec![format!("seed {seed}")],
            server,
            file,
        };
        run.create("bob").await;
        run.by_password_grant(1, 0).await;
        run
    }

    fn pick<T: Copy>(&mut self, among: &[T]) -> T {
        *among.choose(&mut self.random).unwrap()
    }

    async fn take_steps(&mut self, count: u64) {
        for _ in 0..count {
            match self.random.random_range(0..4) {
                0 => self.enter().await,
                _ => self.administer().await,
            }
            self.expected.settle();
            self.observe().await;
            self.remember_moment();
        }
    }

    fn coin(&mut self) -> bool {
        self.random.random()
    }

    fn client(&self, index: usize) -> Client {
        Client::of_file(&self.file.text(), &self.server.issuer(), CLIENTS.get(index).unwrap_or(&"ledger"))
    }
}

fn setting(name: &str, by_default: u64) -> u64 {
    std::env::var(name).map_or(by_default, |text| text.parse().unwrap())
}

async fn run(variant: u64) {
    let mut run = Run::start(setting("ANNALIST_TEST_SEED", 1) * 10 + variant).await;
    let steps = setting("ANNALIST_TEST_STEPS", 60);
    run.take_steps(steps * 2 / 3).await;
    let backup = run.back_up();
    run.take_steps(steps / 3).await;
    run.check_history().await;

    run.erase().await;
    run.observe().await;
    run.check_history().await;
    run.rebuild().await;
    run.check_history().await;
    run.restore(backup).await;
    run.check_history().await;
}

#[tokio::test]
async fn the_server_agrees_with_the_model() {
    run(1).await;
}

#[tokio::test]
async fn the_server_agrees_with_the_model_in_a_second_sequence() {
    run(2).await;
}

#[tokio::test]
async fn the_server_agrees_with_the_model_in_a_third_sequence() {
    run(3).await;
}
