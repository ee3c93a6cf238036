//! HTTP: finds what a request is for, and turns answers into responses.

pub mod admin;
mod assets;
pub(crate) mod browser;
pub mod console;
pub(crate) mod cors;
mod demo;
mod health;
mod load;
mod observe;
pub(crate) mod pages;
mod protocol;
pub(crate) mod request;

use std::sync::Arc;

use actix_web::HttpResponse;

use self::{console::Console, pages::Pages};
pub use self::{
    demo::Demo,
    load::{Load, LoadOptions},
    observe::REQUEST_ID,
    request::Request,
};
use crate::{
    app::{App, Site, Sites},
    dialects::Endpoint,
    oauth,
};

const ADMIN_PATH: &str = "/admin/v1";
/// RFC 8414 §3.1 puts these between the host and the issuer's path.
const INSERTED_DISCOVERY: [&str; 2] = ["/.well-known/oauth-authorization-server", "/.well-known/openid-configuration"];

pub struct Service {
    pub(crate) app: Arc<App>,
    pub(crate) pages: Pages,
    console: Console,
    demo: Option<Demo>,
}

impl Service {
    pub fn new(app: Arc<App>, console: Console, demo: Option<Demo>) -> anyhow::Result<Self> {
        Ok(Self { app, pages: Pages::new()?, console, demo })
    }
}

fn find_endpoint<'s>(sites: &'s Sites, host: &str, path: &str) -> Option<(&'s Arc<Site>, Endpoint)> {
    let inserted = || {
        let (site, rest) = sites.at(host, INSERTED_DISCOVERY.iter().find_map(|prefix| path.strip_prefix(prefix))?)?;
        (rest == site.issuer_path()).then_some((site, Endpoint::Discovery))
    };
    sites.at(host, path).and_then(|(site, rest)| Some((site, site.endpoint(rest)?))).or_else(inserted)
}

/// `name` is set to a fixed word for what the request turns out to be for.
async fn route(service: &Service, request: &mut Request<'_>, own_path: &str, name: &mut &'static str) -> HttpResponse {
    let (app, path) = (&service.app, request.http.path());
    if service.console.takes(request) {
        *name = "console";
        return Box::pin(service.console.serve(service, request)).await;
    }
    if let Some(rest) = own_path.strip_prefix(ADMIN_PATH) {
        *name = "admin";
        return Box::pin(admin::serve(app, request, rest)).await;
    }
    if app.config.read_only {
        return HttpResponse::NotFound()
            .body("This server reads a copy of the store, and serves only the admin API.\n");
    }
    // Nothing is decided on state that another node has already changed.
    let sites = match async { app.log.catch_up().await.and(app.directory.sites().await) }.await {
        Ok(sites) => sites,
        Err(error) => return service.turn_away(request, own_path, &error.into()),
    };
    let host = request.host();
    let found = find_endpoint(&sites, &host, path);
    if app.log.check_may_issue().is_err() && !matches!(found, Some((_, Endpoint::Discovery | Endpoint::Jwks))) {
        let error =
            oauth::Error::temporarily_unavailable("the server has stopped issuing until an operator has looked");
        return service.turn_away(request, own_path, &error);
    }
    if let Some((site, endpoint)) = found {
        *name = observe::name_of(endpoint);
        return protocol::serve(service, site, endpoint, request).await;
    }
    if let Some((site, rest)) = sites.at(&host, path)
        && let Some(api) = site.dialect.own_api
        && let Some(response) = api(service, site, request, rest).await
    {
        return response;
    }
    let (site, rest) = sites.at(&host, path).map_or((None, own_path), |(site, rest)| (Some(&**site), rest));
    match (rest.strip_prefix("/assets/").and_then(assets::serve), &service.demo) {
        (Some(asset), _) => asset,
        (None, Some(demo)) if Demo::PATHS.contains(&own_path) => Box::pin(demo.serve(service, request, own_path)).await,
        _ => service.pages.not_found(request, site),
    }
}
