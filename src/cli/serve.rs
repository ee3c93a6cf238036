//! `annalist serve`.

use std::process::ExitCode;

use annalist_events::Clock;
use tokio::signal::unix::{SignalKind, signal};

use crate::server::{ServeOptions, Server};

/// On Linux, macOS and the BSDs.
const SIGXFSZ: SignalKind = SignalKind::from_raw(25);

pub async fn run(options: &ServeOptions) -> anyhow::Result<ExitCode> {
    options.log_format.start();
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let mut hangup = signal(SignalKind::hangup())?;
    // Caught, so that a limit on the size of files fails the write and does not end the process.
    let _file_too_large = signal(SIGXFSZ)?;
    let server = Server::start(options, Clock::default()).await?;
    loop {
        tokio::select! {
            _ = hangup.recv() => server.reload().await,
            _ = interrupt.recv() => break,
            _ = terminate.recv() => break,
        }
    }
    tracing::info!("stopping");
    tokio::select! {
        () = server.drain() => {}
        _ = interrupt.recv() => {}
        _ = terminate.recv() => {}
    }
    server.stop().await.map(|()| ExitCode::SUCCESS)
}
