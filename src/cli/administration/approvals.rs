//! `annalist approvals`.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::cli::{
    api::{Api, ApiOptions},
    output::{self, cell},
};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    api: ApiOptions,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List the pending requests, newest first
    List {
        #[arg(long, env = "ANNALIST_REALM", value_name = "NAME")]
        realm: String,
        /// Also those that are decided or have expired
        #[arg(long)]
        all: bool,
    },
    /// Show a request, with its exact difference
    Show(Request),
    /// Approve another person's request, and so make its change
    Approve(Decision),
    /// Reject another person's request
    Reject(Decision),
    /// Withdraw your own request
    Withdraw(Request),
    /// Print the token, secret or password that your approved change made, this once
    Secret(Request),
}

#[derive(clap::Args)]
struct Request {
    id: String,
    /// The realm in which the request is listed
    #[arg(long, env = "ANNALIST_REALM", value_name = "NAME")]
    realm: String,
}

#[derive(clap::Args)]
struct Decision {
    #[command(flatten)]
    request: Request,
    /// Why, for the record
    #[arg(long)]
    reason: String,
}

impl Request {
    async fn post(&self, api: &Api, action: &str, body: Value) -> anyhow::Result<Value> {
        api.post(&["realms", &self.realm, "approvals", &self.id, action], &body).await
    }
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn who(request: &Value, field: &str) -> String {
    request[format!("{field}_name")].as_str().map_or_else(|| cell(&request[field]), str::to_owned)
}

fn subject(it: &Value) -> String {
    format!("{} {}", cell(&it["kind"]), cell(&it["name"])).trim().to_owned()
}

async fn list(api: &Api, realm: &str, all: bool, as_json: bool) -> anyhow::Result<()> {
    let (mut requests, mut after) = (Vec::new(), Some(String::new()));
    while let Some(from) = after {
        let query = [("status", if all { "" } else { "pending" }.to_owned()), ("after", from)];
        let page = api.get(&["realms", realm, "approvals"], &query).await?;
        requests.extend(items(&page["approvals"]).cloned());
        after = page["next"].as_u64().map(|next| next.to_string());
    }
    if as_json {
        return Ok(output::json(&json!({ "approvals": requests }))?);
    }
    let row = |it: &Value| {
        let [id, status, summary, expires_at] = ["id", "status", "summary", "expires_at"].map(|field| cell(&it[field]));
        vec![id, status, who(it, "proposed_by"), summary, subject(&it["subject"]), expires_at]
    };
    Ok(output::table(&["id", "status", "proposed_by", "change", "of", "expires_at"], requests.iter().map(row))?)
}

/// Of a table within, only the fields that differ.
fn print_fields(path: &str, before: &Value, after: &Value) -> std::io::Result<()> {
    let names = [after, before].into_iter().filter_map(Value::as_object).flat_map(|table| table.keys());
    let shown = |value: &Value| if value.is_null() { "(not set)".to_owned() } else { value.to_string() };
    names.collect::<BTreeSet<_>>().into_iter().try_for_each(|name| match (&before[name], &after[name]) {
        (Value::Null, Value::Null) if after.get(name).is_some() && !before.is_object() => {
            output::line(&format!("    {path}{name}: (not set)"))
        }
        (old, new) if old == new => Ok(()),
        (old, new) if new.is_object() => print_fields(&format!("{path}{name}."), old, new),
        (Value::Null, new) => output::line(&format!("    {path}{name}: {new}")),
        (old, new) => output::line(&format!("    {path}{name}: {old} -> {}", shown(new))),
    })
}

fn print(request: &Value) -> std::io::Result<()> {
    let field = |name: &str| cell(&request[name]);
    let because = |name: &str| request[name].as_str().map(|reason| format!(": {reason}")).unwrap_or_default();
    output::line(&format!("{} ({} {})", field("summary"), field("method"), field("path")))?;
    output::line(&format!(
        "Proposed by {} at {}{}",
        who(request, "proposed_by"),
        field("proposed_at"),
        because("reason")
    ))?;
    for change in items(&request["changes"]) {
        output::line(&format!("  {} {}", cell(&change["event"]), subject(change)))?;
        print_fields("", &change["before"], &change["after"])?;
    }
    let shown = items(&request["changes"]).count() as u64;
    if let Some(count) = request["change_count"].as_u64().filter(|count| *count > shown) {
        output::line(&format!("  and {} more", count - shown))?;
    }
    let decided = format!("by {} at {}{}", who(request, "decided_by"), field("decided_at"), because("decision_reason"));
    output::line(&match field("status").as_str() {
        "pending" => format!("It waits for approval until {}.", field("expires_at")),
        "expired" => "It has expired.".to_owned(),
        "failed" => format!("It has failed: {}.", field("failure").replace('_', " ")),
        "applied" => format!("The change is made. It was approved {decided}"),
        status => format!("It was {status} {decided}"),
    })?;
    match request["has_secret"] == true {
        true => output::line("`annalist approvals secret` gives the secret that it made."),
        false => Ok(()),
    }
}

pub async fn run(Arguments { action, api: options }: Arguments) -> anyhow::Result<()> {
    let api = Api::new(&options)?;
    let answer = match &action {
        Action::List { realm, all } => return list(&api, realm, *all, options.json).await,
        Action::Show(Request { id, realm }) => api.get(&["realms", realm, "approvals", id], &[]).await?,
        Action::Approve(it) => it.request.post(&api, "approve", json!({ "reason": it.reason })).await?,
        Action::Reject(it) => it.request.post(&api, "reject", json!({ "reason": it.reason })).await?,
        Action::Withdraw(request) => request.post(&api, "withdraw", json!({})).await?,
        Action::Secret(request) => request.post(&api, "secret", json!({})).await?,
    };
    Ok(match (action, answer.as_object()) {
        _ if options.json => output::json(&answer),
        (Action::Secret(_), Some(secret)) => secret.values().try_for_each(|value| output::line(&cell(value))),
        _ => print(&answer),
    }?)
}
