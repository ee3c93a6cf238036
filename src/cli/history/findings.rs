//! `annalist findings`: what the detection rules found.

use serde_json::json;

use super::{
    filters::{Scope, parameters},
    listing::{List, Paging, View},
};
use crate::cli::api::{Api, ApiOptions};

const COLUMNS: &[&str] = &["time", "rule", "severity", "ip", "user_id", "client_id", "positions", "addresses"];

#[derive(clap::Args)]
pub struct Arguments {
    /// The realm whose findings to list
    #[arg(long, env = "ANNALIST_REALM", value_name = "NAME")]
    realm: String,
    /// Only this rule's, such as password_spraying
    #[arg(long)]
    rule: Option<String>,
    /// Run the rules again over the range, with the realm's present thresholds; this raises nothing
    #[arg(long)]
    replay: bool,
    #[command(flatten)]
    scope: Scope,
    #[command(flatten)]
    paging: Paging,
    #[command(flatten)]
    api: ApiOptions,
}

pub async fn run(arguments: Arguments) -> anyhow::Result<()> {
    let Arguments { realm, rule, replay, scope, paging, api: options } = arguments;
    let parameters = parameters((&scope, json!({"rule": rule, "replay": replay.then_some(true)})));
    let list = List { path: &["realms", &realm, "findings"], parameters, items: "findings" };
    list.print(list.gather(&Api::new(&options)?, &paging).await?, &View::new(COLUMNS, &scope), options.json)
}
