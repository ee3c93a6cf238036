//! The route of each of a realm's endpoints. Its path is the dialect's.

use actix_web::HttpResponse;
use futures_util::future::LocalBoxFuture;

use super::{
    browser,
    protocol::{self, Call},
    saml,
};
use crate::{
    domain::dialects::Endpoint,
    login::{Browser, Step},
    protocols::oauth::{Context, Error, authorize, device},
    runtime::Params,
};

pub(super) type Api = for<'a, 'r> fn(Call<'a, 'r>) -> LocalBoxFuture<'a, Result<HttpResponse, Error>>;
pub(super) type Page =
    for<'a> fn(&'a Context<'a>, &'a mut Browser, &'a Params) -> LocalBoxFuture<'a, Result<Step, Error>>;

#[derive(Clone, Copy)]
pub(super) enum Handler {
    /// Any origin may read it, and it is served even while nothing may be issued.
    Public(Api),
    /// For clients. Their own origins may read it.
    Client(Api),
    /// For a browser, with its cookies.
    Browser(Page),
}

#[derive(Clone, Copy)]
pub(super) struct Route {
    /// As the `Allow` header lists them.
    pub methods: &'static str,
    /// A fixed word for metrics and log lines. The path and the query are in neither: they can hold names and tokens.
    pub name: &'static str,
    pub handler: Handler,
}

macro_rules! row {
    ($methods:literal, $name:literal, Browser $page:path) => {
        Route {
            methods: $methods,
            name: $name,
            handler: Handler::Browser(|cx, browser, params| Box::pin($page(cx, browser, params))),
        }
    };
    ($methods:literal, $name:literal, $kind:ident $api:path) => {
        Route { methods: $methods, name: $name, handler: Handler::$kind(|call| Box::pin($api(call))) }
    };
}

#[deny(clippy::wildcard_enum_match_arm)]
pub(super) fn route(endpoint: Endpoint) -> Route {
    match endpoint {
        Endpoint::Discovery => row!("GET, HEAD", "discovery", Public protocol::metadata),
        Endpoint::Jwks => row!("GET, HEAD", "discovery", Public protocol::key_set),

        Endpoint::Token => row!("POST", "token", Client protocol::token),
        Endpoint::Introspection => row!("POST", "introspection", Client protocol::introspect),
        Endpoint::Revocation => row!("POST", "revocation", Client protocol::revoke),
        Endpoint::Userinfo => row!("GET, POST", "userinfo", Client protocol::userinfo),
        Endpoint::ClientInfo => row!("GET, POST", "other", Client protocol::client_info),
        Endpoint::PushedAuthorization => row!("POST", "authorization", Client protocol::push),
        Endpoint::DeviceAuthorization => row!("POST", "authorization", Client protocol::authorize_device),
        Endpoint::Registration => row!("GET, POST, PUT, DELETE", "other", Client protocol::register),

        Endpoint::Authorization => row!("GET, POST", "authorization", Browser authorize::authorize),
        Endpoint::DeviceVerification => row!("GET, POST", "other", Browser device::verify),
        Endpoint::EndSession => row!("GET, POST", "other", Browser browser::end_session),
        Endpoint::CheckSession => row!("GET, HEAD", "other", Browser browser::check_session),
        Endpoint::CookieCheck => row!("GET, HEAD", "other", Browser browser::check_cookies),
        Endpoint::Interaction => row!("GET, POST", "sign_in", Browser browser::submit),
        Endpoint::MailLink => row!("GET, POST", "other", Browser browser::open_link),
        Endpoint::UpstreamCallback => row!("GET, POST", "other", Browser browser::upstream_callback),
        Endpoint::Account => row!("GET, POST", "other", Browser browser::account),

        Endpoint::SamlMetadata => row!("GET, HEAD", "discovery", Public saml::metadata),
        Endpoint::SamlSignOn => row!("GET, POST", "authorization", Browser saml::sign_on),
        Endpoint::SamlStart => row!("GET", "authorization", Browser saml::start),
        Endpoint::SamlLogout => row!("GET, POST", "other", Browser saml::logout),
        Endpoint::SamlConsumerMetadata => row!("GET, HEAD", "discovery", Public saml::consumer_metadata),
        Endpoint::SamlConsumer => row!("GET, POST", "other", Browser saml::consume),
    }
}

pub(super) fn lists(methods: &str, method: &str) -> bool {
    methods.split(", ").any(|known| known == method)
}
