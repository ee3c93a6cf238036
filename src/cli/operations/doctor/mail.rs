//! Whether the mail server lets us in, and takes a mail.

use anyhow::Context;
use lettre::{Address, Message, message::header::ContentType};
use url::Url;

use super::Finding;
use crate::{
    authn::mail::MailOptions,
    outbound::{Smtp, mail_address},
};

const TEXT: &str = "`annalist doctor` sent this mail to check that mail is delivered. There is nothing to do.\n";
/// RFC 4954 §6: authentication is required, too weak, or failed.
const NOT_SIGNED_IN: [&str; 3] = ["530", "534", "535"];

fn prepare(options: &MailOptions, home: Option<&Url>, to: Option<&Address>) -> anyhow::Result<(Smtp, Option<Message>)> {
    let home = home.cloned().map_or_else(|| "http://localhost".parse(), Ok)?;
    let smtp = Smtp::new(&options.smtp, &home)?.context("no --smtp-url is set")?;
    let from = options.mail_from.as_deref().context("--smtp-url needs --mail-from")?;
    let from = mail_address(from).context("--mail-from must be like login@example.com")?;
    let message = to.and_then(|to| mail_address(to.as_ref())).map(|to| {
        let letter = Message::builder().from(from.into()).to(to.into()).subject("Annalist can send mail");
        letter.header(ContentType::TEXT_PLAIN).body(TEXT.to_owned())
    });
    Ok((smtp, message.transpose()?))
}

pub async fn check(options: &MailOptions, home: Option<&Url>, to: Option<&Address>) -> Finding {
    if options.smtp.smtp_url.is_none() && to.is_none() {
        let detail = "no mail server is set, so reset links and security notices reach nobody";
        return Finding::warning(detail, "give --smtp-url and --mail-from");
    }
    let (smtp, message) = match prepare(options, home, to) {
        Ok(prepared) => prepared,
        Err(error) => return Finding::failure(error, "correct the mail flags, which `annalist serve --help` lists"),
    };
    let tried = match message {
        Some(message) => smtp.send(message).await,
        None => smtp.probe().await,
    };
    match (tried, to) {
        (Ok(()), Some(to)) => Finding::ok(format!("the mail server took a test mail for {to}")),
        (Ok(()), None) => Finding::ok("the mail server lets us in; --mail-to ADDRESS also sends a test mail"),
        (Err(error), _) => {
            let advice = match error.code() {
                Some(code) if NOT_SIGNED_IN.contains(&code.as_str()) => {
                    "check ANNALIST_SMTP_USERNAME and ANNALIST_SMTP_PASSWORD"
                }
                Some(_) => "check that the mail server relays from --mail-from to this recipient",
                None => "check the host, port and scheme of --smtp-url; a private certificate needs --smtp-ca",
            };
            Finding::failure(format!("the mail server cannot be used: {error}"), advice)
        }
    }
}
