//! `annalist evidence`.

use std::{path::PathBuf, process::ExitCode};

use annalist_events::evidence::Proven;
use anyhow::{Context, ensure};
use indicatif::ProgressBar;
use reqwest::Method;
use serde_json::json;

use super::{key::TrustedKey, verify};
use crate::cli::{
    api::{Api, ApiOptions},
    destination::{self, Draft},
    output,
};

#[derive(clap::Args, serde::Serialize)]
#[command(next_help_heading = "Filters, as for `annalist events`")]
struct Filters {
    #[arg(long, env = "ANNALIST_REALM")]
    realm: Option<String>,
    #[arg(long)]
    r#type: Option<String>,
    #[arg(long)]
    user: Option<String>,
    #[arg(long)]
    client: Option<String>,
    #[arg(long)]
    session: Option<String>,
    #[arg(long)]
    ip: Option<String>,
    #[arg(long)]
    outcome: Option<String>,
    #[arg(long)]
    since: Option<String>,
    #[arg(long)]
    until: Option<String>,
    #[arg(long, env = "ANNALIST_TZ")]
    tz: Option<String>,
}

#[derive(clap::Args)]
pub struct Arguments {
    /// The file to write; only its owner can read it, since it holds personal data
    #[arg(long, env = "ANNALIST_OUT", value_name = "FILE")]
    out: PathBuf,
    #[command(flatten)]
    trusted: TrustedKey,
    #[command(flatten)]
    api: ApiOptions,
    #[command(flatten)]
    filters: Filters,
}

/// The file gets its name only once all of it has been checked.
pub async fn run(Arguments { out, filters, trusted, api: options }: Arguments) -> anyhow::Result<ExitCode> {
    ensure!(
        destination::file_named(Some(&out)).is_some(),
        "a bundle is checked before it is handed over, so --out must name a file"
    );
    let api = Api::new(&options)?;
    let cannot_write = || destination::not_written(&out);
    let draft = Draft::new(&out).with_context(cannot_write)?;
    let response = api.send(api.request(Method::GET, &["log", "evidence"]).query(&filters)).await?;
    destination::copy(response, &mut draft.file(), &ProgressBar::hidden()).await.with_context(cannot_write)?;
    let Proven { events, checkpoint, attested, last_position, .. } =
        verify::check_bundle(draft.path(), trusted.key.as_ref()).context("the server's bundle is not sound")?;
    draft.publish().with_context(cannot_write)?;
    if let Some(size) = attested.iter().map(|it| it.checkpoint.size).min().filter(|size| *size < last_position) {
        eprintln!(
            "warning: its events after position {size} are not yet cosigned or stamped by all, so a check that \
             demands that will fail; make it again after the next checkpoint"
        );
    }
    match options.json {
        true => output::json(&json!({"events": events, "size": checkpoint.size, "root": checkpoint.root}))?,
        false => {
            output::line(&format!("Wrote {events} of the log's {} events to {}.", checkpoint.size, out.display()))?
        }
    }
    Ok(ExitCode::SUCCESS)
}
