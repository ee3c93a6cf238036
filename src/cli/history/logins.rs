//! `annalist logins`: sign-ins one by one, counted by group, or the accounts that have had none.

use super::{
    filters::{Filters, Grouping, LoginFilters, parameters},
    listing::{List, Paging, View},
};
use crate::cli::api::{Api, ApiOptions};

const LOGIN: &[&str] =
    &["position", "time", "outcome", "reason", "method", "username", "client_id", "ip", "country", "policy"];
const ACCOUNT: &[&str] = &["username", "last_login", "created_at", "disabled", "user_id"];

#[derive(clap::Args)]
pub struct Arguments {
    /// The realm whose sign-ins to search
    #[arg(long, env = "ANNALIST_REALM", value_name = "NAME")]
    realm: String,
    #[command(flatten)]
    filters: Filters,
    #[command(flatten)]
    login_filters: LoginFilters,
    #[command(flatten)]
    grouping: Grouping,
    /// List the accounts that have not signed in since --since
    #[arg(long, requires = "since", conflicts_with = "Grouping")]
    dormant: bool,
    #[command(flatten)]
    paging: Paging,
    #[command(flatten)]
    api: ApiOptions,
}

pub async fn run(arguments: Arguments) -> anyhow::Result<()> {
    let Arguments { realm, filters, login_filters, grouping, dormant, paging, api: options } = arguments;
    let (api, parameters) = (Api::new(&options)?, parameters((&filters, login_filters, &grouping)));
    let path = |rest: &[&'static str]| [&["realms", &realm, "logins"], rest].concat();
    let Some(columns) = grouping.columns() else {
        let (path, items, columns) =
            if dormant { (path(&["dormant"]), "users", ACCOUNT) } else { (path(&[]), "logins", LOGIN) };
        let list = List { path: &path, parameters, items };
        return list.print(list.gather(&api, &paging).await?, &View::new(columns, &filters.scope), options.json);
    };
    let list = List { path: &path(&["summary"]), parameters, items: "rows" };
    let answer = list.gather_all(&api, &paging).await?;
    list.print(answer, &View::new(&columns, &filters.scope), options.json)
}
