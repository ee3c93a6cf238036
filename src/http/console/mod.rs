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
use super::{App, Request, problem};
use crate::{
    admin::{console::Link, console_login::CALLBACK},
    directory::Problem,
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

enum Route<'p> {
    Api(&'p str),
    SignIn,
    Callback,
    Asset(&'p str),
    /// Any other path is a view, which the page's script tells apart.
    Page,
    WrongMethod,
}

impl<'p> Route<'p> {
    fn of(method: &str, path: &'p str) -> Self {
        if let Some(path) = path.strip_prefix("/api").filter(|path| path.starts_with('/')) {
            return Self::Api(path);
        }
        if !matches!(method, "GET" | "HEAD") {
            return Self::WrongMethod;
        }
        let mut steps = [("/sign-in", Self::SignIn), (CALLBACK, Self::Callback)].into_iter();
        let step = steps.find(|(known, _)| method == "GET" && *known == path).map(|(_, route)| route);
        step.or(path.strip_prefix("/assets/").map(Self::Asset)).unwrap_or(Self::Page)
    }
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
        match Route::of(request.method(), rest) {
            Route::Api(path) => {
                self.api(runtime, request, path).await.unwrap_or_else(|problem| problem::respond(&problem))
            }
            Route::SignIn => self.send_to_realm(runtime, request).await,
            Route::Callback => self.take_back(runtime, request).await,
            Route::Asset(name) => self.files.asset(request, name),
            Route::Page => self.files.page(),
            Route::WrongMethod => HttpResponse::MethodNotAllowed().insert_header((header::ALLOW, "GET, HEAD")).finish(),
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
