//! `annalist eid-simulator`.

use std::{io::Write, process::ExitCode};

use tokio::signal::unix::{SignalKind, signal};

use crate::simulator::{Simulator, SimulatorOptions};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Stand in for Smart-ID, Mobile-ID and the ID-card, for tests; loopback only
    EidSimulator(SimulatorOptions),
}

pub async fn run(Command::EidSimulator(options): Command) -> anyhow::Result<ExitCode> {
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let simulator = Simulator::start(options)?;
    let url = simulator.url();
    let greeting = format!(
        "eID simulator listening on {url}\n\
         Add {url}/realm.toml to the end of a realm file. The test people are at {url}/people.\n"
    );
    std::io::stdout().write_all(greeting.as_bytes())?;
    tokio::select! {
        _ = interrupt.recv() => {}
        _ = terminate.recv() => {}
    }
    Ok(ExitCode::SUCCESS)
}
