//! Commands about eID sign-ins.

use std::{
    path::{Path, PathBuf},
    process::ExitCode,
};

use anyhow::Context;
use serde_json::{Value, json};

use super::{
    api::{Api, ApiOptions},
    output::{self, cell},
};
use crate::audit::investigation::Verdict;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Find a person by personal code, and verify eID logins again
    #[command(subcommand)]
    Eid(Action),
}

#[derive(clap::Subcommand)]
pub enum Action {
    /// List the accounts that have a personal code
    Find(Find),
    /// Verify a login's signature, certificate and revocation answer again, as of its time
    Verify(Verify),
}

#[derive(clap::Args)]
pub struct Find {
    /// Such as 38001085718, or PNOEE-38001085718
    personal_code: String,
    /// The realm to look in
    #[arg(long, env = "ANNALIST_REALM", value_name = "NAME")]
    realm: String,
    #[command(flatten)]
    api: ApiOptions,
}

#[derive(clap::Args)]
pub struct Verify {
    /// The login's position, as `annalist logins` shows it
    #[arg(required_unless_present = "file")]
    position: Option<u64>,
    /// The login's realm
    #[arg(long, env = "ANNALIST_REALM", value_name = "NAME", required_unless_present = "file")]
    realm: Option<String>,
    /// Verify what this command once printed with --json, with no server
    #[arg(long, value_name = "JSON", conflicts_with = "position")]
    file: Option<PathBuf>,
    /// Trust only these certificates [default: the authority that was trusted at the time]
    #[arg(long, value_name = "PEM")]
    authorities: Option<PathBuf>,
    #[command(flatten)]
    api: ApiOptions,
}

async fn find(Find { personal_code, realm, api }: Find) -> anyhow::Result<ExitCode> {
    let body = json!({ "personal_code": personal_code });
    let answer = Api::new(&api)?.post(&["realms", &realm, "eid", "find"], &body).await?;
    let users = answer["users"].as_array().map_or(&[][..], Vec::as_slice);
    let row = |user: &Value| {
        [&user["id"], &user["personal_code"], &user["username"], &user["claims"]["name"]].map(cell).to_vec()
    };
    match (api.json, users.is_empty()) {
        (true, _) => output::json(&answer),
        (false, true) => output::line("No account has this personal code."),
        (false, false) => output::table(&["id", "personal code", "username", "name"], users.iter().map(row)),
    }?;
    Ok(ExitCode::SUCCESS)
}

fn read(path: &Path) -> anyhow::Result<String> {
    std::fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))
}

fn describe(verdict: &Value) -> Vec<String> {
    if verdict["valid"] != true {
        return vec![format!("NOT VALID: {}", cell(&verdict["reason"]))];
    }
    let (signed, person) = (&verdict["signature"], &verdict["signature"]["person"]);
    vec![
        "The signature is valid.".to_owned(),
        format!("Person:      {} {}", cell(&person["given_name"]), cell(&person["surname"])),
        format!("Code:        {} {}", cell(&person["code"]["country"]), cell(&person["code"]["digits"])),
        format!("Method:      {}, {}", cell(&signed["method"]), cell(&signed["level"])),
        format!("Time:        {}", cell(&signed["at"])),
        format!("Authority:   {}", cell(&signed["authority"])),
        format!("SHA-256:     {}", cell(&signed["authority_sha256"])),
        format!("Revocation:  {}", if signed["revocation_checked"] == true { "checked" } else { "NOT CHECKED" }),
    ]
}

async fn verify(Verify { position, realm, file, authorities, api }: Verify) -> anyhow::Result<ExitCode> {
    let authorities = authorities.as_deref().map(read).transpose()?;
    let verdict = match file {
        Some(path) => {
            let saved: Value =
                serde_json::from_str(&read(&path)?).with_context(|| format!("{} is not JSON", path.display()))?;
            json!(Verdict::on(saved["evidence"].clone(), authorities.as_deref()))
        }
        None => {
            let (realm, position) = (realm.unwrap_or_default(), position.unwrap_or_default().to_string());
            let body = json!({ "authorities": authorities });
            Api::new(&api)?.post(&["realms", &realm, "logins", &position, "verify"], &body).await?
        }
    };
    match api.json {
        true => output::json(&verdict),
        false => describe(&verdict).iter().try_for_each(|line| output::line(line)),
    }?;
    Ok(if verdict["valid"] == true { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

pub async fn run(Command::Eid(action): Command) -> anyhow::Result<ExitCode> {
    match action {
        Action::Find(arguments) => find(arguments).await,
        Action::Verify(arguments) => verify(arguments).await,
    }
}
