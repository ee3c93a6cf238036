//! `annalist export`: saves events or logins as they stream in. The file appears only when it is whole.

use std::{
    fs::{self, File},
    io::{self, IsTerminal, Write},
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
};

use anyhow::{Context, ensure};
use indicatif::{HumanBytes, ProgressBar};
use reqwest::{Method, Response};
use serde_json::json;

use super::filters::{EventFilters, Filters, LoginFilters, parameters};
use crate::{
    audit::history::Format,
    cli::{
        api::{Api, ApiOptions},
        output,
    },
};

#[derive(clap::Args)]
pub struct Arguments {
    /// The realm to export; without it, the events of all realms and of the server itself
    #[arg(long, env = "ANNALIST_REALM", value_name = "NAME")]
    realm: Option<String>,
    /// The kind of file
    #[arg(long, env = "ANNALIST_FORMAT", value_enum, default_value = "jsonl")]
    format: Format,
    /// The file to write, or - for standard output
    #[arg(long, env = "ANNALIST_OUT", value_name = "FILE")]
    out: PathBuf,
    /// Export login history rather than events
    #[arg(long, requires = "realm")]
    logins: bool,
    #[command(flatten)]
    filters: Filters,
    #[command(flatten)]
    types: EventFilters,
    #[command(flatten)]
    login_filters: LoginFilters,
    #[command(flatten)]
    api: ApiOptions,
}

pub async fn run(arguments: Arguments) -> anyhow::Result<()> {
    let Arguments { realm, format, out, logins, filters, types, login_filters, api: options } = arguments;
    let (api, to_stdout) = (Api::new(&options)?, out == Path::new("-"));
    ensure!(!(to_stdout && format == Format::Parquet && io::stdout().is_terminal()), "Parquet is not for a terminal");
    let request = match &realm {
        Some(realm) if logins => api.request(Method::GET, &["realms", realm, "logins", "export"]),
        _ => api.request(Method::GET, &["events", "export"]).query(&[("realm", &realm)]),
    };
    let parameters = parameters((filters, types, login_filters, json!({"format": format.name()})));
    let response = api.send(request.query(&parameters)).await?;
    if to_stdout {
        return copy(response, &mut io::stdout(), &ProgressBar::hidden()).await.map(drop);
    }
    let bytes = save(response, &out).await.with_context(|| format!("{} was not written", out.display()))?;
    match options.json {
        true => output::json(&json!({"file": out.display().to_string(), "format": format.name(), "bytes": bytes}))?,
        false => output::line(&format!("Wrote {} to {}", HumanBytes(bytes), out.display()))?,
    }
    Ok(())
}

async fn save(response: Response, path: &Path) -> anyhow::Result<u64> {
    // A device or a pipe must be written to, not replaced.
    if fs::metadata(path).is_ok_and(|existing| !existing.is_file()) {
        return copy(response, &mut File::options().write(true).open(path)?, &ProgressBar::hidden()).await;
    }
    let partial = path.with_added_extension(format!("{}.partial", std::process::id()));
    let mut file = File::options().write(true).create_new(true).mode(0o600).open(&partial)?;
    let progress = ProgressBar::new_spinner();
    let saving = async {
        let bytes = copy(response, &mut file, &progress).await?;
        file.sync_all()?;
        fs::rename(&partial, path)?;
        Ok(bytes)
    };
    let saved = saving.await;
    progress.finish_and_clear();
    saved.inspect_err(|_| drop(fs::remove_file(&partial)))
}

async fn copy(mut response: Response, out: &mut impl Write, progress: &ProgressBar) -> anyhow::Result<u64> {
    let mut bytes = 0;
    while let Some(piece) = response.chunk().await.context("the export broke off; the server's log says why")? {
        out.write_all(&piece)?;
        bytes += piece.len() as u64;
        progress.set_message(HumanBytes(bytes).to_string());
    }
    out.flush()?;
    Ok(bytes)
}
