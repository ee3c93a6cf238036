//! `annalist tokens`.

use annalist_events::Clock;
use chrono::TimeDelta;
use reqwest::Method;
use serde_json::json;

use super::{confirm, print_list};
use crate::cli::{
    api::{Api, ApiOptions},
    output,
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
    /// List the tokens, never their values
    List,
    /// Issue a token, and print it this once
    Issue {
        /// What the log will call it
        name: String,
        /// Who answers for it
        #[arg(long)]
        owner: String,
        /// administrator, auditor, analyst, pseudonymised_analyst, responder, helpdesk or provisioner
        #[arg(long)]
        role: String,
        /// The realm in which the role holds
        #[arg(long, value_name = "NAME", required_unless_present = "global", conflicts_with = "global")]
        realm: Option<String>,
        /// The role holds in all realms
        #[arg(long)]
        global: bool,
        /// How long it lasts
        #[arg(long, default_value_t = 30, value_parser = clap::value_parser!(i64).range(1..=365))]
        days: i64,
    },
    /// Revoke a token
    Revoke { name: String },
    /// Retire the token of ANNALIST_ADMIN_TOKEN or admin.token for good. Run it with another administrator's
    RetireBootstrap,
}

pub async fn run(Arguments { action, api: options }: Arguments) -> anyhow::Result<()> {
    let api = Api::new(&options)?;
    match action {
        Action::List => {
            print_list(&options, "tokens", &["name", "owner", "role", "realm", "expires_at", "active", "granted_by"])
                .await
        }
        Action::Issue { name, owner, role, realm, global, days } => {
            let expires_at = Clock::default().now() + TimeDelta::days(days);
            let body = json!({
                "name": name, "owner": owner, "role": role, "realm": realm, "global": global, "expires_at": expires_at,
            });
            let issued = api.post(&["tokens"], &body).await?;
            if options.json {
                return Ok(output::json(&issued)?);
            }
            eprintln!("This token is not shown again. It expires at {}.", output::cell(&issued["expires_at"]));
            Ok(output::line(&output::cell(&issued["token"]))?)
        }
        Action::Revoke { name } => {
            api.send(api.request(Method::DELETE, &["tokens", &name])).await?;
            confirm(&options, &format!("Revoked {name}."))
        }
        Action::RetireBootstrap => {
            api.send(api.request(Method::POST, &["bootstrap", "retire"])).await?;
            confirm(&options, "The bootstrap token is retired.")
        }
    }
}
