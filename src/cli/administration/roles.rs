//! `annalist roles`.

use annalist_events::{Clock, clock};
use chrono::TimeDelta;
use reqwest::Method;
use serde_json::json;

use super::{confirm, print_list};
use crate::cli::api::{Api, ApiOptions};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    api: ApiOptions,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List the people who hold roles
    List,
    /// Give a person a role
    Assign {
        #[command(flatten)]
        appointment: Appointment,
        /// The role expires after this many days [default: never]
        #[arg(long, value_parser = clap::value_parser!(i64).range(1..=3650), conflicts_with = "hours")]
        days: Option<i64>,
        /// The role expires after this many hours
        #[arg(long, value_parser = clap::value_parser!(i64).range(1..=8760))]
        hours: Option<i64>,
    },
    /// Take a role from a person
    Withdraw(Appointment),
}

#[derive(clap::Args)]
struct Appointment {
    /// A username or an id
    user: String,
    /// administrator, auditor, analyst, pseudonymised_analyst, responder, helpdesk or provisioner
    role: String,
    /// The realm of the person's account
    #[arg(long, value_name = "NAME")]
    realm: String,
    /// The realm in which the role holds [default: that of the account]
    #[arg(long = "in", value_name = "NAME", conflicts_with = "global")]
    place: Option<String>,
    /// The role holds in all realms
    #[arg(long)]
    global: bool,
}

pub async fn run(Arguments { action, api: options }: Arguments) -> anyhow::Result<()> {
    let mut expires_at = None;
    let (method, verb, Appointment { user, role, realm, place, global }) = match action {
        Action::List => {
            return print_list(
                &options,
                "roles",
                &["username", "home", "role", "realm", "granted_by", "granted_at", "expires_at"],
            )
            .await;
        }
        Action::Assign { appointment, days, hours } => {
            let span = days.map(TimeDelta::days).or(hours.map(TimeDelta::hours));
            expires_at = span.map(|span| clock::format(Clock::default().now() + span));
            (Method::PUT, "holds", appointment)
        }
        Action::Withdraw(appointment) => (Method::DELETE, "no longer holds", appointment),
    };
    let (api, place) = (Api::new(&options)?, place.as_deref().unwrap_or(&realm));
    let query = if global { ("global", "true") } else { ("in", place) };
    let request = api.request(method, &["realms", &realm, "users", &user, "roles", &role]).query(&[query]);
    api.send(expires_at.iter().fold(request, |request, end| request.json(&json!({ "expires_at": end })))).await?;
    let place = if global { "all realms" } else { place };
    let until = expires_at.map(|end| format!(" until {end}")).unwrap_or_default();
    confirm(&options, &format!("{user} {verb} the role {role} in {place}{until}."))
}
