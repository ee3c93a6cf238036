//! `annalist trace`.

use std::io::{self, IsTerminal, Read};

use annalist_events::{EventKind, Secret};
use anyhow::Context;
use serde_json::{Value, json};

use super::screen::{Screen, items, named, notes, section, words};
use crate::{
    audit::investigation::Question,
    cli::{
        api::{Api, ApiOptions},
        output::{self, cell},
    },
};

/// More than the server takes, so that it is the one to say what the limit is.
const MAX_INPUT_BYTES: u64 = 128 * 1024;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Reading {
    Token,
    Grant,
    Session,
    User,
    Ip,
}

#[derive(clap::Args)]
pub struct Arguments {
    /// A token, code, jti, grant, session or sid, user or sub, address or range. With - or nothing it is read from
    /// standard input, which keeps a token out of the shell's history and the list of processes
    #[arg(value_name = "WHAT")]
    what: Option<String>,
    /// The realm that it belongs to
    #[arg(long, env = "ANNALIST_REALM", value_name = "NAME")]
    realm: String,
    /// What it is, if that could be mistaken
    #[arg(long = "as", value_enum, value_name = "KIND")]
    reading: Option<Reading>,
    /// Say whether it was valid at this position or time [default: now]
    #[arg(long, value_name = "MOMENT")]
    at: Option<String>,
    /// List events from this time on
    #[arg(long, value_name = "TIME")]
    since: Option<String>,
    /// List events before this time
    #[arg(long, value_name = "TIME")]
    until: Option<String>,
    /// How many events to list, up to 1000 [default: 200]
    #[arg(long, value_name = "COUNT")]
    limit: Option<u32>,
    #[command(flatten)]
    screen: Screen,
    #[command(flatten)]
    api: ApiOptions,
}

fn read_input() -> anyhow::Result<String> {
    if io::stdin().is_terminal() {
        eprintln!("Paste what to trace, then press Enter and Ctrl-D:");
    }
    io::read_to_string(io::stdin().take(MAX_INPUT_BYTES)).context("cannot read standard input as text")
}

pub async fn run(arguments: Arguments) -> anyhow::Result<()> {
    let Arguments { what, realm, reading, at, since, until, limit, screen, api: options } = arguments;
    let api = Api::new(&options)?;
    let tz = screen.tz.map(|zone| zone.name().to_owned());
    let mut question = Question { at: at.map(Value::from), since, until, tz, limit, ..Question::default() };
    let field = match reading {
        Some(Reading::Token) => &mut question.token,
        Some(Reading::Grant) => &mut question.grant,
        Some(Reading::Session) => &mut question.session,
        Some(Reading::User) => &mut question.user,
        Some(Reading::Ip) => &mut question.ip,
        None => &mut question.find,
    };
    *field = Some(Secret::new(what.filter(|what| what != "-").map_or_else(read_input, Ok)?));
    let trace = api.post(&["realms", &realm, "trace"], &json!(question)).await?;
    Ok(if options.json { output::json(&trace) } else { print(&trace, &screen) }?)
}

fn proof(proof: &Value) -> String {
    match proof["secret_id"].as_str() {
        Some(id) => format!("{} with secret {id}", cell(&proof["method"])),
        None => cell(&proof["method"]),
    }
}

fn print_verdict(trace: &Value, screen: &Screen) -> io::Result<()> {
    let token = &trace["token"];
    let what = token["kind"].as_str().or(trace["start"].as_str()).unwrap_or_default().replace('_', " ");
    let verdict = match trace["active"].as_bool() {
        Some(true) => "ACTIVE".to_owned(),
        Some(false) => format!("NOT ACTIVE: {}", cell(&trace["reason"])),
        None => "UNKNOWN: what would tell has been erased".to_owned(),
    };
    output::line(&format!("At {} this {what} was {verdict}", screen.moment(&trace["as_of"])))?;
    let user = cell(&trace["user_id"]);
    let facts = [
        ("User", trace["usernames"][&user].as_str().map_or(user.clone(), |name| format!("{name} ({user})"))),
        ("Client", cell(&trace["client_id"])),
        ("Session", cell(&trace["session_id"])),
        ("Grant", cell(&trace["grant_id"])),
        ("Scopes", words(&token["scopes"])),
        ("APIs", words(&token["apis"])),
        ("Issued", screen.time(&token["issued"]["time"])),
        ("Issued to", cell(&token["issued"]["ip"])),
        ("Expires", screen.time(&token["expires_at"])),
        ("Bound to", cell(&token["cnf"])),
        ("Client proof", proof(&token["client_proof"])),
    ];
    let mut known = facts.iter().filter(|(_, value)| !value.is_empty());
    known.try_for_each(|(name, value)| output::line(&format!("  {name:14}{value}")))
}

fn print_uses(trace: &Value, screen: &Screen) -> io::Result<()> {
    let token = &trace["token"];
    let row = |used: &Value| {
        let answer = if used["accepted"] == true { "accepted" } else { "refused" }.to_owned();
        let rest = vec![
            named(&used["actor"], &trace["usernames"]),
            cell(&used["endpoint"]),
            answer,
            proof(&used["client_proof"]),
        ];
        [screen.cells(used), rest].concat()
    };
    let (uses, headings) = (items(&token["uses"]), ["position", "time", "type", "ip", "by", "at", "answer", "proof"]);
    section("Uses of this token", &headings, uses.iter().map(row))?;
    if uses.is_empty() {
        output::line("")?;
        output::line("No use of this token is recorded.")?;
    }
    if items(&trace["events"]).iter().any(|event| event["type"] == EventKind::TokenRefused.name()) {
        output::line("A TokenRefused below may be a use too: it names the grant, and not which of its tokens came.")?;
    }
    if token["jwt"] == true {
        output::line("An API that checks a JWT by its signature alone leaves no record here.")?;
    }
    Ok(())
}

fn print(trace: &Value, screen: &Screen) -> io::Result<()> {
    match trace["start"] == "address" {
        true if items(&trace["events"]).is_empty() => output::line("Nothing came from this address.")?,
        true => output::line(&format!("Up to {}", screen.moment(&trace["as_of"])))?,
        false => print_verdict(trace, screen)?,
    }
    if trace["token"].is_object() {
        print_uses(trace, screen)?;
    }
    let totals = &trace["totals"];
    let failures = totals["failures"].as_u64().map(|count| format!(", {count} of them failures")).unwrap_or_default();
    screen.events(&format!("Events: {}{failures}", totals["events"]), &trace["events"], &trace["usernames"])?;
    let address = |it: &Value| {
        vec![cell(&it["ip"]), screen.time(&it["first_seen"]), screen.time(&it["last_seen"]), cell(&it["events"])]
    };
    section("Addresses", &["ip", "first seen", "last seen", "events"], items(&trace["addresses"]).iter().map(address))?;
    screen.events("Also from these sessions and addresses", &trace["related"], &trace["usernames"])?;
    notes(&trace["cut"])
}
