//! Commands that search, summarise and export the trail.

mod events;
mod export;
pub(super) mod filters;
mod findings;
mod listing;
mod logins;
mod report;
mod streams;
mod unused;

use std::process::ExitCode;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Search the log, or follow it
    Events(Box<events::Arguments>),
    /// Search or count sign-ins, or list dormant accounts
    Logins(Box<logins::Arguments>),
    /// List the clients, secrets and roles that have not been used lately
    Unused(Box<unused::Arguments>),
    /// List what the detection rules found, or replay them over the past
    Findings(Box<findings::Arguments>),
    /// Show a finding, set its status, assign it or add a note
    Triage(Box<findings::TriageArguments>),
    /// Write events or logins to a file
    Export(Box<export::Arguments>),
    /// Write a period's audit report as one HTML file
    Report(Box<report::Arguments>),
    /// Show how far each --stream has got, or send its events again
    Streams(Box<streams::Arguments>),
}

pub async fn run(command: Command) -> anyhow::Result<ExitCode> {
    match command {
        Command::Events(arguments) => events::run(*arguments).await?,
        Command::Logins(arguments) => logins::run(*arguments).await?,
        Command::Unused(arguments) => unused::run(*arguments).await?,
        Command::Findings(arguments) => findings::run(*arguments).await?,
        Command::Triage(arguments) => findings::triage(*arguments).await?,
        Command::Export(arguments) => export::run(*arguments).await?,
        Command::Report(arguments) => report::run(*arguments).await?,
        Command::Streams(arguments) => streams::run(*arguments).await?,
    }
    Ok(ExitCode::SUCCESS)
}
