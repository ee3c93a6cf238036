//! Mail to people: the links that prove a mailbox, and notices.

mod folder;
mod letter;
mod link;
mod mailer;

use std::sync::Arc;

use anyhow::{Context, ensure};

use self::folder::Folder;
pub use self::{
    link::{Link, may_send_link},
    mailer::Mailer,
};
use crate::{
    domain::address::is_loopback,
    outbound::{self, Smtp, SmtpOptions},
    runtime::{Runtime, Tasks},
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

pub fn start(runtime: &Arc<Runtime>, options: &MailOptions, dir: &DataDir, tasks: &mut Tasks) -> anyhow::Result<()> {
    let (smtp, folder) = (Smtp::new(&options.smtp, &runtime.config.public_url)?, Folder::within(dir));
    ensure!(smtp.is_none() || options.mail_from.is_some(), "--smtp-url needs --mail-from");
    let from = options.mail_from.as_deref().unwrap_or("annalist@localhost");
    let from = outbound::mail_address(from).context("--mail-from must be like login@example.com")?;
    // The folder holds working links in clear, which is for trying things out on one machine.
    if smtp.is_some() || is_loopback(&runtime.config.public_url) {
        runtime.mail.get_or_init(|| ());
    }
    match smtp {
        Some(_) => {}
        None if runtime.sends_mail() => {
            tracing::info!("no --smtp-url is set, so mail goes to {}", folder.path().display())
        }
        None => tracing::warn!("no --smtp-url is set, so no mail is sent, and no password reset is offered"),
    }
    tasks.spawn(crate::directory::folding::fold_earlier_names(runtime.clone()));
    tasks.spawn(folder.clone().follow_erasures(runtime.clone()));
    tasks.spawn(outbound::drive(runtime.log.clone(), Mailer { runtime: runtime.clone(), from, smtp, folder }));
    Ok(())
}
