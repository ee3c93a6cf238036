//! `annalist report`: a period's audit report.

use std::path::PathBuf;

use reqwest::Method;
use serde_json::json;

use crate::cli::{
    api::{Api, ApiOptions},
    destination, output,
};

#[derive(clap::Args)]
pub struct Arguments {
    /// The realm to report on
    #[arg(long, env = "ANNALIST_REALM", value_name = "NAME")]
    realm: String,
    /// From this time on, such as 2026-01-01 or 90d [default: the start of the log]
    #[arg(long, value_name = "TIME")]
    since: Option<String>,
    /// Before this time [default: now]
    #[arg(long, value_name = "TIME")]
    until: Option<String>,
    /// The time zone in which times are read, grouped and shown [default: UTC]
    #[arg(long, env = "ANNALIST_TZ", value_name = "ZONE")]
    tz: Option<String>,
    /// The HTML file to write, or - for standard output
    #[arg(long, env = "ANNALIST_OUT", value_name = "FILE")]
    out: PathBuf,
    #[command(flatten)]
    api: ApiOptions,
}

pub async fn run(Arguments { realm, since, until, tz, out, api: options }: Arguments) -> anyhow::Result<()> {
    let (api, file) = (Api::new(&options)?, destination::file_named(Some(&out)));
    let request = api.request(Method::GET, &["realms", &realm, "report"]);
    let response = api.send(request.query(&[("since", since), ("until", until), ("tz", tz)])).await?;
    let bytes = destination::download(response, file).await?;
    match file {
        None => {}
        Some(_) if options.json => output::json(&json!({"file": out.display().to_string(), "bytes": bytes}))?,
        Some(_) => output::line(&format!("Wrote the report to {}", out.display()))?,
    }
    Ok(())
}
