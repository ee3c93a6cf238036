//! `annalist policies simulate`.

use std::{path::PathBuf, process::ExitCode};

use anyhow::{Context, ensure};
use serde_json::{Value, json};

use super::{
    api::{Api, ApiOptions},
    history::filters::Period,
    investigation::screen,
    output,
};
use crate::admin::realm_file;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show who a file's policies would have denied or challenged. Nothing is saved
    Simulate(Arguments),
}

#[derive(clap::Args)]
pub struct Arguments {
    /// A realm file, or a file with only [[policies]]
    file: PathBuf,
    /// The realm whose logins to replay, if not the file's
    #[arg(long, env = "ANNALIST_REALM", value_name = "NAME")]
    realm: Option<String>,
    #[command(flatten)]
    period: Period,
    /// How many of the latest affected logins to list
    #[arg(long, value_name = "N", default_value_t = 20)]
    limit: u64,
    #[command(flatten)]
    api: ApiOptions,
}

/// `columns` are headings, each with the JSON pointer to its value.
fn table(items: &Value, columns: &[(&str, &str)]) -> std::io::Result<()> {
    let row =
        |item: &Value| columns.iter().map(|(_, at)| item.pointer(at).map(output::cell).unwrap_or_default()).collect();
    if screen::items(items).is_empty() {
        return Ok(());
    }
    output::line("")?;
    output::table(&Vec::from_iter(columns.iter().map(|(heading, _)| *heading)), screen::items(items).iter().map(row))
}

fn print(answer: &Value) -> std::io::Result<()> {
    let [checked, affected, unknown] = ["checked", "affected", "unknown"].map(|name| &answer[name]);
    output::line(&format!("Of {checked} logins, {affected} would have been denied or challenged."))?;
    if unknown != 0 {
        output::line(&format!("{unknown} cannot be judged: what the policies read of them is not on record."))?;
    }
    if !answer["archived"].is_null() {
        output::line("Some of the period is archived, and left out.")?;
    }
    table(
        &answer["policies"],
        &[("policy", "/name"), ("then", "/then"), ("logins", "/logins"), ("people", "/people")],
    )?;
    let people = [("username", "/username"), ("denied", "/denied"), ("challenged", "/challenged"), ("id", "/user_id")];
    table(&answer["people"], &people)?;
    let login = [("time", "/time"), ("username", "/username"), ("client", "/client_id"), ("ip", "/ip")];
    let verdict = [("policy", "/verdict/policy"), ("then", "/verdict/then"), ("fault", "/verdict/fault")];
    table(&answer["logins"], &[&login[..], &verdict].concat())
}

pub async fn run(Command::Simulate(arguments): Command) -> anyhow::Result<ExitCode> {
    let Arguments { file, realm, period: Period { since, until, tz }, limit, api } = arguments;
    let read = || {
        let (own_realm, policies) = realm_file::policies_in(&realm_file::read(&file)?.0)?;
        ensure!(!policies.is_empty(), "the file has no [[policies]]");
        Ok((realm.or(own_realm).context("the file has no [realm] table, so give --realm")?, policies))
    };
    let (realm, policies) = read().with_context(|| file.display().to_string())?;
    let body = json!({ "policies": policies, "since": since, "until": until, "tz": tz, "limit": limit });
    let answer = Api::new(&api)?.post(&["realms", &realm, "policies", "simulate"], &body).await?;
    if api.json {
        output::json(&answer)?
    } else {
        print(&answer)?
    }
    Ok(ExitCode::SUCCESS)
}
