//! `serve --demo`: a realm with a past, and a small application that signs a newcomer in and shows them their trail.

mod application;
mod card;
mod history;
mod incident;
mod staff;
mod trail;
mod visitor;

use std::{
    collections::BTreeMap,
    io::{self, Write},
    path::PathBuf,
};

use annalist_events::{Clock, Secret, random};
use anyhow::Context;

use self::{
    application::Sessions,
    history::{Office, Rewound},
    staff::STAFF,
};
use crate::{
    admin::realm_file,
    runtime::Runtime,
    simulator::{Simulator, SimulatorOptions},
    storage::{DataDir, StoreOptions},
};

const REALM: &str = "demo";
const CLIENT_ID: &str = "demo-app";
const USERNAME: &str = "alice";
/// Long enough to read the verification code.
const PHONE_MS: u64 = 4000;

pub struct Demo {
    password: Secret,
    staff_password: Secret,
    /// What the commands need to find this server.
    data_flag: String,
    /// Held until the history is staged.
    past: Option<Rewound>,
    is_first_start: bool,
    simulator: Simulator,
    sessions: Sessions,
}

fn home(runtime: &Runtime) -> String {
    format!("{}/demo", runtime.config.public_url.as_str().trim_end_matches('/'))
}

impl Demo {
    /// Call it before the store is opened. If the store is new and the demo's alone, it turns the clock back, until
    /// `stage_history` has run. A log that holds anything else never gets an invented date.
    pub fn new(store: &StoreOptions, realm_files: &[PathBuf], clock: &Clock) -> anyhow::Result<Self> {
        let is_new = store.database.is_none() && !store.dir().path(DataDir::LOG).exists();
        let is_default = store.data.as_os_str() == "data";
        Ok(Self {
            password: Secret::new(format!("demo-{}", hex::encode(random::<6>()))),
            staff_password: Secret::generate(),
            data_flag: if is_default { String::new() } else { format!(" --data {}", store.data.display()) },
            simulator: Simulator::start(SimulatorOptions { answer_after_ms: PHONE_MS, ..SimulatorOptions::default() })?,
            past: (is_new && realm_files.is_empty()).then(|| Rewound::new(clock)),
            is_first_start: false,
            sessions: Sessions::default(),
        })
    }

    /// Call it before the node's scheduled work starts. Afterwards the clock is right.
    pub async fn stage_history(&mut self, runtime: &Runtime) -> anyhow::Result<()> {
        self.is_first_start = runtime.realms.named(&REALM.into()).await?.is_none();
        let Some(mut clock) = self.past.take() else { return Ok(()) };
        let mut office = Office::default();
        self.apply(runtime, history::DAYS, "").await?;
        for days_ago in (1..history::DAYS).rev() {
            if STAFF.iter().any(|person| person.joined == days_ago || person.disabled == Some(days_ago)) {
                clock.go_to(days_ago, history::BEFORE_WORK);
                self.apply(runtime, days_ago, "").await?;
            }
            let day = office.work(runtime, &mut clock, days_ago, &self.staff_password);
            day.await.context("the demo's history could not be staged")?;
        }
        Ok(())
    }

    /// Applies the realm file as it was on a day, with further tables at its end.
    async fn apply(&self, runtime: &Runtime, days_ago: u32, tables: &str) -> anyhow::Result<()> {
        let realm = include_str!("realm.toml").replace("HOME", &home(runtime));
        let file = [&realm, &staff::user_tables(days_ago), tables].join("\n");
        let passwords = [("ALICE", &self.password), ("STAFF", &self.staff_password)];
        let environment = BTreeMap::from(passwords.map(|(name, password)| (name.to_owned(), password.clone())));
        realm_file::apply(runtime, &runtime.own_envelope(), &file, &environment, realm_file::Options::default())
            .await?;
        Ok(())
    }

    /// Brings the realm to the present, and prints the way in.
    pub async fn install(&self, runtime: &Runtime) -> anyhow::Result<()> {
        let newcomer = include_str!("newcomer.toml");
        self.apply(runtime, 0, &[newcomer, self.simulator.realm_tables()].join("\n")).await?;
        if self.is_first_start {
            incident::stage(runtime, &self.staff_password).await.context("the demo's incident could not be staged")?;
        }
        let lines = [
            "",
            &format!("Demo app:  {}", home(runtime)),
            &format!("Username:  {USERNAME}"),
            &format!("Password:  {}", self.password.expose()),
            &format!("Console:   {}", super::console::bootstrap_link(runtime).await?),
            "           This link works once, for ten minutes. `annalist console` prints another.",
            "",
        ];
        Ok(writeln!(io::stdout().lock(), "{}", lines.join("\n"))?)
    }
}
