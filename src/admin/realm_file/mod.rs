//! Applies a realm file: only what its author changed since the last time, all of it or none.

mod assignments;
mod clients;
mod groups;
mod ledger;
mod parse;
mod read;
mod realm;
mod users;

use std::collections::BTreeMap;

use annalist_events::{Envelope, Error, RealmName, Secret, store::Append};
use annalist_projections::{
    policy::PolicySettings,
    realm::{Realm, RealmSettings},
};

use self::ledger::Ledger;
pub use self::{
    ledger::{Action, Difference, Drift, Report},
    read::read,
};
use super::policies::author;
use crate::{directory::Problem, domain, runtime::Runtime};

pub const URL_IS_GLOBAL: &str = "a url could take another realm's place, so only a global administrator changes it";
const MAX_ATTEMPTS: usize = 4;

#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    pub dry_run: bool,
    /// Removes what has left the file.
    pub prune: bool,
    /// Refuses to move the realm, for whoever administers no other.
    pub keeps_url: bool,
    /// The file was made from another provider's export, and is merged against the last such one.
    pub is_imported: bool,
    /// Its policies are saved even if they shut out whoever applies it.
    pub is_confirmed: bool,
}

impl Options {
    /// No realm's name has a dot.
    fn baseline_of(self, realm: &RealmName) -> RealmName {
        if self.is_imported { format!("{realm}.imported").as_str().into() } else { realm.clone() }
    }
}

/// A file's `[realm]` table.
pub fn settings_of(text: &str, environment: &BTreeMap<String, Secret>) -> Result<RealmSettings, Problem> {
    parse::parse(text, environment)?.realm.settings()
}

/// A file's policies, and its realm if it names one. It need have nothing else.
pub fn policies_in(text: &str) -> Result<(Option<String>, Vec<PolicySettings>), Problem> {
    let (realm, entries) = parse::tables(text, &BTreeMap::new(), Some(parse::POLICY))?;
    let checked = |entry: &parse::Entry| {
        let policy = entry.settings()?;
        domain::policy::check(entries.len(), &policy).map(|()| policy).map_err(|invalid| entry.locate(invalid))
    };
    Ok((realm.map(|realm| realm.name), entries.iter().map(checked).collect::<Result<_, _>>()?))
}

/// `environment` holds what `${NAME}` may read. A file that is sent to the server never reads the server's own.
pub async fn apply(
    runtime: &Runtime,
    envelope: &Envelope,
    text: &str,
    environment: &BTreeMap<String, Secret>,
    options: Options,
) -> Result<Report, Problem> {
    let file = parse::parse(text, environment)?;
    let settings: RealmSettings = file.realm.settings()?;
    domain::realm::check_settings(&settings).map_err(|invalid| file.realm.locate(invalid))?;
    let mut attempts = 0;
    loop {
        runtime.log.catch_up().await?;
        let mut ledger =
            Ledger::open(runtime, envelope.in_realm(&settings.name), settings.name.clone(), options).await?;
        let mut file = file.clone();
        let live = runtime.states.get::<Realm>(&settings.name).await?;
        let mut realm = live.as_ref().map(|live| live.entity.clone()).unwrap_or_default();
        assignments::identify_users(&mut ledger, &mut file).await?;
        let named = groups::identify(&mut ledger, &mut realm, &mut file)?;
        realm::plan(&mut ledger, &file, live.as_deref(), &mut realm, &named).await?;
        if let Some(live) = live.as_ref().filter(|live| !options.is_confirmed && live.policies != realm.policies) {
            author::check(runtime, live, &realm, envelope).await?;
        }
        clients::plan(&mut ledger, live.as_ref().map_or(&realm, |live| &live.entity), &realm, &file).await?;
        users::plan(&mut ledger, &realm, &file).await?;
        let (writes, report) = ledger.close()?;
        if options.dry_run || writes.is_empty() {
            return Ok(report);
        }
        attempts += 1;
        match runtime.journal.append(Append { writes, consumes: Vec::new() }).await {
            // Nodes that start together all apply the same file.
            Err(Error::WrongRevision(_)) if attempts < MAX_ATTEMPTS => {}
            result => return Ok(result.map(|_| report)?),
        }
    }
}
