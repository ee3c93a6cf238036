//! `annalist users import`: checks the whole file, and only then writes it, batch by batch.

use std::{
    io::Read,
    path::{Path, PathBuf},
    process::ExitCode,
};

use anyhow::{Context, ensure};
use reqwest::{Method, header::CONTENT_TYPE};
use serde::Serialize;

use super::progress::Progress;
use crate::{
    admin::import::{
        Imported, MAX_BATCH_USERS, Row,
        file::{self, Contents, Fault},
    },
    audit::history::harmless,
    cli::{
        api::{Api, ApiOptions},
        output,
    },
};

const MAX_FILE_BYTES: u64 = 512 << 20;
const MAX_ROW_BYTES: usize = 64 << 10;
/// With one more row, it is still within what the admin API takes.
const FULL_BATCH_BYTES: usize = 3 << 20;

#[derive(clap::Args)]
pub struct Arguments {
    file: PathBuf,
    /// The realm that gets the users
    #[arg(long, env = "ANNALIST_REALM", value_name = "NAME")]
    realm: String,
    /// Check the file, and change nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    api: ApiOptions,
}

/// The users of one request, as the items of a JSON list, and their lines.
#[derive(Default)]
struct Parcel {
    users: String,
    lines: Vec<usize>,
}

#[derive(Default, Serialize)]
struct Report {
    dry_run: bool,
    created: usize,
    present: usize,
    /// The lines of those who were imported before, and have since been renamed, removed or erased.
    departed: Vec<usize>,
    faults: Vec<Fault>,
    notes: Vec<String>,
}

fn read_file(path: &Path) -> anyhow::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = std::fs::File::open(path).and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes));
    read.context("cannot read the file")?;
    ensure!(bytes.len() as u64 <= MAX_FILE_BYTES, "a file may take {} MiB; split it", MAX_FILE_BYTES >> 20);
    Ok(bytes)
}

fn pack(rows: Vec<(usize, Row)>, faults: &mut Vec<Fault>) -> anyhow::Result<Vec<Parcel>> {
    let (mut parcels, mut open) = (Vec::new(), Parcel::default());
    for (line, row) in rows {
        let json = serde_json::to_string(&row)?;
        if json.len() > MAX_ROW_BYTES {
            faults.push(Fault::new(line, format_args!("a row may take {} KiB", MAX_ROW_BYTES >> 10)));
            continue;
        }
        open.users.extend([if open.lines.is_empty() { "" } else { "," }, &json]);
        open.lines.push(line);
        if open.lines.len() == MAX_BATCH_USERS || open.users.len() >= FULL_BATCH_BYTES {
            parcels.push(std::mem::take(&mut open));
        }
    }
    parcels.extend(Some(open).filter(|last| !last.lines.is_empty()));
    Ok(parcels)
}

async fn send(api: &Api, realm: &str, parcel: &Parcel, dry_run: bool) -> anyhow::Result<Imported> {
    let request = api.request(Method::POST, &["realms", realm, "import"]).header(CONTENT_TYPE, "application/json");
    let body = format!(r#"{{"dry_run":{dry_run},"users":[{}]}}"#, parcel.users);
    Ok(api.send(request.body(body)).await?.json().await?)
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
            false => format!(
                "stopped in the batch that starts at line {}, after {} users were created; \
                 run the same command again to finish",
                line_of(0),
                report.created
            ),
        };
        let Imported { created, present, departed, faults } =
            send(api, realm, parcel, dry_run).await.with_context(stopped)?;
        (report.created, report.present) = (report.created + created, report.present + present);
        report.departed.extend(departed.into_iter().map(line_of));
        report.faults.extend(faults.into_iter().map(|fault| Fault::new(line_of(fault.index), fault.cause)));
        progress.advance(parcel.lines.len());
    }
    Ok(report)
}

async fn import(Arguments { file: path, realm, dry_run, api }: &Arguments) -> anyhow::Result<Report> {
    let (bytes, api) = (read_file(path)?, Api::new(api)?);
    let mut described = api.get(&["realms", realm, "import"], &[]).await?;
    let claims: Vec<String> = serde_json::from_value(described["claims"].take())?;
    let Contents { rows, mut faults, notes } = file::read(&bytes, &realm.as_str().into(), &claims)?;
    drop(bytes);
    let parcels = pack(rows, &mut faults)?;
    let mut report = pass(&api, realm, &parcels, true).await?;
    faults.append(&mut report.faults);
    faults.sort();
    if !faults.is_empty() {
        report.created = 0;
    } else if !dry_run && report.created > 0 {
        report = pass(&api, realm, &parcels, false).await?;
    }
    Ok(Report { dry_run: *dry_run, faults, notes, ..report })
}

fn print(realm: &str, Report { dry_run, created, present, departed, faults, notes }: &Report) -> std::io::Result<()> {
    notes.iter().for_each(|note| eprintln!("note: {}", harmless(note)));
    for line in departed {
        eprintln!("note: line {line}: was imported before, and has since been renamed, removed or erased; left out");
    }
    faults.iter().for_each(|fault| eprintln!("{}", harmless(&fault.to_string())));
    output::line(&match (faults.len(), dry_run) {
        (0, false) => format!("Realm {realm}: {created} created, {present} already there."),
        (0, true) => format!(
            "Realm {realm}: {created} to create, {present} already there. This was a dry run, so nothing was changed."
        ),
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
    Ok(if report.faults.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
