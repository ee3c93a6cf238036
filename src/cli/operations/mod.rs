//! Commands that help to operate a server.

mod doctor;

use std::{io::Write, process::ExitCode};

use clap::CommandFactory;
use clap_complete::Shell;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Check key placement, the proxy, mail and checkpoint delivery; give it the flags and environment of `serve`
    Doctor(Box<doctor::Arguments>),
    /// Print a shell's completion script
    Completions { shell: Shell },
}

pub async fn run(command: Command) -> anyhow::Result<ExitCode> {
    match command {
        Command::Doctor(arguments) => doctor::run(&arguments).await,
        Command::Completions { shell } => {
            // The generator panics if it cannot write, as into a closed pipe.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut super::Cli::command(), "annalist", &mut script);
            std::io::stdout().write_all(&script)?;
            Ok(ExitCode::SUCCESS)
        }
    }
}
