//! Hands mail to the operator's SMTP server.

use std::{path::PathBuf, time::Duration};

use annalist_events::Secret;
use anyhow::{Context, bail, ensure};
use lettre::{
    AsyncSmtpTransport, AsyncTransport, Message, Tokio1Executor,
    transport::smtp::{
        authentication::Credentials,
        client::{Certificate, Tls, TlsParameters},
        extension::ClientId,
    },
};
use url::Url;

const USERNAME_VARIABLE: &str = "ANNALIST_SMTP_USERNAME";
const PASSWORD_VARIABLE: &str = "ANNALIST_SMTP_PASSWORD";
const TIMEOUT: Duration = Duration::from_secs(20);
/// RFC 5321 §4.2.3: the mailbox does not exist, is elsewhere, or has a name that is not allowed.
const NO_SUCH_MAILBOX: [&str; 3] = ["550", "551", "553"];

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
    /// Connects and signs in, and sends the message if there is one. The error has the server's own words.
    pub async fn probe(&self, message: Option<Message>) -> Result<(), lettre::transport::smtp::Error> {
        match message {
            Some(message) => self.0.send(message).await.map(drop),
            None => self.0.test_connection().await.map(drop),
        }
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
            .timeout(Some(TIMEOUT));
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

    /// An error means that it is worth trying again. The server's own words may quote the address, so they are dropped.
    pub async fn send(&self, message: Message) -> Result<(), String> {
        let Err(error) = self.0.send(message).await else { return Ok(()) };
        match error.status().map(|code| code.to_string()) {
            Some(code) if NO_SUCH_MAILBOX.contains(&code.as_str()) => {
                tracing::error!(code, "the mail server refused a mail for good");
                Ok(())
            }
            Some(code) => Err(format!("the mail server answered {code}")),
            None if error.is_response() => Err("the mail server's answer cannot be read".into()),
            None => Err(format!("the mail server cannot be used: {error}")),
        }
    }
}
