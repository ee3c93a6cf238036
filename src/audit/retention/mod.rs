//! Retention: old streams move to archive files, and expired personal data is destroyed.

use std::sync::Arc;

use crate::{
    app::App,
    server::{DataDir, Tasks},
};

#[derive(clap::Args, Clone)]
pub struct RetentionOptions {}

pub async fn start(
    _app: &Arc<App>,
    _options: &RetentionOptions,
    _dir: &DataDir,
    _tasks: &mut Tasks,
) -> anyhow::Result<()> {
    Ok(())
}
