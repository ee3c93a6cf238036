//! The flags that narrow a search. They are passed on as they were typed, and the server checks them.

use serde::Serialize;
use serde_json::{Value, json};

use crate::cli::output;

pub type Parameters = Vec<(String, String)>;

#[derive(clap::Args, Serialize)]
pub struct Period {
    /// From this time on: 2026-03-01, "2026-03-01 14:03", 24h, yesterday
    #[arg(long, value_name = "TIME")]
    pub since: Option<String>,
    /// Before this time
    #[arg(long, value_name = "TIME")]
    pub until: Option<String>,
    /// The time zone in which times are read, grouped and shown, such as Europe/Tallinn [default: UTC]
    #[arg(long, env = "ANNALIST_TZ", value_name = "ZONE")]
    pub tz: Option<String>,
}

#[derive(clap::Args, Serialize)]
pub struct Scope {
    /// A user's id, username or e-mail address
    #[arg(long)]
    pub user: Option<String>,
    /// A client_id
    #[arg(long)]
    pub client: Option<String>,
    #[command(flatten)]
    #[serde(flatten)]
    pub period: Period,
}

#[derive(clap::Args, Serialize)]
pub struct Filters {
    #[command(flatten)]
    #[serde(flatten)]
    pub scope: Scope,
    /// A session's id
    #[arg(long, value_name = "ID")]
    session: Option<String>,
    /// An address, or a range such as 203.0.113.0/24
    #[arg(long, value_name = "ADDRESS")]
    ip: Option<String>,
    /// success or failure; among logins also step
    #[arg(long)]
    outcome: Option<String>,
}

#[derive(clap::Args, Serialize)]
pub struct EventFilters {
    /// Event types, separated by commas
    #[arg(long, value_name = "TYPE")]
    r#type: Vec<String>,
    /// Who acted: a person's name or id, or an actor as events spell it, such as admin:ops
    #[arg(long)]
    actor: Option<String>,
}

#[derive(clap::Args, Serialize)]
pub struct LoginFilters {
    /// The name that was typed, whether or not an account has it
    #[arg(long, value_name = "NAME")]
    username: Option<String>,
    /// Why a sign-in failed
    #[arg(long)]
    reason: Option<String>,
    /// How the person signed in, such as password or sso
    #[arg(long)]
    method: Option<String>,
    /// A two-letter country code
    #[arg(long, value_name = "CODE")]
    country: Option<String>,
    /// A browser, as a login's device_id names it
    #[arg(long, value_name = "ID")]
    device_id: Option<String>,
    /// A sign-in policy that refused or reported them, or whose demand they met
    #[arg(long, value_name = "NAME")]
    policy: Option<String>,
    /// Only successes whose country, ip or device_id was new for the person
    #[arg(long, value_name = "FIELD")]
    new: Option<String>,
}

#[derive(clap::Args, Serialize)]
pub struct Grouping {
    /// Count by these: hour, day, week, month, outcome, client_id, user_id, ip; logins also by reason, method, country,
    /// username, mfa, browser, os, device_id, asn, policy; events also by type, actor
    #[arg(long, value_name = "FIELDS", value_delimiter = ',')]
    by: Vec<String>,
    /// Also count the different values of this field, and take that for a group's size
    #[arg(long, value_name = "FIELD")]
    distinct: Option<String>,
    /// Leave out smaller groups
    #[arg(long, value_name = "COUNT")]
    min: Option<u32>,
    /// Keep only so many of each period's largest groups
    #[arg(long, value_name = "COUNT", requires = "by")]
    top: Option<u32>,
}

impl Grouping {
    /// Those of the summary, if one is asked for.
    pub fn columns(&self) -> Option<Vec<&str>> {
        let by = self.by.iter().map(|field| field.trim());
        let columns: Vec<&str> = by.chain(["count"]).chain(self.distinct.as_ref().map(|_| "distinct")).collect();
        (columns.len() > 1 || self.min.is_some()).then_some(columns)
    }
}

/// The flags that were given, from a tuple of structs whose fields are named after parameters.
pub fn parameters(flags: impl Serialize) -> Parameters {
    let (groups, mut parameters) = (json!(flags), Parameters::new());
    for (name, value) in groups.as_array().into_iter().flatten().filter_map(Value::as_object).flatten() {
        let values = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
        parameters.extend(values.iter().filter(|it| !it.is_null()).map(|it| (name.clone(), output::cell(it))));
    }
    parameters
}
