//! `annalist users`.

mod import;
pub(super) mod parcel;
pub(super) mod progress;
mod update;

use std::process::ExitCode;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Bring users in
    #[command(subcommand)]
    Users(Action),
}

#[derive(clap::Subcommand)]
pub enum Action {
    /// Import users from CSV, JSON Lines or a Keycloak realm export
    Import(import::Arguments),
}

pub async fn run(Command::Users(Action::Import(arguments)): Command) -> anyhow::Result<ExitCode> {
    import::run(arguments).await
}
