//! What people do to their own accounts, and the mail that goes with it.

use std::sync::Arc;

use crate::{
    app::App,
    server::{DataDir, Tasks},
};

#[derive(clap::Args, Clone)]
pub struct MailOptions {}

pub fn start(_app: &Arc<App>, _options: &MailOptions, _dir: &DataDir, _tasks: &mut Tasks) -> anyhow::Result<()> {
    Ok(())
}
