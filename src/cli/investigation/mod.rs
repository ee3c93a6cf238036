//! Commands that replay, trace and contain.

mod contain;
mod replay;
pub(super) mod screen;
mod trace;

use std::process::ExitCode;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show a user, client, session, grant or realm, now or as it was
    Show(replay::Show),
    /// List what changed between two moments, and who changed it
    Diff(replay::Diff),
    /// Follow a token, code, jti, session, user or address; say whether a token was valid, and where it was used
    Trace(Box<trace::Arguments>),
    /// End all that a user, client or session holds, and block it
    Contain(contain::Contain),
    /// Let a contained user or client back in
    Release(contain::Release),
}

pub async fn run(command: Command) -> anyhow::Result<ExitCode> {
    match command {
        Command::Show(arguments) => replay::show(arguments).await?,
        Command::Diff(arguments) => replay::diff(arguments).await?,
        Command::Trace(arguments) => trace::run(*arguments).await?,
        Command::Contain(arguments) => contain::contain(arguments).await?,
        Command::Release(arguments) => contain::release(arguments).await?,
    }
    Ok(ExitCode::SUCCESS)
}
