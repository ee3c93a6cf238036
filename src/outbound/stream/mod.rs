//! The receivers of `--stream`: a SIEM or a log collector that takes batches of OCSF records.

mod otlp;
mod splunk;
mod syslog;

use std::time::Duration;

use annalist_events::{Digest, Time};
use anyhow::{Context, bail, ensure};
use base64::{Engine, engine::general_purpose::STANDARD};
use percent_encoding::percent_decode_str;
use url::{Host, Url};

use super::{Answer, Client, Signer};

/// With the usual 5 seconds it makes 30.
const HOLD: Duration = Duration::from_secs(25);
const SCHEMES: &str = "syslog+tls://, syslog+tcp://, splunk+https://, otlp+https:// or https://";

/// One event.
pub struct Record {
    pub position: u64,
    pub time: Time,
    pub kind: String,
    /// OCSF's `severity_id`.
    pub severity: u64,
    /// The OCSF object, on one line.
    pub json: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Protocol {
    Syslog { has_tls: bool },
    Splunk,
    Otlp,
    Webhook,
}

/// How much a protocol takes at once.
#[derive(Clone, Copy)]
pub struct Limits {
    pub events: u64,
    pub batch_bytes: usize,
    /// A longer record loses its event's data.
    pub record_bytes: usize,
}

/// Where a stream that has never run begins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Start {
    Position(u64),
    Now,
}

#[derive(Clone)]
pub struct Receiver {
    /// It follows from the URL without its credentials, so those can change.
    pub id: String,
    /// Without the path, which may be a secret.
    pub name: String,
    pub start: Start,
    protocol: Protocol,
    url: Url,
    authorization: Option<String>,
}

/// What a delivery needs of the node.
pub struct Sender {
    pub client: Client,
    /// Signs for a plain webhook.
    pub signer: Option<Signer>,
    /// What records name as their host.
    pub host: String,
}

fn is_loopback(url: &Url) -> bool {
    match url.host().and_then(|host| Host::parse(&host.to_string()).ok()) {
        Some(Host::Ipv4(ip)) => ip.is_loopback(),
        Some(Host::Ipv6(ip)) => ip.is_loopback(),
        Some(Host::Domain(name)) => name == "localhost",
        None => false,
    }
}

/// `TOKEN@` or `USER:PASSWORD@`, as the value of an `Authorization` header.
fn authorization(url: &Url, protocol: Protocol) -> anyhow::Result<Option<String>> {
    let [user, password] =
        [url.username(), url.password().unwrap_or_default()].map(|text| percent_decode_str(text).decode_utf8_lossy());
    let token = if password.is_empty() { &user } else { &password };
    Ok(match protocol {
        Protocol::Splunk if token.is_empty() => bail!("Splunk needs its token, as in splunk+https://TOKEN@HOST"),
        _ if token.is_empty() => None,
        Protocol::Syslog { .. } => bail!("syslog takes no user or password"),
        Protocol::Splunk => Some(format!("Splunk {token}")),
        _ if user.is_empty() || password.is_empty() => Some(format!("Bearer {token}")),
        _ => Some(format!("Basic {}", STANDARD.encode(format!("{user}:{password}")))),
    })
}

impl Receiver {
    /// No error quotes the URL.
    pub fn parse(text: &str) -> anyhow::Result<Self> {
        let (scheme, rest) = text.trim().split_once("://").with_context(|| format!("it must begin with {SCHEMES}"))?;
        let (protocol, transport, usual_path) = match scheme.to_ascii_lowercase().split('+').collect::<Vec<_>>()[..] {
            ["syslog", "tls"] => (Protocol::Syslog { has_tls: true }, "syslog".to_owned(), ""),
            ["syslog", "tcp"] => (Protocol::Syslog { has_tls: false }, "syslog".to_owned(), ""),
            ["splunk", web @ ("https" | "http")] => (Protocol::Splunk, web.to_owned(), splunk::PATH),
            ["otlp", web @ ("https" | "http")] => (Protocol::Otlp, web.to_owned(), otlp::PATH),
            [web @ ("https" | "http")] => (Protocol::Webhook, web.to_owned(), "/"),
            _ => bail!("it must begin with {SCHEMES}"),
        };
        let mut url = Url::parse(&format!("{transport}://{rest}")).context("it is not a URL")?;
        let host = url.host_str().filter(|host| !host.is_empty()).context("it has no host")?.to_owned();
        ensure!(transport != "http" || is_loopback(&url), "plain http is for loopback only");
        let start = match url.fragment().map(|fragment| fragment.strip_prefix("from=")) {
            None => Start::Position(1),
            Some(Some("now")) => Start::Now,
            Some(from) => {
                let position = from.and_then(|from| from.parse().ok()).filter(|position| *position > 0);
                Start::Position(position.context("only #from=now or #from=POSITION may follow it")?)
            }
        };
        let authorization = authorization(&url, protocol)?;
        url.set_fragment(None);
        url.set_username("").and(url.set_password(None)).ok().context("it has no host")?;
        if url.path().len() <= 1 {
            url.set_path(usual_path);
        }
        let port = url.port().map(|port| format!(":{port}")).unwrap_or_default();
        let scheme = scheme.to_ascii_lowercase();
        let id = hex::encode(&Digest::of(&[scheme.as_bytes(), url.as_str().as_bytes()]).0[..6]);
        Ok(Self { id, name: format!("{scheme}://{host}{port}"), start, protocol, url, authorization })
    }

    pub fn limits(&self) -> Limits {
        match self.protocol {
            // RFC 5425 §4.3.1. Each batch takes a connection and a pause, so batches are large.
            Protocol::Syslog { .. } => Limits { events: 5000, batch_bytes: 8 << 20, record_bytes: 7680 },
            // Splunk's usual limit is a million bytes, and OTLP's quoting adds to the records.
            _ => Limits { events: 500, batch_bytes: 700_000, record_bytes: 256_000 },
        }
    }

    /// Whether it says what it has taken. If not, what was sent just before a failure may be lost.
    pub fn acknowledges(&self) -> bool {
        !matches!(self.protocol, Protocol::Syslog { .. })
    }

    /// Whether events cross a network in clear.
    pub fn is_exposed(&self) -> bool {
        self.protocol == Protocol::Syslog { has_tls: false } && !is_loopback(&self.url)
    }

    /// Gives how many of the records it has refused for good. With no records, it only tries the receiver. An error
    /// holds no secret.
    pub async fn send(&self, sender: &Sender, records: &[Record]) -> Result<u64, String> {
        match self.protocol {
            Protocol::Syslog { has_tls } => syslog::send(&self.url, has_tls, &sender.host, records).await.map(|()| 0),
            Protocol::Splunk => splunk::send(self, sender, records).await.map(|()| 0),
            Protocol::Otlp => otlp::send(self, sender, records).await,
            Protocol::Webhook => {
                let body = format!("[{}]", records.iter().map(|it| it.json.as_str()).collect::<Vec<_>>().join(","));
                let id = hex::encode(&Digest::of(&[body.as_bytes()]).0[..16]);
                let headers = sender.signer.iter().flat_map(|signer| signer.headers(&id, &body)).collect();
                accepted(&self.post(sender, &self.url, headers, body).await?).map(|()| 0)
            }
        }
    }

    async fn post(
        &self,
        sender: &Sender,
        url: &Url,
        mut headers: Vec<(&str, String)>,
        body: String,
    ) -> Result<Answer, String> {
        headers.extend(self.authorization.clone().map(|value| ("authorization", value)));
        sender.client.post_json(url, &headers, body.into(), HOLD).await.map_err(|error| error.to_string())
    }
}

fn accepted(answer: &Answer) -> Result<(), String> {
    match answer.status {
        200..300 => Ok(()),
        status @ (401 | 403) => Err(format!("the receiver answered {status}, so check the token")),
        status => Err(format!("the receiver answered {status}")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn credentials_go_to_a_header_and_are_no_part_of_the_name_or_the_id() {
        for (text, name, url, header) in [
            (
                "splunk+https://k3y@hec.example:8088",
                "splunk+https://hec.example:8088",
                "https://hec.example:8088/services/collector/event",
                Some("Splunk k3y"),
            ),
            (
                " OTLP+https://a:b%40@o.example/ ",
                "otlp+https://o.example",
                "https://o.example/v1/logs",
                Some("Basic YTpiQA=="),
            ),
            (
                "https://:k3y@h.example/in?x=1#from=now",
                "https://h.example",
                "https://h.example/in?x=1",
                Some("Bearer k3y"),
            ),
            ("syslog+tls://[::1]", "syslog+tls://[::1]", "syslog://[::1]", None),
        ] {
            let receiver = Receiver::parse(text).unwrap();
            assert_eq!(
                (&*receiver.name, receiver.url.as_str(), receiver.authorization.as_deref()),
                (name, url, header)
            );
        }
        let id = |text| Receiver::parse(text).unwrap().id;
        assert_eq!(id("https://old@h.example/in#from=7"), id("https://new@h.example/in"));
        assert_ne!(id("https://h.example/in"), id("https://h.example/other"));
    }

    #[test]
    fn a_refusal_names_the_cause_and_quotes_nothing() {
        for (text, cause) in [
            ("h.example/k3y", "must begin with syslog+tls://"),
            ("syslog+udp://k3y", "must begin with syslog+tls://"),
            ("http://k3y@h.example", "for loopback only"),
            ("splunk+https://h.example/k3y", "needs its token"),
            ("syslog+tcp://k3y@h.example", "takes no user"),
            ("https://h.example/#k3y", "only #from=now"),
            ("https://k3y@h.example:port", "not a URL"),
        ] {
            let refusal = format!("{:#}", Receiver::parse(text).err().unwrap());
            assert!(refusal.contains(cause) && !refusal.contains("k3y"), "{refusal}");
        }
    }
}
