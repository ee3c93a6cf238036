//! `annalist serve`.

use std::process::ExitCode;

use annalist_events::Clock;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};

use crate::server::{ServeOptions, Server};

/// On Linux, macOS and the BSDs.
const SIGXFSZ: SignalKind = SignalKind::from_raw(25);

/// For a system whose hard limit is none, which cannot be asked for.
const OPEN_FILES_IF_UNLIMITED: u64 = 65_536;

/// At the usual soft limit of 1,024, idle connections would leave no file for a health check.
fn raise_open_files_limit() {
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    let wanted = maximum.unwrap_or(OPEN_FILES_IF_UNLIMITED);
    if current.is_some_and(|current| current < wanted)
        && let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: Some(wanted), maximum })
    {
        tracing::warn!(%error, current, "the limit on open files could not be raised");
    }
}

pub async fn run(options: &ServeOptions) -> anyhow::Result<ExitCode> {
    options.log_format.start();
    raise_open_files_limit();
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
