//! Lets scripts of other origins read an answer.

use actix_web::http::header::{self, HeaderMap, HeaderValue};

use crate::{
    domain::web_origin::lives_at,
    runtime::{LiveRealm, Store},
};

pub(super) struct Policy {
    pub request_headers: &'static str,
    pub exposed_headers: &'static str,
    pub allows_cookies: bool,
}

/// For any origin. No answer depends on a cookie.
pub(super) const PUBLIC: Policy = Policy {
    request_headers: "Authorization, Content-Type, DPoP, *",
    exposed_headers: "WWW-Authenticate, Retry-After",
    allows_cookies: false,
};

/// For a client's own origin. The endpoints read no cookie, but some libraries send them with every request, and the
/// browser then withholds an answer that does not allow it.
pub(super) const CLIENT: Policy = Policy { allows_cookies: true, ..PUBLIC };

impl Policy {
    pub fn allow(&self, origin: &str, methods: &str, headers: &mut HeaderMap) {
        let fields = [
            (header::ACCESS_CONTROL_ALLOW_ORIGIN, origin),
            (header::ACCESS_CONTROL_ALLOW_METHODS, methods),
            (header::ACCESS_CONTROL_ALLOW_HEADERS, self.request_headers),
            (header::ACCESS_CONTROL_EXPOSE_HEADERS, self.exposed_headers),
            (header::ACCESS_CONTROL_MAX_AGE, "600"),
        ];
        let cookies = self.allows_cookies.then_some((header::ACCESS_CONTROL_ALLOW_CREDENTIALS, "true"));
        for (name, value) in fields.into_iter().chain(cookies) {
            if let Ok(value) = HeaderValue::try_from(value) {
                headers.insert(name, value);
            }
        }
    }
}

pub(super) async fn is_a_clients(store: &Store, realm: &LiveRealm, origin: &str) -> bool {
    let clients = store.roster.of(&realm.name).await.unwrap_or_default();
    clients.iter().any(|client| client.is_served(store.now()) && lives_at(&client.settings, origin))
}
