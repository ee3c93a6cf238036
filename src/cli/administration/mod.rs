//! Commands for administrators, their roles and access reviews.

mod approvals;
mod recover;
mod review;
mod roles;
mod tokens;

use std::process::ExitCode;

use serde_json::Value;

use super::{
    api::{Api, ApiOptions},
    output,
};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Issue, list and revoke the admin API's named tokens
    Tokens(tokens::Arguments),
    /// Give, list and take away people's roles
    Roles(roles::Arguments),
    /// List and decide the changes that wait for a second person
    Approvals(approvals::Arguments),
    /// Issue an administrator's token on this host, when no other way in is left
    Recover(recover::Arguments),
    /// Export who could enter what, as of any moment
    AccessReview(review::Arguments),
}

pub async fn run(command: Command) -> anyhow::Result<ExitCode> {
    match command {
        Command::Tokens(arguments) => tokens::run(arguments).await?,
        Command::Roles(arguments) => roles::run(arguments).await?,
        Command::Approvals(arguments) => approvals::run(arguments).await?,
        Command::Recover(arguments) => recover::run(arguments).await?,
        Command::AccessReview(arguments) => review::run(arguments).await?,
    }
    Ok(ExitCode::SUCCESS)
}

/// Prints every page of the list at `/<name>`.
async fn print_list(options: &ApiOptions, name: &str, columns: &[&str]) -> anyhow::Result<()> {
    let api = Api::new(options)?;
    let mut items = Vec::<Value>::new();
    let mut query = vec![("limit", "1000".to_owned())];
    loop {
        let page = api.get(&[name], &query).await?;
        items.extend(page[name].as_array().into_iter().flatten().cloned());
        let Some(next) = page["next"].as_str() else { break };
        query.truncate(1);
        query.push(("after", next.to_owned()));
    }
    if options.json {
        return Ok(output::json(&serde_json::json!({ name: items }))?);
    }
    let cell = |item: &Value, column: &str| match &item[column] {
        Value::Null if column == "realm" => "(global)".to_owned(),
        value => output::cell(value),
    };
    Ok(output::table(columns, items.iter().map(|item| columns.iter().map(|column| cell(item, column)).collect()))?)
}

/// Says that something was done.
fn confirm(options: &ApiOptions, what: &str) -> anyhow::Result<()> {
    Ok(if options.json { output::json(&serde_json::json!({ "done": what })) } else { output::line(what) }?)
}
