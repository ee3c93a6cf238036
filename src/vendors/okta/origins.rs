//! Trusted origins: the sites whose scripts may call these APIs with the person's cookies.

use actix_web::http::header::{self, HeaderMap, HeaderValue};
use annalist_projections::client::Client;

use crate::{
    http::cors::lives_at,
    runtime::{LiveRealm, Runtime},
};

/// Its scripts learn who is signed in with no consent. So an administrator must have registered it, and it must be
/// one that may know people by their ids.
fn is_trusted(runtime: &Runtime, realm: &LiveRealm, client: &Client) -> bool {
    client.is_served(runtime.now()) && client.registration_token.is_none() && !realm.is_pairwise(&client.settings)
}

/// Whether this holds of any client that is trusted.
pub(super) async fn any_trusted(
    runtime: &Runtime,
    realm: &LiveRealm,
    holds: impl Fn(&Client) -> bool,
) -> Result<bool, annalist_events::Error> {
    Ok(runtime.roster.of(&realm.name).await?.iter().any(|client| is_trusted(runtime, realm, client) && holds(client)))
}

pub(super) async fn admits(runtime: &Runtime, realm: &LiveRealm, origin: &str) -> Result<bool, annalist_events::Error> {
    let is_own = realm.url.strip_suffix(&realm.path) == Some(origin);
    // A third party's redirect URI is leave to ask people for their consent, not to read who they are without it.
    let vouches = |client: &Client| match client.settings.trusted {
        true => lives_at(&client.settings, origin),
        false => client.settings.allowed_origins.iter().any(|allowed| allowed == origin),
    };
    Ok(is_own || any_trusted(runtime, realm, vouches).await?)
}

pub(super) fn share(headers: &mut HeaderMap, origin: &str, methods: &str) {
    let fields = [
        (header::ACCESS_CONTROL_ALLOW_ORIGIN, origin),
        (header::ACCESS_CONTROL_ALLOW_CREDENTIALS, "true"),
        (header::ACCESS_CONTROL_ALLOW_METHODS, methods),
        (
            header::ACCESS_CONTROL_ALLOW_HEADERS,
            "Authorization, Content-Type, X-Device-Fingerprint, X-Okta-User-Agent-Extended, X-Requested-With",
        ),
        (
            header::ACCESS_CONTROL_EXPOSE_HEADERS,
            "Retry-After, X-Okta-Request-Id, X-Rate-Limit-Limit, X-Rate-Limit-Remaining, X-Rate-Limit-Reset",
        ),
        (header::ACCESS_CONTROL_MAX_AGE, "600"),
    ];
    for (name, value) in fields {
        if let Ok(value) = HeaderValue::try_from(value) {
            headers.insert(name, value);
        }
    }
}
