//! What people do to their own accounts, and the mail that goes with it.

mod folder;
mod letter;
mod link;
mod mailer;

use std::sync::Arc;

use anyhow::{Context, ensure};

use self::{folder::Folder, mailer::Mailer};
pub use self::{letter::language, link::Link};
use crate::{
    app::{App, Tasks},
    outbound::{self, Smtp, SmtpOptions},
    storage::DataDir,
};

#[derive(clap::Args, Clone)]
pub struct MailOptions {
    #[command(flatten)]
    pub smtp: SmtpOptions,
    /// The address that mail is sent from; needed with --smtp-url
    #[arg(long, env = "ANNALIST_MAIL_FROM", value_name = "ADDRESS")]
    pub mail_from: Option<String>,
}

pub fn start(app: &Arc<App>, options: &MailOptions, dir: &DataDir, tasks: &mut Tasks) -> anyhow::Result<()> {
    let (smtp, folder) = (Smtp::new(&options.smtp, &app.config.public_url)?, Folder::within(dir));
    ensure!(smtp.is_none() || options.mail_from.is_some(), "--smtp-url needs --mail-from");
    let from = options.mail_from.as_deref().unwrap_or("annalist@localhost");
    let from = from.parse().context("--mail-from must be like login@example.com")?;
    if smtp.is_none() {
        tracing::info!("no --smtp-url is set, so mail goes to {}", folder.path().display());
    }
    tasks.spawn(folder.clone().follow_erasures(app.clone()));
    tasks.spawn(outbound::drive(app.log.clone(), Mailer { app: app.clone(), from, smtp, folder }));
    Ok(())
}
