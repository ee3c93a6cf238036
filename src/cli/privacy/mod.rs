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
    /// Lift a hold
    #[arg(long, conflicts_with = "reason")]
    lift: bool,
    /// The hold to lift, if the person is under several
    #[arg(long, requires = "lift")]
    id: Option<String>,
}

async fn hold(Hold { person, reason, lift, id }: Hold) -> anyhow::Result<()> {
    let (api, path) = (Api::new(&person.api)?, ["realms", &person.realm, "users", &person.user, "hold"]);
    let request = match lift {
        true => api.request(Method::DELETE, &path).query(&[("id", id)]),
        false => api.request(Method::PUT, &path).json(&json!({ "reason": reason })),
    };
    let (answer, user): (Value, _) = (api.send(request).await?.json().await?, &person.user);
    Ok(match (person.api.json, lift, answer["held"] == true) {
        (true, ..) => output::json(&answer),
        (_, true, false) => output::line(&format!("{user} is under no legal hold.")),
        (_, true, true) => output::line(&format!("The hold is lifted, and {user} is still under another.")),
        (_, false, _) => {
            let id = output::cell(&answer["id"]);
            output::line(&format!("{user} is under a legal hold, and cannot be erased. Its id is {id}."))
        }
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
