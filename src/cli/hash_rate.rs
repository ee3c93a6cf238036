//! `annalist hash-rate`.

use std::{process::ExitCode, time::Duration};

use serde_json::json;

use super::output;
use crate::runtime::{Hasher, HasherOptions};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    cost: HasherOptions,
    /// How long to measure for
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u64).range(1..=600))]
    seconds: u64,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(arguments: &Arguments) -> anyhow::Result<ExitCode> {
    let rate = Hasher::new(&arguments.cost)?.bare_rate(Duration::from_secs(arguments.seconds))?;
    match arguments.json {
        true => output::json(&json!({ "per_second": rate }))?,
        false => {
            output::line(&format!("One core hashes {rate:.1} passwords a second, each in {:.1} ms.", 1000.0 / rate))?
        }
    }
    Ok(ExitCode::SUCCESS)
}
