//! `annalist users import`: checks the whole file, and only then writes it, batch by batch.

use std::{
    io::Read,
    path::{Path, PathBuf},
    process::ExitCode,
};

use annalist_events::UserId;
use anyhow::{Context, ensure};
use encoding_rs::Encoding;
use reqwest::{Method, header::CONTENT_TYPE};
use serde::Serialize;

use super::{
    parcel::{Parcel, pack, repack},
    progress::Progress,
    update::{self, Differing},
};
use crate::{
    admin::import::{
        Imported,
        file::{self, Contents, Fault},
    },
    audit::history::escape_controls,
    cli::{
        api::{Api, ApiOptions},
        output,
    },
    runtime::{Hasher, HasherOptions},
};

const MAX_FILE_BYTES: u64 = 512 << 20;

#[derive(clap::Args)]
pub struct Arguments {
    file: PathBuf,
    /// The realm that gets the users
    #[arg(long, env = "ANNALIST_REALM", value_name = "NAME")]
    realm: String,
    /// Check the file, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Also change the accounts that differ from their rows: set their claims, and disable them
    #[arg(long)]
    update: bool,
    /// The file's encoding, such as windows-1257 [default: told from its content]
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    encoding: Option<&'static Encoding>,
    #[command(flatten)]
    api: ApiOptions,
    #[command(flatten, next_help_heading = "Hashing of passwords that a Keycloak file has in clear")]
    cost: HasherOptions,
}

fn encoding(name: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(name.as_bytes()).ok_or("write it like windows-1257 or iso-8859-2")
}

#[derive(Default, Serialize)]
struct Report {
    dry_run: bool,
    created: usize,
    present: usize,
    /// The lines of those who were imported before, and have since been renamed, removed or erased.
    departed: Vec<usize>,
    /// Those of the present whose rows say something else than their accounts.
    differing: Vec<Differing>,
    updated: usize,
    /// The differing whose change the server refused.
    not_updated: Vec<Fault>,
    faults: Vec<Fault>,
    notes: Vec<String>,
    /// After a dry run: for each row that was sent, the id that it will get if it is new.
    #[serde(skip)]
    ids: Vec<Option<UserId>>,
}

fn read_file(path: &Path) -> anyhow::Result<Vec<u8>> {
    let fits = |bytes: u64| {
        ensure!(bytes <= MAX_FILE_BYTES, "a file may take {} MiB; split it", MAX_FILE_BYTES >> 20);
        Ok(())
    };
    let file = std::fs::File::open(path).context("cannot read the file")?;
    fits(file.metadata()?.len())?;
    // A pipe has no length until it is read.
    let mut bytes = Vec::new();
    file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes).context("cannot read the file")?;
    fits(bytes.len() as u64).map(|()| bytes)
}

async fn send(api: &Api, realm: &str, parcel: &Parcel, dry_run: bool) -> anyhow::Result<Imported> {
    let request = api.request(Method::POST, &["realms", realm, "import"]).header(CONTENT_TYPE, "application/json");

    Ok(api.send(request.body(parcel.body(dry_run))).await?.json().await?)
}

/// Takes every parcel to the server, to be checked or to be written.
async fn pass(api: &Api, realm: &str, parcels: &[Parcel], dry_run: bool) -> anyhow::Result<Report> {
    let total = parcels.iter().map(|parcel| parcel.lines.len()).sum();
    let progress = Progress::new(if dry_run { "Checking" } else { "Importing" }, total);
    let mut report = Report { dry_run, ..Report::default() };
    for parcel in parcels {
        let line_of = |index: usize| parcel.lines.get(index).copied().unwrap_or_default();
        let stopped = || match dry_run {
            true => "nothing was imported".to_owned(),
            false => {
                format!("stopped after {} users were created; run the same command again to finish", report.created)
            }
        };
        let Imported { created, newcomers, present, departed, differing, faults } =
            send(api, realm, parcel, dry_run).await.with_context(stopped)?;
        (report.created, report.present) = (report.created + created, report.present + present);
        let mut ids = vec![None; parcel.lines.len()];
        for newcomer in newcomers {
            *ids.get_mut(newcomer.index).context("the server named no row")? = Some(newcomer.user_id.parse()?);
        }
        report.ids.append(&mut ids);
        report.departed.extend(departed.into_iter().map(line_of));
        report.faults.extend(faults.into_iter().map(|fault| Fault::new(line_of(fault.index), fault.cause)));
        for difference in differing {
            report.differing.push(Differing::new(parcel, difference)?);
        }
        progress.advance(parcel.lines.len());
    }
    Ok(report)
}

async fn import(
    Arguments { file: path, realm, dry_run, update, encoding, api, cost }: &Arguments,
) -> anyhow::Result<Report> {
    let (bytes, api) = (read_file(path)?, Api::new(api)?);
    let mut described = api.get(&["realms", realm, "import"], &[]).await?;
    let claims: Vec<String> = serde_json::from_value(described["claims"].take())?;
    let Contents { mut rows, mut faults, notes } = file::read(&bytes, *encoding, &realm.as_str().into(), &claims)?;
    drop(bytes);
    let hasher = Hasher::new(cost)?;
    for (_, row) in &mut rows {
        if let Some(password) = row.plain_password.take() {
            row.password_hash = Some(hasher.hash(&password).await?);
        }
    }
    let parcels = pack(rows, &mut faults)?;
    let mut report = pass(&api, realm, &parcels, true).await?;
    faults.append(&mut report.faults);
    faults.sort();
    if !faults.is_empty() {
        report.created = 0;
    } else if !dry_run && report.created > 0 {
        report = pass(&api, realm, &repack(parcels, report.ids), false).await?;
    }
    if *update && !dry_run && faults.is_empty() {
        report.not_updated = update::apply(&api, realm, &report.differing).await;
        report.updated = report.differing.len() - report.not_updated.len();
    }
    Ok(Report { dry_run: *dry_run, faults, notes, ..report })
}

fn print(realm: &str, report: &Report) -> std::io::Result<()> {
    let Report { dry_run, created, present, departed, differing, updated, not_updated, faults, notes, .. } = report;
    notes.iter().for_each(|note| eprintln!("note: {}", escape_controls(note)));
    for line in departed {
        eprintln!("note: line {line}: was imported before, and has since been renamed, removed or erased; left out");
    }
    for Differing { line, fields, .. } in differing {
        eprintln!("note: line {line}: differs from the account in {}", escape_controls(&fields.join(", ")));
    }
    let present = match (differing.len(), updated + not_updated.len()) {
        (0, _) => format!("{present} already there"),
        (count, 0) => format!("{present} already there, of which {count} differ (--update changes them)"),
        (count, _) => format!("{present} already there, of which {count} differed and {updated} were updated"),
    };
    faults.iter().chain(not_updated).for_each(|fault| eprintln!("{}", escape_controls(&fault.to_string())));
    output::line(&match (faults.len(), dry_run) {
        (0, false) => format!("Realm {realm}: {created} created, {present}."),
        (0, true) => {
            format!("Realm {realm}: {created} to create, {present}. This was a dry run, so nothing was changed.")
        }
        (1, _) => format!("Realm {realm}: 1 row is bad, so nothing was imported."),
        (count, _) => format!("Realm {realm}: {count} rows are bad, so nothing was imported."),
    })
}

pub async fn run(arguments: Arguments) -> anyhow::Result<ExitCode> {
    let report = import(&arguments).await.with_context(|| arguments.file.display().to_string())?;
    if arguments.api.json {
        output::json(&serde_json::to_value(&report)?)?
    } else {
        print(&arguments.realm, &report)?
    }
    // Somebody who was to be shut out must not be left in quietly.
    let leaves_enabled = !arguments.update && report.differing.iter().any(Differing::disables);
    Ok(if report.faults.is_empty() && report.not_updated.is_empty() && !leaves_enabled {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}
