//! HTTP: finds what a request is for, and turns answers into responses.

pub mod admin;
mod assets;
mod browser;
pub mod console;
mod cors;
mod demo;
mod endpoints;
mod health;
mod load;
mod observe;
mod okta;
pub(crate) mod pages;
mod problem;
mod protocol;
mod request;
mod saml;
mod scim;

use std::sync::Arc;

use actix_web::HttpResponse;

use self::{console::Console, endpoints::Handler, pages::Pages};
pub use self::{
    demo::Demo,
    load::{Load, LoadOptions},
    observe::REQUEST_ID,
    request::Request,
};
use crate::{
    domain::dialects::{Endpoint, VendorApi},
    protocols::oauth,
    runtime::{LiveRealm, LiveRealms, Runtime},
};

const ADMIN_PATH: &str = "/admin/v1";
/// RFC 8414 §3.1 puts these between the host and the issuer's path.
const INSERTED_DISCOVERY: [&str; 2] = ["/.well-known/oauth-authorization-server", "/.well-known/openid-configuration"];

pub struct App {
    pub(crate) runtime: Arc<Runtime>,
    pub(crate) oauth: oauth::AuthorizationServer,
    pub(crate) pages: Pages,
    console: Console,
    demo: Option<Demo>,
}

impl App {
    pub fn new(runtime: Arc<Runtime>, oauth: oauth::AuthorizationServer, console: Console, demo: Option<Demo>) -> Self {
        Self { pages: Pages::new(&runtime.look), runtime, oauth, console, demo }
    }
}

fn find_endpoint<'s>(realms: &'s LiveRealms, host: &str, path: &str) -> Option<(&'s Arc<LiveRealm>, Endpoint)> {
    let inserted = || {
        let (realm, rest) = realms.at(host, INSERTED_DISCOVERY.iter().find_map(|prefix| path.strip_prefix(prefix))?)?;
        (rest == realm.issuer_path()).then_some((realm, Endpoint::Discovery))
    };
    let within = || {
        let (realm, rest) = realms.at(host, path)?;
        let own_callback = || browser::provider_at(realm, rest).map(|_| Endpoint::UpstreamCallback);
        Some((realm, realm.endpoint(rest).or_else(own_callback)?))
    };
    within().or_else(inserted)
}

/// `None` if the realm's dialect has no API of its own at this path.
async fn vendor_api(app: &App, realm: &LiveRealm, request: &mut Request<'_>, path: &str) -> Option<HttpResponse> {
    match realm.dialect.vendor_api? {
        VendorApi::Okta => okta::serve(app, realm, request, path).await,
    }
}

/// `name` is set to a fixed word for what the request turns out to be for.
async fn route(app: &App, request: &mut Request<'_>, own_path: &str, name: &mut &'static str) -> HttpResponse {
    let (runtime, path) = (&app.runtime, request.http.path());
    if app.console.takes(request) {
        *name = "console";
        return Box::pin(app.console.serve(app, request)).await;
    }
    if let Some(rest) = own_path.strip_prefix(ADMIN_PATH) {
        *name = "admin";
        return Box::pin(admin::serve(runtime, request, rest)).await;
    }
    if runtime.config.read_only {
        return HttpResponse::NotFound()
            .body("This server reads a copy of the store, and serves only the admin API.\n");
    }
    // Nothing is decided on state that another node has already changed.
    let realms = match async { runtime.log.catch_up().await.and(runtime.realms.current().await) }.await {
        Ok(realms) => realms,
        Err(error) => return app.turn_away(request, own_path, &error.into()),
    };
    let host = request.host();
    let found = find_endpoint(&realms, &host, path);
    let is_public =
        || found.is_some_and(|(_, endpoint)| matches!(endpoints::route(endpoint).handler, Handler::Public(_)));
    if runtime.log.check_may_issue().is_err() && !is_public() {
        let error =
            oauth::Error::temporarily_unavailable("the server has stopped issuing until an operator has looked");
        return app.turn_away(request, own_path, &error);
    }
    if let Some((realm, endpoint)) = found {
        *name = endpoints::route(endpoint).name;
        return protocol::serve(app, realm, endpoint, request).await;
    }
    if let Some((realm, rest)) = realms.at(&host, path).and_then(|(realm, rest)| Some((realm, scim::below(rest)?))) {
        *name = "scim";
        return Box::pin(scim::serve(runtime, realm, request, rest)).await;
    }
    if let Some((realm, rest)) = realms.at(&host, path)
        && let Some(response) = Box::pin(vendor_api(app, realm, request, rest)).await
    {
        return response;
    }
    if let Some((realm, rest)) = realms.at(&host, path)
        && let Some(response) = Box::pin(app.pages.serve_theme(runtime, realm, request, rest)).await
    {
        return response;
    }
    let (realm, rest) = realms.at(&host, path).map_or((None, own_path), |(realm, rest)| (Some(&**realm), rest));
    match (rest.strip_prefix("/assets/").and_then(|name| assets::serve(&runtime.look.assets, name)), &app.demo) {
        (Some(asset), _) => asset,
        (None, Some(demo)) if Demo::PATHS.contains(&own_path) => Box::pin(demo.serve(app, request, own_path)).await,
        _ => app.pages.not_found(request, realm),
    }
}
