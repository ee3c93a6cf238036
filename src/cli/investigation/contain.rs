//! `annalist contain` and `annalist release`.

use std::io;

use serde_json::{Value, json};

use super::screen::{Screen, items, notes};
use crate::cli::{
    api::{Api, ApiOptions},
    output,
};

#[derive(clap::Args)]
struct Subject {
    /// Its id or name
    name: String,
    /// The realm that it is in
    #[arg(long, env = "ANNALIST_REALM", value_name = "NAME")]
    realm: String,
    #[command(flatten)]
    api: ApiOptions,
}

impl Subject {
    async fn post(&self, kind: &str, action: &str, body: Value) -> anyhow::Result<Value> {
        Api::new(&self.api)?.post(&["realms", &self.realm, &format!("{kind}s"), &self.name, action], &body).await
    }
}

#[derive(clap::Args)]
pub struct Contain {
    #[arg(value_parser = ["user", "client", "session"])]
    kind: String,
    #[command(flatten)]
    subject: Subject,
    /// Why, for the record
    #[arg(long, required_unless_present = "dry_run")]
    reason: Option<String>,
    /// Only say what would be ended
    #[arg(long, env = "ANNALIST_DRY_RUN", value_parser = clap::builder::FalseyValueParser::new())]
    dry_run: bool,
    #[command(flatten)]
    screen: Screen,
}

pub async fn contain(Contain { kind, subject, reason, dry_run, screen }: Contain) -> anyhow::Result<()> {
    let report = subject.post(&kind, "contain", json!({ "reason": reason, "dry_run": dry_run })).await?;
    if subject.api.json {
        return Ok(output::json(&report)?);
    }
    let verb = if dry_run { "Dry run: this would contain" } else { "Contained" };
    output::line(&format!("{verb} {kind} {}", subject.name))?;
    Ok(print(&report, &screen)?)
}

fn print(report: &Value, screen: &Screen) -> io::Result<()> {
    let count = |member: &str| items(&report[member]).len().to_string();
    let until = |member: &str| match &report[member] {
        Value::Null => "none is unexpired".to_owned(),
        time => format!("verify offline until {}", screen.time(time)),
    };
    let own = match report["kind"] == "client" {
        true => ("Secrets withdrawn", count("secrets_withdrawn")),
        false => ("Sessions ended", count("sessions")),
    };
    let facts = [
        own,
        ("Grants ended", count("grants")),
        ("JWT access tokens", until("jwt_access_tokens_verify_until")),
        ("ID tokens", until("id_tokens_verify_until")),
    ];
    facts.iter().try_for_each(|(name, value)| output::line(&format!("  {name:19}{value}")))?;
    screen.events("Added to the account in the last 30 days", &report["recently_added"], &Value::Null)?;
    notes(&report["cut"])
}

#[derive(clap::Args)]
pub struct Release {
    #[arg(value_parser = ["user", "client"])]
    kind: String,
    #[command(flatten)]
    subject: Subject,
    /// Why, for the record
    #[arg(long)]
    reason: String,
}

pub async fn release(Release { kind, subject, reason }: Release) -> anyhow::Result<()> {
    let (answer, name) = (subject.post(&kind, "release", json!({ "reason": reason })).await?, &subject.name);
    Ok(match (subject.api.json, answer["was_contained"] == true) {
        (true, _) => output::json(&answer),
        (false, true) => output::line(&format!("Released {kind} {name}. What the containment ended stays ended.")),
        (false, false) => output::line(&format!("Nothing changed: {kind} {name} was not contained.")),
    }?)
}
