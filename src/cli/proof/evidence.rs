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
    history::filters::{EventFilters, Filters, parameters},
    output,
};

#[derive(clap::Args)]
pub struct Arguments {
    /// The file to write; only its owner can read it, since it holds personal data
    #[arg(long, env = "ANNALIST_OUT", value_name = "FILE")]
    out: PathBuf,
    /// Only this realm's events
    #[arg(long, env = "ANNALIST_REALM", value_name = "NAME")]
    realm: Option<String>,
    #[command(flatten)]
    types: EventFilters,
    #[command(flatten)]
    filters: Filters,
    #[command(flatten)]
    trusted: TrustedKey,
    #[command(flatten)]
    api: ApiOptions,
}

/// The file gets its name only once all of it has been checked.
pub async fn run(arguments: Arguments) -> anyhow::Result<ExitCode> {
    let Arguments { out, realm, types, filters, trusted, api: options } = arguments;
    ensure!(
        destination::file_named(Some(&out)).is_some(),
        "a bundle is checked before it is handed over, so --out must name a file"
    );
    let api = Api::new(&options)?;
    let cannot_write = || destination::not_written(&out);
    let draft = Draft::new(&out).with_context(cannot_write)?;
    let query = parameters((filters, types, json!({"realm": realm})));
    let response = api.send(api.request(Method::GET, &["log", "evidence"]).query(&query)).await?;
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
