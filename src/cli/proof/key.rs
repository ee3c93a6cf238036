//! `annalist log-key`, and the `--key` by which other commands are told which key to trust.

use std::{path::Path, process::ExitCode, str::FromStr};

use annalist_events::checkpoint::VerifierKey;
use anyhow::anyhow;
use reqwest::Method;
use serde_json::json;

use crate::cli::{
    api::{Api, ApiOptions},
    output,
};

#[derive(clap::Args)]
pub struct TrustedKey {
    /// The log's verifier key, or a file that holds it, from a source that you trust
    #[arg(long, env = "ANNALIST_KEY", value_name = "VERIFIER_KEY", value_parser = key_or_file::<VerifierKey>)]
    pub key: Option<VerifierKey>,
}

pub(super) fn key_or_file<K: FromStr<Err = &'static str>>(text: &str) -> Result<K, String> {
    match Path::new(text).is_file() {
        true => Ok(std::fs::read_to_string(text).map_err(|error| error.to_string())?.parse::<K>()?),
        false => text.parse().map_err(|why| format!("there is no such file, and {why}")),
    }
}

/// The text that a route under `/log` answers with.
pub async fn fetch_text(api: &Api, route: &str) -> anyhow::Result<String> {
    Ok(api.send(api.request(Method::GET, &["log", route])).await?.text().await?)
}

pub async fn fetch(api: &Api) -> anyhow::Result<VerifierKey> {
    fetch_text(api, "key").await?.parse().map_err(|why| anyhow!("the server's key cannot be read: {why}"))
}

pub async fn run(options: &ApiOptions) -> anyhow::Result<ExitCode> {
    let key = fetch(&Api::new(options)?).await?.to_string();
    if options.json { output::json(&json!({"key": key})) } else { output::line(&key) }?;
    Ok(ExitCode::SUCCESS)
}
