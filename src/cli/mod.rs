//! The command line.

mod administration;
pub mod api;
mod apply;
mod console;
mod destination;
mod directories;
mod eid;
mod hash_rate;
mod history;
mod investigation;
mod operations;
pub mod output;
mod policies;
mod privacy;
mod proof;
mod realms;
mod serve;
mod simulator;
mod store;
mod users;

use std::process::ExitCode;

use clap::Parser;

use crate::{audit::history::escape_controls, runtime::block_on, server::ServeOptions};

/// An OpenID Connect provider whose audit trail is its database
#[derive(Parser)]
#[command(name = "annalist", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Run the server
    Serve(Box<ServeOptions>),
    /// Make a realm as its file describes it
    Apply(apply::Arguments),
    /// Bring a realm from another provider
    #[command(subcommand)]
    Realms(realms::Command),
    /// Synchronise or try an LDAP directory
    #[command(subcommand)]
    Directories(directories::Command),
    /// Try sign-in policies on past logins
    #[command(subcommand)]
    Policies(policies::Command),
    /// Measure how many passwords one core can hash, to choose a cost or a machine
    HashRate(hash_rate::Arguments),
    #[command(flatten)]
    Users(users::Command),
    #[command(flatten)]
    Administration(administration::Command),
    #[command(flatten)]
    History(history::Command),
    #[command(flatten)]
    Investigation(investigation::Command),
    #[command(flatten)]
    Privacy(privacy::Command),
    #[command(flatten)]
    Proof(proof::Command),
    #[command(flatten)]
    Store(store::Command),
    #[command(flatten)]
    Simulator(simulator::Command),
    #[command(flatten)]
    Operations(operations::Command),
    #[command(flatten)]
    Eid(eid::Command),
    #[command(flatten)]
    Console(console::Command),
}

async fn run(command: Command) -> anyhow::Result<ExitCode> {
    match command {
        Command::Serve(options) => serve::run(&options).await,
        Command::Apply(arguments) => apply::run(arguments).await,
        Command::Realms(command) => realms::run(command).await,
        Command::Directories(command) => directories::run(command).await,
        Command::Policies(command) => policies::run(command).await,
        Command::Console(command) => console::run(command).await,
        Command::Eid(command) => eid::run(command).await,
        Command::Operations(command) => operations::run(command).await,
        Command::Simulator(command) => simulator::run(command).await,
        Command::Store(command) => store::run(command).await,
        Command::HashRate(arguments) => hash_rate::run(&arguments),
        Command::Users(command) => users::run(command).await,
        Command::Administration(command) => administration::run(command).await,
        Command::History(command) => history::run(command).await,
        Command::Investigation(command) => investigation::run(command).await,
        Command::Privacy(command) => privacy::run(command).await,
        Command::Proof(command) => proof::run(command).await,
    }
}

pub fn main() -> ExitCode {
    let command = Cli::parse().command;
    let outcome = block_on(run(command));
    crate::keys::device::finalize_modules();
    outcome.unwrap_or_else(|error| {
        // The reader of a pipe, such as `head`, has seen enough.
        if error.downcast_ref::<std::io::Error>().is_some_and(|error| error.kind() == std::io::ErrorKind::BrokenPipe) {
            return ExitCode::SUCCESS;
        }
        if let Some(waiting) = error.downcast_ref::<api::Waiting>() {
            return waiting.report();
        }
        eprintln!("annalist: {}", escape_controls(&format!("{error:#}")));
        ExitCode::FAILURE
    })
}
