//! `annalist report`: a period's audit report.

use std::path::PathBuf;

use reqwest::Method;
use serde_json::json;

use super::filters::Period;
use crate::cli::{
    api::{Api, ApiOptions},
    destination, output,
};

#[derive(clap::Args)]
pub struct Arguments {
    /// The realm to report on
    #[arg(long, env = "ANNALIST_REALM", value_name = "NAME")]
    realm: String,
    #[command(flatten)]
    period: Period,
    /// The HTML file to write, or - for standard output
    #[arg(long, env = "ANNALIST_OUT", value_name = "FILE")]
    out: PathBuf,
    #[command(flatten)]
    api: ApiOptions,
}

pub async fn run(Arguments { realm, period, out, api: options }: Arguments) -> anyhow::Result<()> {
    let (api, file) = (Api::new(&options)?, destination::file_named(Some(&out)));
    let request = api.request(Method::GET, &["realms", &realm, "report"]);
    let response = api.send(request.query(&period)).await?;
    let bytes = destination::download(response, file).await?;
    match file {
        None => {}
        Some(_) if options.json => output::json(&json!({"file": out.display().to_string(), "bytes": bytes}))?,
        Some(_) => output::line(&format!("Wrote the report to {}", out.display()))?,
    }
    Ok(())
}
