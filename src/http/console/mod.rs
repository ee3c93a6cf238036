//! The console: its files, its sign-in, and the admin API behind its cookie.

mod api;
mod cookies;
mod files;
mod options;
mod sign_in;
mod visits;

use actix_web::{
    HttpResponse,
    http::header::{self, HeaderName, HeaderValue},
};
use annalist_events::Time;

pub use self::options::ConsoleOptions;
use self::{files::Files, options::Address, visits::Visits};
use super::{App, Request, admin};
use crate::{
    admin::{Problem, console::Link, console_login::CALLBACK},
    domain::administrator::BOOTSTRAP,
    runtime::Runtime,
};

const HEADERS: [(&str, &str); 5] = [
    ("content-security-policy", files::POLICY),
    ("x-frame-options", "DENY"),
    ("referrer-policy", "no-referrer"),
    ("cross-origin-opener-policy", "same-origin"),
    ("cross-origin-resource-policy", "same-origin"),
];

/// A one-time link that signs in as the bootstrap token, for whoever started this server.
pub async fn bootstrap_link(runtime: &Runtime) -> Result<String, Problem> {
    Link::issue(runtime, &runtime.own_envelope(), BOOTSTRAP).await.map(|(url, _)| url)
}

pub struct Console {
    address: Address,
    files: Files,
    visits: Visits,
    started_at: Time,
}

impl Console {
    pub fn new(runtime: &Runtime, options: &ConsoleOptions) -> anyhow::Result<Self> {
        let address = Address::new(&runtime.config.console_url, options)?;
        Ok(Self { files: Files::new(&address.path), address, visits: Visits::default(), started_at: runtime.now() })
    }

    /// Whether the request is for the console. Every request is asked.
    pub(super) fn takes(&self, request: &Request<'_>) -> bool {
        self.address.takes(request)
    }

    /// A realm's own host is its tenant's origin, and no place for the console.
    async fn is_on_a_realms_host(&self, runtime: &Runtime, request: &Request<'_>) -> bool {
        let host = request.host();
        !self.address.has_own_host()
            && runtime
                .realms
                .current()
                .await
                .map_or(true, |realms| realms.all().any(|realm| realm.host.as_deref() == Some(&*host)))
    }

    async fn route(&self, app: &App, request: &mut Request<'_>) -> HttpResponse {
        let (runtime, path) = (&app.runtime, request.http.path());
        let is_elsewhere = self.is_on_a_realms_host(runtime, request).await;
        let Some(rest) = self.address.rest(path).filter(|_| !is_elsewhere) else {
            return HttpResponse::NotFound().body("There is nothing at this address.\n");
        };
        if let Some(path) = rest.strip_prefix("/api").filter(|path| path.starts_with('/')) {
            return self.api(runtime, request, path).await.unwrap_or_else(|problem| admin::respond(&problem));
        }
        match (request.method(), rest) {
            ("GET", "/sign-in") => self.send_to_realm(runtime, request).await,
            ("GET", CALLBACK) => self.take_back(runtime, request).await,
            ("GET" | "HEAD", _) => match rest.strip_prefix("/assets/") {
                Some(name) => self.files.asset(request, name),
                None => self.files.page(),
            },
            _ => HttpResponse::MethodNotAllowed().insert_header((header::ALLOW, "GET, HEAD")).finish(),
        }
    }

    pub(super) async fn serve(&self, app: &App, request: &mut Request<'_>) -> HttpResponse {
        let mut response = self.route(app, request).await;
        let headers = response.headers_mut();
        for (name, value) in HEADERS {
            headers.insert(HeaderName::from_static(name), HeaderValue::from_static(value));
        }
        if !headers.contains_key(header::CACHE_CONTROL) {
            headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
        }
        // The cookie is no HTTP authentication scheme.
        headers.remove(header::WWW_AUTHENTICATE);
        response
    }
}
