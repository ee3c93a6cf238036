//! `annalist export`: saves events or logins as they stream in. The file appears only when it is whole.

use std::{
    io::{self, IsTerminal},
    path::PathBuf,
};

use anyhow::ensure;
use indicatif::HumanBytes;
use reqwest::Method;
use serde_json::json;

use super::filters::{EventFilters, Filters, LoginFilters, parameters};
use crate::{
    audit::history::Format,
    cli::{
        api::{Api, ApiOptions},
        destination, output,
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
    let api = Api::new(&options)?;
    let file = destination::file_named(Some(&out));
    ensure!(
        !(file.is_none() && format == Format::Parquet && io::stdout().is_terminal()),
        "Parquet is not for a terminal"
    );
    let request = match &realm {
        Some(realm) if logins => api.request(Method::GET, &["realms", realm, "logins", "export"]),
        _ => api.request(Method::GET, &["events", "export"]).query(&[("realm", &realm)]),
    };
    let parameters = parameters((filters, types, login_filters, json!({"format": format.name()})));
    let response = api.send(request.query(&parameters)).await?;
    let bytes = destination::download(response, file).await?;
    if file.is_none() {
        return Ok(());
    }
    match options.json {
        true => output::json(&json!({"file": out.display().to_string(), "format": format.name(), "bytes": bytes}))?,
        false => output::line(&format!("Wrote {} to {}", HumanBytes(bytes), out.display()))?,
    }
    Ok(())
}
