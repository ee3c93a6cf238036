//! `annalist console`.

use std::process::ExitCode;

use serde_json::json;

use super::{
    api::{Api, ApiOptions},
    output,
};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Print a one-time link that signs in to the console as the admin token
    Console {
        #[command(flatten)]
        api: ApiOptions,
    },
}

pub async fn run(Command::Console { api: options }: Command) -> anyhow::Result<ExitCode> {
    let link = Api::new(&options)?.post(&["console-links"], &json!({})).await?;
    if options.json {
        output::json(&link)?;
    } else {
        eprintln!("This link signs in once, until {}. Do not share it.", output::cell(&link["expires_at"]));
        output::line(&output::cell(&link["url"]))?;
    }
    Ok(ExitCode::SUCCESS)
}
