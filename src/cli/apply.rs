//! `annalist apply`.

use std::{path::PathBuf, process::ExitCode};

use anyhow::Context;
use serde_json::{Value, json};

use super::{
    api::{Api, ApiOptions},
    output,
};
use crate::admin::realm_file::{self, Action, Difference, Report};

#[derive(clap::Args)]
pub struct Arguments {
    file: PathBuf,
    /// Show the differences, and change nothing
    #[arg(long, env = "ANNALIST_DRY_RUN", value_parser = clap::builder::FalseyValueParser::new())]
    dry_run: bool,
    /// Also remove what has left the file
    #[arg(long, env = "ANNALIST_PRUNE", value_parser = clap::builder::FalseyValueParser::new())]
    prune: bool,
    /// Save the file's policies even if they would keep you out of the console
    #[arg(long, env = "ANNALIST_CONFIRM", value_parser = clap::builder::FalseyValueParser::new())]
    confirm: bool,
    #[command(flatten)]
    api: ApiOptions,
}

pub(super) fn sign(action: Action) -> char {
    match action {
        Action::Create => '+',
        Action::Change => '~',
        Action::Remove => '-',
    }
}

fn print(Report { realm, dry_run, changes, drift }: &Report) -> std::io::Result<()> {
    for Difference { action, kind, name, change } in changes {
        output::line(&format!("{} {kind} {name}", sign(*action)))?;
        let shown = |value: &Value| if value.is_null() { "(not set)".to_owned() } else { value.to_string() };
        for (field, after) in &change.after {
            match change.before.get(field).filter(|_| *action == Action::Change) {
                Some(before) => output::line(&format!("    {field}: {} -> {}", shown(before), shown(after)))?,
                None => output::line(&format!("    {field}: {}", shown(after)))?,
            }
        }
    }
    drift.iter().try_for_each(|drift| output::line(&format!("! {} {} {}", drift.kind, drift.name, drift.detail)))?;
    output::line(&match (changes.len(), dry_run) {
        (0, _) => format!("Realm {realm}: nothing to change."),
        (count, true) => format!("Realm {realm}: {count} to change. This was a dry run, so nothing was changed."),
        (count, false) => format!("Realm {realm}: {count} changed."),
    })
}

pub async fn run(Arguments { file: path, dry_run, prune, confirm, api }: Arguments) -> anyhow::Result<ExitCode> {
    let apply = async {
        let (file, environment) = realm_file::read(&path)?;
        let body =
            json!({ "file": file, "environment": environment, "dry_run": dry_run, "prune": prune, "confirm": confirm });
        Api::new(&api)?.post(&["apply"], &body).await
    };
    let report = apply.await.with_context(|| path.display().to_string())?;
    if api.json {
        output::json(&report)?
    } else {
        print(&serde_json::from_value(report)?)?
    }
    Ok(ExitCode::SUCCESS)
}
