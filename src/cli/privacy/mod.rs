//! Commands that erase a person, hold their data, and export it.

mod erase;
mod export;

use std::process::ExitCode;

use reqwest::Method;
use serde_json::{Value, json};

use super::{
    api::{Api, ApiOptions},
    output,
};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Erase a person for good, and print a receipt
    Erase(erase::Arguments),
    /// Place a legal hold on a person, which blocks erasure, or lift it
    Hold(Hold),
    /// Write all that is held about a person to a JSON file
    ExportUser(export::Arguments),
}

#[derive(clap::Args)]
struct Person {
    /// Their id, username or e-mail address
    user: String,
    /// The realm that they are in
    #[arg(long, env = "ANNALIST_REALM", value_name = "NAME")]
    realm: String,
    #[command(flatten)]
    api: ApiOptions,
}

impl Person {
    async fn call(&self, method: Method, action: &str, body: Option<Value>) -> anyhow::Result<reqwest::Response> {
        let api = Api::new(&self.api)?;
        let request = api.request(method, &["realms", &self.realm, "users", &self.user, action]);
        api.send(body.iter().fold(request, reqwest::RequestBuilder::json)).await
    }
}

#[derive(clap::Args)]
pub struct Hold {
    #[command(flatten)]
    person: Person,
    /// Why, for the record
    #[arg(long, required_unless_present = "lift")]
    reason: Option<String>,
    /// Lift the hold
    #[arg(long, conflicts_with = "reason")]
    lift: bool,
}

async fn hold(Hold { person, reason, lift }: Hold) -> anyhow::Result<()> {
    let method = if lift { Method::DELETE } else { Method::PUT };
    let answer = person.call(method, "hold", reason.map(|reason| json!({ "reason": reason }))).await?.json().await?;
    Ok(match (person.api.json, lift) {
        (true, _) => output::json(&answer),
        (false, true) => output::line(&format!("{} is under no legal hold.", person.user)),
        (false, false) => output::line(&format!("{} is under a legal hold, and cannot be erased.", person.user)),
    }?)
}

pub async fn run(command: Command) -> anyhow::Result<ExitCode> {
    match command {
        Command::Erase(arguments) => erase::run(arguments).await?,
        Command::Hold(arguments) => hold(arguments).await?,
        Command::ExportUser(arguments) => export::run(arguments).await?,
    }
    Ok(ExitCode::SUCCESS)
}
