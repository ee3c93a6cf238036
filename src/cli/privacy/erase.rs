//! `annalist erase`.

use reqwest::Method;
use serde_json::{Value, json};

use super::Person;
use crate::cli::{
    investigation::screen::{Screen, items, section, words},
    output::{self, cell},
};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    person: Person,
    /// Why, for the record. It outlasts the erasure, so give a case number and no name
    #[arg(long, required_unless_present = "dry_run")]
    reason: Option<String>,
    /// Only say what would happen
    #[arg(long, env = "ANNALIST_DRY_RUN", value_parser = clap::builder::FalseyValueParser::new())]
    dry_run: bool,
    #[command(flatten)]
    screen: Screen,
}

pub async fn run(Arguments { person, reason, dry_run, screen }: Arguments) -> anyhow::Result<()> {
    let body = json!({ "reason": reason, "dry_run": dry_run });
    let receipt: Value = person.call(Method::POST, "erase", Some(body)).await?.json().await?;
    if person.api.json {
        return Ok(output::json(&receipt)?);
    }
    let (user, due_at) = (cell(&receipt["user_id"]), screen.time(&receipt["due_at"]));
    output::line(&match (receipt["event"].is_object(), receipt["status"] == "erased") {
        (true, true) => format!("User {user} was erased at {}.", screen.moment(&receipt["event"])),
        (true, false) => format!("User {user} is blocked for good, and will be erased at {due_at}."),
        (false, true) => format!("Dry run: user {user} would be erased now."),
        (false, false) => format!("Dry run: user {user} would be blocked now, and erased at {due_at}."),
    })?;
    let clients = items(&receipt["clients"]);
    let [from, until] = ["from", "until"].map(|end| screen.time(&receipt["archived"][end]));
    if receipt["archived"].is_object() {
        output::line(&format!(
            "Some grants from {from} to {until} are archived, so clients that received their data then are not listed."
        ))?;
        output::line("A read-only server with --archive-dir lists them in export-user.")?;
    } else if clients.is_empty() {
        output::line("No client received their data.")?;
    }
    let row = |client: &Value| {
        let facts = ["client_id", "scopes", "claims", "apis", "grants"].map(|member| words(&client[member]));
        facts.into_iter().chain([screen.time(&client["last_granted_at"])]).collect()
    };
    let headings = ["client", "scopes", "claims", "apis", "grants", "last"];
    Ok(section("Clients that received their data", &headings, clients.iter().map(row))?)
}
