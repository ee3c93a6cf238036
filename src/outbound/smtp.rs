//! Hands mail to the operator's SMTP server.

use std::{error::Error as _, path::PathBuf, time::Duration};

use annalist_events::Secret;
use anyhow::{Context, bail, ensure};
use lettre::{
    Address, AsyncSmtpTransport, AsyncTransport, Message, Tokio1Executor,
    transport::smtp::{
        self,
        authentication::Credentials,
        client::{Certificate, Tls, TlsParameters},
        extension::ClientId,
    },
};
use url::Url;

const USERNAME_VARIABLE: &str = "ANNALIST_SMTP_USERNAME";
const PASSWORD_VARIABLE: &str = "ANNALIST_SMTP_PASSWORD";
/// For a whole exchange. The library's own limit covers only the connecting.
const TIME_LIMIT: Duration = Duration::from_secs(25);
/// RFC 3463 §3.2 and RFC 7505 §4.1: the recipient's mailbox or domain does not exist, is misspelled, or has moved. A
/// bare 550 can as well mean a quota, a policy or a sender that is refused, which the operator can mend.
const BAD_RECIPIENT: [&str; 5] = ["5.1.1", "5.1.2", "5.1.3", "5.1.6", "5.1.10"];

#[derive(clap::Args, Clone, Default)]
pub struct SmtpOptions {
    /// The mail server: smtps://HOST (TLS, port 465) or smtp://HOST (STARTTLS, port 587). It is signed in to with
    /// ANNALIST_SMTP_USERNAME and ANNALIST_SMTP_PASSWORD [default: mail goes to a folder in the data directory]
    #[arg(long, env = "ANNALIST_SMTP_URL", value_name = "URL", hide_env_values = true)]
    pub smtp_url: Option<String>,
    /// Certificates to trust for the mail server, besides the system's
    #[arg(long, env = "ANNALIST_SMTP_CA", value_name = "PEM", requires = "smtp_url")]
    pub smtp_ca: Option<PathBuf>,
    /// Speak to the mail server without TLS; loopback only
    #[arg(long, env = "ANNALIST_SMTP_PLAINTEXT", value_parser = clap::builder::FalseyValueParser::new())]
    pub smtp_plaintext: bool,
    /// These two have no flags, because any user of the machine can read a command line.
    #[arg(skip = std::env::var(USERNAME_VARIABLE).ok())]
    pub smtp_username: Option<String>,
    #[arg(skip = std::env::var(PASSWORD_VARIABLE).ok().map(Secret::new))]
    pub smtp_password: Option<Secret>,
}

pub struct Smtp(AsyncSmtpTransport<Tokio1Executor>);

/// Why a mail was not taken.
#[derive(Debug, thiserror::Error)]
pub enum SmtpError {
    #[error("it did not finish within 25 seconds")]
    Timeout,
    /// It has the server's own words, which may quote the address.
    #[error(transparent)]
    Failed(#[from] smtp::Error),
}

impl SmtpError {
    /// The reply's code, such as `550`.
    pub fn code(&self) -> Option<String> {
        let Self::Failed(error) = self else { return None };
        error.status().map(|code| code.to_string())
    }

    /// The enhanced status code that the reply's text starts with (RFC 2034), such as `5.1.1`.
    fn enhanced_code(&self) -> Option<String> {
        let Self::Failed(error) = self else { return None };
        let text = error.source()?.to_string();
        let word = text.split_whitespace().next()?;
        let is_number = |part: &str| part.len() <= 3 && part.parse::<u16>().is_ok();
        (word.split('.').count() == 3 && word.split('.').all(is_number)).then(|| word.to_owned())
    }

    /// Whether trying again is of no use.
    pub fn is_bad_recipient(&self) -> bool {
        matches!(self, Self::Failed(error) if error.is_permanent())
            && self.enhanced_code().is_some_and(|code| BAD_RECIPIENT.contains(&code.as_str()))
    }

    /// Without the server's own words.
    pub fn for_log(&self) -> String {
        match (self.code(), self) {
            (Some(code), _) => {
                let enhanced = self.enhanced_code().map(|enhanced| format!(" {enhanced}")).unwrap_or_default();
                format!("the mail server answered {code}{enhanced}")
            }
            (None, Self::Failed(error)) if error.is_response() => "the mail server's answer cannot be read".into(),
            (None, error) => format!("the mail server cannot be used: {error}"),
        }
    }
}

/// With its domain in ASCII, which a relay without SMTPUTF8 takes too.
pub fn mail_address(text: &str) -> Option<Address> {
    let (mailbox, domain) = text.trim().rsplit_once('@')?;
    let ascii = url::Host::parse(domain).ok().filter(|_| !domain.is_ascii()).map(|host| host.to_string());
    Address::new(mailbox, ascii.as_deref().unwrap_or(domain)).ok()
}

async fn in_time<T>(exchange: impl Future<Output = Result<T, smtp::Error>>) -> Result<(), SmtpError> {
    tokio::time::timeout(TIME_LIMIT, exchange).await.map_err(|_| SmtpError::Timeout)??;
    Ok(())
}

fn tls(options: &SmtpOptions, scheme: &str, host: &str) -> anyhow::Result<Tls> {
    if options.smtp_plaintext {
        let is_loopback = host == "localhost" || host.parse::<std::net::IpAddr>().is_ok_and(|ip| ip.is_loopback());
        ensure!(is_loopback && scheme == "smtp", "--smtp-plaintext is for an smtp:// server on loopback only");
        return Ok(Tls::None);
    }
    let mut parameters = TlsParameters::builder(host.to_owned());
    if let Some(path) = &options.smtp_ca {
        let pem = std::fs::read(path).with_context(|| format!("cannot read --smtp-ca {}", path.display()))?;
        ensure!(String::from_utf8_lossy(&pem).contains("BEGIN CERTIFICATE"), "--smtp-ca holds no PEM certificate");
        parameters = parameters.add_root_certificate(Certificate::from_pem(&pem).context("--smtp-ca is not valid")?);
    }
    let parameters = parameters.build().context("cannot set up TLS for the mail server")?;
    Ok(if scheme == "smtps" { Tls::Wrapper(parameters) } else { Tls::Required(parameters) })
}

impl Smtp {
    /// Connects and signs in.
    pub async fn probe(&self) -> Result<(), SmtpError> {
        in_time(self.0.test_connection()).await
    }

    /// `None` if no server is set. We greet it as the host of `public_url`.
    pub fn new(options: &SmtpOptions, public_url: &Url) -> anyhow::Result<Option<Self>> {
        let Some(text) = &options.smtp_url else { return Ok(None) };
        let advice = "--smtp-url must be like smtps://mail.example.com or smtp://mail.example.com:587";
        let url = Url::parse(text).ok().context(advice)?;
        ensure!(
            url.username().is_empty() && url.password().is_none(),
            "--smtp-url must not hold credentials; set {USERNAME_VARIABLE} and {PASSWORD_VARIABLE}"
        );
        let is_bare = url.query().is_none() && matches!(url.path(), "" | "/");
        let host = url.host_str().filter(|_| is_bare).context(advice)?.trim_matches(['[', ']']);
        let default_port = match url.scheme() {
            "smtps" => 465,
            "smtp" => 587,
            _ => bail!(advice),
        };
        let mut builder = AsyncSmtpTransport::<Tokio1Executor>::builder_dangerous(host)
            .port(url.port().unwrap_or(default_port))
            .tls(tls(options, url.scheme(), host)?)
            .timeout(Some(TIME_LIMIT));
        if let Some(domain) = public_url.domain() {
            builder = builder.hello_name(ClientId::Domain(domain.to_owned()));
        }
        match (&options.smtp_username, &options.smtp_password) {
            (Some(name), Some(password)) => {
                builder = builder.credentials(Credentials::new(name.clone(), password.expose().to_owned()));
            }
            (None, None) => {}
            _ => bail!("set both {USERNAME_VARIABLE} and {PASSWORD_VARIABLE}, or neither"),
        }
        Ok(Some(Self(builder.build())))
    }

    pub async fn send(&self, message: Message) -> Result<(), SmtpError> {
        in_time(self.0.send(message)).await
    }
}
