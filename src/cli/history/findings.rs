//! `annalist findings`: what the detection rules found. `annalist triage`: what is done about one of those.

use serde_json::{Value, json};

use super::{
    filters::{Scope, parameters},
    listing::{List, Paging, View},
};
use crate::cli::{
    api::{Api, ApiOptions},
    investigation::screen,
    output,
};

#[rustfmt::skip]
const COLUMNS: &[&str] = &[
    "time", "rule", "severity", "ip", "user_id", "client_id", "positions", "addresses", "status", "assignee", "id",
];

#[derive(clap::Args)]
pub struct Arguments {
    /// The realm whose findings to list
    #[arg(long, env = "ANNALIST_REALM", value_name = "NAME")]
    realm: String,
    /// Only this rule's, such as password_spraying
    #[arg(long)]
    rule: Option<String>,
    /// open, acknowledged, resolved or dismissed
    #[arg(long, conflicts_with = "replay")]
    status: Option<String>,
    /// low, medium, high or critical
    #[arg(long)]
    severity: Option<String>,
    /// Run the realm's present rules again over the range; this raises nothing
    #[arg(long)]
    replay: bool,
    #[command(flatten)]
    scope: Scope,
    #[command(flatten)]
    paging: Paging,
    #[command(flatten)]
    api: ApiOptions,
}

#[derive(clap::Args)]
pub struct TriageArguments {
    /// The finding's id, such as 4711-brute_force
    id: String,
    /// Its realm
    #[arg(long, env = "ANNALIST_REALM", value_name = "NAME")]
    realm: String,
    /// open, acknowledged, resolved or dismissed
    #[arg(long)]
    status: Option<String>,
    /// Why; needed for resolved and dismissed
    #[arg(long, requires = "status")]
    reason: Option<String>,
    /// Also dismiss the rule's findings about the same person until this date
    #[arg(long, value_name = "TIME", requires = "status")]
    suppress_until: Option<String>,
    /// Those from this address or range, and not those about the person
    #[arg(long, value_name = "ADDRESS", requires = "suppress_until")]
    suppress_range: Option<String>,
    /// Give it to `me`, a username, or such as admin:ops
    #[arg(long, value_name = "WHO")]
    assign: Option<String>,
    /// Give it to nobody
    #[arg(long, conflicts_with = "assign")]
    unassign: bool,
    /// Add a note
    #[arg(long, value_name = "TEXT")]
    note: Option<String>,
    #[command(flatten)]
    api: ApiOptions,
}

pub async fn run(arguments: Arguments) -> anyhow::Result<()> {
    let Arguments { realm, rule, status, severity, replay, scope, paging, api: options } = arguments;
    let own = json!({"rule": rule, "status": status, "severity": severity, "replay": replay.then_some(true)});
    let list = List { path: &["realms", &realm, "findings"], parameters: parameters((&scope, own)), items: "findings" };
    list.print(list.gather(&Api::new(&options)?, &paging).await?, &View::new(COLUMNS, &scope), options.json)
}

pub async fn triage(arguments: TriageArguments) -> anyhow::Result<()> {
    let TriageArguments {
        id,
        realm,
        status,
        reason,
        suppress_until,
        suppress_range,
        assign,
        unassign,
        note,
        api: options,
    } = arguments;
    let (api, path) = (Api::new(&options)?, ["realms", realm.as_str(), "findings", id.as_str()]);
    let verdict = |status: String| json!({"status": status, "reason": reason, "suppress_until": suppress_until, "suppress_range": suppress_range});
    // The note is last, so that a command that is refused and run again does not add it twice.
    let changes = [
        ("assignee", (unassign || assign.is_some()).then(|| json!({"assignee": assign}))),
        ("status", status.map(verdict)),
        ("notes", note.map(|note| json!({"note": note}))),
    ];
    let mut latest = None;
    for (part, body) in changes {
        if let Some(body) = body {
            latest = Some(api.post(&[&path[..], &[part]].concat(), &body).await?);
        }
    }
    let case = if let Some(case) = latest { case } else { api.get(&path, &[]).await? };
    Ok(if options.json { output::json(&case) } else { print(&case) }?)
}

fn print(case: &Value) -> std::io::Result<()> {
    let name = |who: &Value| screen::named(who, &case["usernames"]);
    let [id, severity, status] = ["id", "severity", "status"].map(|field| output::cell(&case[field]));
    let summary =
        vec![id, severity, status, name(&case["assignee"]), name(&case["user_id"]), output::cell(&case["ip"])];
    output::table(&["id", "severity", "status", "assignee", "user", "ip"], [summary])?;
    let row = |event: &Value| {
        let said =
            ["status", "assignee", "until", "range", "reason", "note", "suppressed_by"].map(|it| &event["data"][it]);
        let said: Vec<_> = said.into_iter().filter(|value| !value.is_null()).map(name).collect();
        vec![output::cell(&event["time"]), name(&event["actor"]), output::cell(&event["type"]), said.join("; ")]
    };
    screen::section("History", &["time", "who", "what", "details"], screen::items(&case["history"]).iter().map(row))
}
