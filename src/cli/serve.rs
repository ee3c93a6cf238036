//! `annalist serve`.

use std::{io::IsTerminal, process::ExitCode};

use annalist_events::Clock;
use tokio::signal::unix::{SignalKind, signal};
use tracing_subscriber::{
    filter::{EnvFilter, LevelFilter, filter_fn},
    prelude::*,
};

use crate::server::{ServeOptions, Server};

/// `ANNALIST_LOG` sets the detail. Libraries are held to warnings whatever it says, since below that some of them
/// print whole requests.
fn start_logging() {
    let detail = EnvFilter::builder().with_default_directive(LevelFilter::INFO.into()).with_env_var("ANNALIST_LOG");
    let is_safe = filter_fn(|about| about.target().starts_with("annalist") || *about.level() <= tracing::Level::WARN);
    let lines =
        tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_ansi(std::io::stderr().is_terminal());
    tracing_subscriber::registry()
        .with(lines.with_target(false).with_filter(is_safe))
        .with(detail.from_env_lossy())
        .init();
}

pub async fn run(options: &ServeOptions) -> anyhow::Result<ExitCode> {
    start_logging();
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let server = Server::start(options, Clock::default()).await?;
    tokio::select! {
        _ = interrupt.recv() => {}
        _ = terminate.recv() => {}
    }
    tracing::info!("stopping");
    server.stop().await.map(|()| ExitCode::SUCCESS)
}
