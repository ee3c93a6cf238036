//! Lets the realm's browser clients read its endpoints' answers. Cookies are never allowed along.

use actix_web::http::header::{self, HeaderMap, HeaderValue};
use annalist_projections::client::ClientSettings;
use url::Url;

use crate::{
    domain::dialects::Endpoint,
    runtime::{LiveRealm, Runtime},
};

pub(super) fn is_public(endpoint: Endpoint) -> bool {
    matches!(endpoint, Endpoint::Discovery | Endpoint::Jwks)
}

pub(crate) fn lives_at(client: &ClientSettings, origin: &str) -> bool {
    let is_there = |uri: &String| {
        uri.get(..origin.len()).is_some_and(|start| start.eq_ignore_ascii_case(origin))
            && Url::parse(uri).is_ok_and(|url| url.origin().is_tuple() && url.origin().ascii_serialization() == origin)
    };
    client.allowed_origins.iter().any(|allowed| allowed == origin) || client.redirect_uris.iter().any(is_there)
}

pub(super) async fn share(
    runtime: &Runtime,
    realm: &LiveRealm,
    (endpoint, methods): (Endpoint, &str),
    origin: &str,
    headers: &mut HeaderMap,
) {
    let allowed = if is_public(endpoint) {
        "*"
    } else {
        headers.insert(header::VARY, HeaderValue::from_static("Origin"));
        let clients = runtime.roster.of(&realm.name).await.unwrap_or_default();
        if !clients.iter().any(|client| client.is_served(runtime.now()) && lives_at(&client.settings, origin)) {
            return;
        }
        origin
    };
    let fields = [
        (header::ACCESS_CONTROL_ALLOW_ORIGIN, allowed),
        (header::ACCESS_CONTROL_ALLOW_METHODS, methods),
        (header::ACCESS_CONTROL_ALLOW_HEADERS, "Authorization, Content-Type, DPoP, *"),
        (header::ACCESS_CONTROL_EXPOSE_HEADERS, "WWW-Authenticate, Retry-After"),
        (header::ACCESS_CONTROL_MAX_AGE, "600"),
    ];
    for (name, value) in fields.into_iter().filter_map(|(name, value)| Some((name, HeaderValue::try_from(value).ok()?)))
    {
        headers.insert(name, value);
    }
}
