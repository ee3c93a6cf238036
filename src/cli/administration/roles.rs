//! `annalist roles`.

use reqwest::Method;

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
    Assign(Appointment),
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
    let (method, verb, Appointment { user, role, realm, place, global }) = match action {
        Action::List => {
            return print_list(&options, "roles", &["username", "home", "role", "realm", "granted_by", "granted_at"])
                .await;
        }
        Action::Assign(appointment) => (Method::PUT, "holds", appointment),
        Action::Withdraw(appointment) => (Method::DELETE, "no longer holds", appointment),
    };
    let (api, place) = (Api::new(&options)?, place.as_deref().unwrap_or(&realm));
    let query = if global { ("global", "true") } else { ("in", place) };
    api.send(api.request(method, &["realms", &realm, "users", &user, "roles", &role]).query(&[query])).await?;
    confirm(&options, &format!("{user} {verb} the role {role} in {}.", if global { "all realms" } else { place }))
}
