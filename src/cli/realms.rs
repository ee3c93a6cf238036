//! `annalist realms import`: the realm first, then its keys, then its users.

use std::{collections::HashSet, path::PathBuf, process::ExitCode};

use anyhow::Context;
use reqwest::{Method, header::CONTENT_TYPE};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{
    api::{Api, ApiOptions},
    apply::sign,
    destination, output,
    users::{parcel::pack, progress::Progress},
};
use crate::{
    admin::{
        import::keycloak::{Conversion, Export, Key, Left},
        realm_file::{self, Action, Difference, Drift},
    },
    audit::history::escape_controls,
    directory::provisioning::{Counts, MAX_BATCH, Outcome},
    domain::{ValidationError, provisioning::Statement},
    runtime::{Hasher, HasherOptions},
};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Bring a Keycloak export: settings, clients, roles, groups, keys and users. Run it again to bring what changed
    Import(Arguments),
}

#[derive(clap::Args)]
pub struct Arguments {
    /// The export's file or folder
    path: PathBuf,
    /// The realm to take, if the export has several
    #[arg(long, env = "ANNALIST_REALM", value_name = "NAME")]
    realm: Option<String>,
    /// Show what would come and what would not, and change nothing
    #[arg(long, env = "ANNALIST_DRY_RUN", value_parser = clap::builder::FalseyValueParser::new())]
    dry_run: bool,
    /// Also write the realm file, which has no users and no secrets
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    #[command(flatten)]
    api: ApiOptions,
    #[command(flatten, next_help_heading = "Hashing of passwords that the export has in clear")]
    cost: HasherOptions,
}

#[derive(Default, Serialize)]
struct Report {
    realm: String,
    dry_run: bool,
    changes: Vec<Difference>,
    /// What was changed here since the last run, and stays.
    drift: Vec<Drift>,
    users: Counts,
    left: Vec<Left>,
}

struct Import {
    api: Api,
    /// False in a dry run of a realm that is new.
    realm_exists: bool,
    report: Report,
}

impl Import {
    async fn keys(&mut self, keys: &[Key]) -> anyhow::Result<()> {
        let path = ["realms", &self.report.realm, "keys"];
        let known = if self.realm_exists { self.api.get(&path, &[]).await? } else { json!({}) };
        let lists = |list: &str| known[list].as_array().into_iter().flatten();
        let is_new = |key: &&Key| {
            !lists("keys").map(|it| &it["kid"]).chain(lists("withdrawn_imports")).any(|kid| *kid == key.kid)
        };
        for Key { kid, pem, is_in_use } in keys.iter().filter(is_new) {
            if !self.report.dry_run {
                self.api.post(&path, &json!({ "pem": pem, "kid": kid, "activate": is_in_use })).await?;
            }
            let (kind, name) = ("key".to_owned(), kid.clone());
            self.report.changes.push(Difference { action: Action::Create, kind, name, change: Default::default() });
        }
        Ok(())
    }

    /// Withdraws those that an earlier run brought. One that is in use gives way to the realm's own next key.
    async fn disabled_keys(&mut self, disabled: &[String]) -> anyhow::Result<()> {
        let path = ["realms", &self.report.realm, "keys"];
        for kid in disabled.iter().filter(|_| self.realm_exists) {
            let known = self.api.get(&path, &[]).await?;
            let is_it = |key: &&serde_json::Value| key["kid"] == *kid && key["imported"] == true;
            let Some(key) = known["keys"].as_array().into_iter().flatten().find(is_it) else { continue };
            if !self.report.dry_run {
                if key["status"] == "active" {
                    self.api.post(&[&path[..], &["rotate"]].concat(), &json!({})).await?;
                }
                self.api.send(self.api.request(Method::DELETE, &[&path[..], &[kid]].concat())).await?;
            }
            let (kind, name) = ("key".to_owned(), kid.clone());
            self.report.changes.push(Difference { action: Action::Remove, kind, name, change: Default::default() });
        }
        Ok(())
    }

    fn note(&mut self, statement: &Statement, outcome: Outcome) {
        self.report.users.add(&outcome);
        let reason = match outcome {
            Outcome::Refused(why) => why,
            Outcome::Departed => "was removed or erased here, and is not made again".to_owned(),
            _ => return,
        };
        let name = statement.account.as_ref().map_or(&statement.external_id, |account| &account.username);
        self.report.left.push(Left { kind: "user", name: name.clone(), reason });
    }

    async fn send(&mut self, statements: &[Statement]) -> anyhow::Result<()> {
        #[derive(Deserialize)]
        struct Answer {
            outcomes: Vec<Outcome>,
        }
        let mut too_large = Vec::new();
        for parcel in pack(statements.iter().enumerate().collect(), &mut too_large)? {
            let request = self.api.request(Method::POST, &["realms", &self.report.realm, "import", "follow"]);
            let request = request.header(CONTENT_TYPE, "application/json").body(parcel.body(self.report.dry_run));
            let Answer { outcomes } = self.api.send(request).await?.json().await?;
            parcel.lines.iter().zip(outcomes).for_each(|(index, outcome)| self.note(&statements[*index], outcome));
        }
        for fault in too_large {
            let statement = &statements[fault.line];
            self.note(statement, Outcome::Refused(fault.cause));
            if statement.disabled {
                let gone = Statement { external_id: statement.external_id.clone(), ..Statement::default() };
                Box::pin(self.send(&[gone])).await?;
            }
        }
        Ok(())
    }

    /// Disables those whom an earlier export had, and this one has not.
    async fn leavers(&mut self, present: &HashSet<String>) -> anyhow::Result<()> {
        let mut after = Some(String::new());
        while let Some(from) = after {
            let page = self.api.get(&["realms", &self.report.realm, "import", "followed"], &[("after", from)]).await?;
            let ids = page["ids"].as_array().into_iter().flatten().filter_map(|id| id.as_str());
            let gone = |id: &str| Statement { external_id: id.to_owned(), ..Statement::default() };
            self.send(&Vec::from_iter(ids.filter(|id| !present.contains(*id)).map(gone))).await?;
            after = page["next"].as_str().map(str::to_owned);
        }
        Ok(())
    }

    async fn users(
        &mut self,
        export: &Export,
        conversion: &mut Conversion<'_>,
        hasher: &Hasher,
    ) -> anyhow::Result<HashSet<String>> {
        let progress = Progress::new(if self.report.dry_run { "Checking" } else { "Importing" }, export.user_count());
        let (mut present, mut names, mut batch) = (HashSet::new(), HashSet::new(), Vec::new());
        for user in export.users() {
            progress.advance(1);
            let Some((mut statement, plain)) = conversion.user(&user) else { continue };
            if let Some(password) = plain {
                statement.credentials.password_hash = Some(hasher.hash(&password).await?);
            }
            let is_usable = ValidationError::unless_plain("id", &statement.external_id, 255).is_ok();
            if !is_usable || !present.insert(statement.external_id.clone()) {
                self.note(&statement, Outcome::Refused("has no id of its own, of up to 255 characters".into()));
            } else if self.realm_exists {
                batch.push(statement);
            } else {
                let outcome = match conversion.names_of(&statement) {
                    Ok(own) if own.iter().all(|name| names.insert(name.clone())) => Outcome::Created,
                    Ok(_) => Outcome::Refused("another account has this username or e-mail address".into()),
                    Err(why) => Outcome::Refused(why),
                };
                self.note(&statement, outcome);
            }
            if batch.len() == MAX_BATCH {
                self.send(&std::mem::take(&mut batch)).await?;
            }
        }
        self.send(&batch).await.map(|()| present)
    }
}

async fn import(Arguments { path, realm, dry_run, out, api, cost }: &Arguments) -> anyhow::Result<Report> {
    let (export, api) = (Export::read(path, realm.as_deref())?, Api::new(api)?);
    let (mut conversion, is_whole) = (Conversion::of(&export)?, export.is_whole());
    // Service accounts are users too, so such an export would seem to say that clients have lost their roles.
    if !export.has_people()
        && let Ok(page) = api.get(&["realms", conversion.name().as_str(), "import", "followed"], &[]).await
    {
        let is_first = page["ids"].as_array().is_none_or(Vec::is_empty);
        anyhow::ensure!(is_first, "this export has no users, and an earlier one had; export with `kc.sh export --dir`");
    }
    if let Some(out) = out {
        let text = format!(
            "# From a Keycloak export. Add each secret, as client_secret = \"${{NAME}}\".\n{}",
            conversion.realm_file(false)?
        );
        destination::save(Some(out), async |file| Ok(file.write_all(text.as_bytes())?)).await?;
    }
    let body = json!({ "file": conversion.realm_file(true)?, "dry_run": dry_run, "prune": is_whole, "imported": true });
    let realm_file::Report { realm, changes, drift, .. } = serde_json::from_value(api.post(&["apply"], &body).await?)?;
    let is_new = changes.iter().any(|it| it.kind == "realm" && it.action == Action::Create);
    let report = Report { realm: realm.to_string(), dry_run: *dry_run, changes, drift, ..Report::default() };
    let mut import = Import { api, realm_exists: !(is_new && *dry_run), report };
    let rest = async {
        import.keys(&conversion.keys).await?;
        let present = import.users(&export, &mut conversion, &Hasher::new(cost)?).await?;
        if is_whole && !is_new {
            import.leavers(&present).await?;
        }
        import.disabled_keys(&conversion.disabled_keys).await
    };
    rest.await.context("the import stopped part way; run the same command again to finish")?;
    let mut report = import.report;
    report.left.splice(0..0, conversion.left());
    Ok(report)
}

fn print(Report { realm, dry_run, changes, drift, users, left }: &Report) -> std::io::Result<()> {
    let line = |text: String| output::line(&escape_controls(&text));
    changes.iter().try_for_each(|it| line(format!("{} {} {}", sign(it.action), it.kind, it.name)))?;
    drift.iter().try_for_each(|it| line(format!("! {} {} {}", it.kind, it.name, it.detail)))?;
    if !left.is_empty() {
        output::line("Did not come, or not as it was:")?;
    }
    left.iter().try_for_each(|Left { kind, name, reason }| line(format!("  {kind} {name}: {reason}")))?;
    let Counts { created, updated, unchanged, disabled, departed, refused } = users;
    output::line(&format!(
        "Realm {realm}: {} changes. Users: {created} created, {updated} updated, {disabled} disabled, \
         {unchanged} unchanged, {departed} removed here, {refused} refused.",
        changes.len()
    ))?;
    if *dry_run { output::line("This was a dry run, so nothing was changed.") } else { Ok(()) }
}

pub async fn run(Command::Import(arguments): Command) -> anyhow::Result<ExitCode> {
    let report = import(&arguments).await.with_context(|| arguments.path.display().to_string())?;
    if arguments.api.json {
        output::json(&serde_json::to_value(&report)?)?
    } else {
        print(&report)?
    }
    Ok(if report.users.refused == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
