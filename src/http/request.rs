//! A request: who it is from, and its body, within limits.

use std::{borrow::Cow, net::Ipv4Addr, time::Duration};

use actix_web::{
    HttpRequest,
    http::header,
    web::{Bytes, Payload},
};
use annalist_events::Origin;

use super::{App, problem};
use crate::{
    directory::{Problem, ProblemKind},
    domain::{address::client_address, dialects::Endpoint},
    protocols::oauth::{self, Certificate, Context, MutualTls, Presented},
    runtime::{LiveRealm, Params, RequestContext, Runtime, request::params},
};

const FORM: &str = "application/x-www-form-urlencoded";
const MAX_USER_AGENT_BYTES: usize = 512;
const BODY_TIME_LIMIT: Duration = Duration::from_secs(30);

pub struct Request<'a> {
    pub http: &'a HttpRequest,
    pub origin: Origin,
    is_by_proxy: bool,
    payload: Option<Payload>,
}

/// Why a body was not read.
pub struct Unread {
    kind: ProblemKind,
    why: String,
}

impl From<Unread> for oauth::Error {
    fn from(Unread { kind, why }: Unread) -> Self {
        Self::invalid_request(why).with_status(problem::status_of(kind).as_u16())
    }
}

impl From<Unread> for Problem {
    fn from(Unread { kind, why }: Unread) -> Self {
        Self::new(kind, why)
    }
}

impl<'a> Request<'a> {
    pub(super) fn new(runtime: &Runtime, http: &'a HttpRequest, payload: Payload) -> Self {
        let peer = http.peer_addr().map_or(Ipv4Addr::UNSPECIFIED.into(), |peer| peer.ip().to_canonical());
        let trusted = &runtime.config.trusted_proxies;
        let is_by_proxy = trusted.iter().any(|proxy| proxy.contains(&peer));
        let mut ip = peer;
        if is_by_proxy {
            let lines: Vec<_> = http
                .headers()
                .get_all("x-forwarded-for")
                .map(|line| String::from_utf8_lossy(line.as_bytes()))
                .collect();
            ip = client_address(peer, lines.iter().flat_map(|line| line.split(',')), trusted);
        }
        let user_agent = http.headers().get(header::USER_AGENT).map(|value| {
            let bytes = value.as_bytes();
            String::from_utf8_lossy(&bytes[..bytes.len().min(MAX_USER_AGENT_BYTES)]).into()
        });
        Self { http, origin: Origin::new(ip, user_agent), is_by_proxy, payload: Some(payload) }
    }

    pub fn header(&self, name: &str) -> Option<&'a str> {
        self.http.headers().get(name)?.to_str().ok()
    }

    pub fn method(&self) -> &'a str {
        self.http.method().as_str()
    }

    /// It only chooses the realm. Every URL that we give out comes from the settings.
    pub fn host(&self) -> Cow<'a, str> {
        let named =
            self.header("host").or(self.http.uri().authority().map(|authority| authority.as_str())).unwrap_or_default();
        let host = named.strip_suffix(":443").or(named.strip_suffix(":80")).unwrap_or(named);
        if host.bytes().any(|byte| byte.is_ascii_uppercase()) { host.to_ascii_lowercase().into() } else { host.into() }
    }

    pub fn wants_page(&self) -> bool {
        self.header("accept").is_some_and(|accepted| accepted.contains("text/html"))
    }

    pub fn query(&self) -> Result<Params, oauth::Error> {
        Ok(Params::parse(self.http.query_string().as_bytes())?)
    }

    /// The body's parameters. An empty body needs no type.
    pub async fn form(&mut self) -> Result<Params, oauth::Error> {
        let length = self.header("content-length").unwrap_or("unknown");
        let body = self.body(params::MAX_BYTES).await.map_err(|unread| match unread.kind {
            ProblemKind::TooLarge => {
                oauth::Error::from(unread).because("too_large").naming(length).naming(params::MAX_BYTES)
            }
            _ => unread.into(),
        })?;
        match body.is_empty() || self.has_type(FORM) {
            true => Ok(Params::parse(&body)?),
            false => Err(oauth::Error::invalid_request(format_args!("the body must be {FORM}"))
                .because("media_type")
                .naming(self.header("content-type").unwrap_or_default())),
        }
    }

    /// What the protocol needs to know of this request.
    pub fn context<'c>(
        &self,
        app: &'c App,
        realm: &'c LiveRealm,
        endpoint: Endpoint,
    ) -> Result<Context<'c>, oauth::Error>
    where
        'a: 'c,
    {
        let all = |name| self.http.headers().get_all(name).map(|value| value.to_str().unwrap_or_default());
        if all("authorization").nth(1).is_some() {
            return Err(oauth::Error::invalid_request("the Authorization header must be sent only once"));
        }
        let presented = Presented {
            authorization: self.header("authorization"),
            dpop: all("dpop").collect(),
            certificate: self.certificate(&app.oauth.mutual_tls),
        };
        let request = RequestContext {
            runtime: &app.runtime,
            realm,
            endpoint,
            method: self.method(),
            origin: self.origin.clone(),
            languages: self.header("accept-language").unwrap_or_default(),
            now: app.runtime.now(),
        };
        Ok(Context { request, server: &app.oauth, presented })
    }

    /// Whether the body is of this media type, whatever its parameters.
    pub fn has_type(&self, media_type: &str) -> bool {
        let named = self.header("content-type").and_then(|value| value.split(';').next());
        named.is_some_and(|named| named.trim().eq_ignore_ascii_case(media_type))
    }

    /// Behind a proxy that passes certificates on, the one in our own handshake would be the proxy's.
    fn certificate(&self, mutual_tls: &MutualTls) -> Option<Certificate> {
        match mutual_tls.header.as_deref().filter(|_| self.is_by_proxy) {
            Some(name) if self.http.headers().get_all(name).count() > 1 => None,
            Some(name) => Certificate::from_header(self.header(name)?),
            None => self.http.conn_data::<Certificate>().cloned(),
        }
    }

    pub async fn body(&mut self, max_bytes: usize) -> Result<Bytes, Unread> {
        let too_large =
            || Unread { kind: ProblemKind::TooLarge, why: format!("the body may have {} KiB", max_bytes / 1024) };
        if self.header("content-length").and_then(|length| length.parse::<usize>().ok()) > Some(max_bytes) {
            return Err(too_large());
        }
        let Some(payload) = self.payload.take() else { return Ok(Bytes::new()) };
        match tokio::time::timeout(BODY_TIME_LIMIT, payload.to_bytes_limited(max_bytes)).await {
            Ok(Ok(Ok(body))) => Ok(body),
            Ok(Ok(Err(_))) => Err(Unread { kind: ProblemKind::Invalid, why: "the body broke off".into() }),
            Ok(Err(_)) => Err(too_large()),
            Err(_) => {
                Err(Unread { kind: ProblemKind::TimedOut, why: "the body took more than 30 seconds to arrive".into() })
            }
        }
    }
}
