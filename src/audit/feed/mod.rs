//! The event feed: KurrentDB's gRPC read protocol.

use std::sync::Arc;

use crate::{app::App, server::Tasks};

#[derive(clap::Args, Clone)]
pub struct FeedOptions {}

pub async fn start(
    _app: &Arc<App>,
    _options: &FeedOptions,
    _tls: Option<rustls::ServerConfig>,
    _tasks: &mut Tasks,
) -> anyhow::Result<()> {
    Ok(())
}
