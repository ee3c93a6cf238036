//! Lets scripts of other origins read an answer.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
};

use actix_web::http::header::{self, HeaderMap, HeaderValue};
use annalist_projections::{State, client::Client};
use url::Url;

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

/// For each origin, the active clients that may live there.
struct Origins(HashMap<String, Vec<Arc<State<Client>>>>);

impl FromIterator<Arc<State<Client>>> for Origins {
    fn from_iter<I: IntoIterator<Item = Arc<State<Client>>>>(clients: I) -> Self {
        let mut origins: HashMap<String, Vec<_>> = HashMap::new();
        for client in clients.into_iter().filter(|client| client.is_active()) {
            let uris = client.settings.redirect_uris.iter().filter_map(|uri| Url::parse(uri).ok());
            let of_uris = uris.map(|url| url.origin().ascii_serialization());
            for origin in of_uris.chain(client.settings.allowed_origins.iter().cloned()).collect::<BTreeSet<_>>() {
                origins.entry(origin).or_default().push(client.clone());
            }
        }
        Self(origins)
    }
}

pub(super) async fn is_a_clients(store: &Store, realm: &LiveRealm, origin: &str) -> bool {
    let Ok(origins) = store.roster.summary::<Origins>(&realm.name).await else { return false };
    let mut clients = origins.0.get(origin).into_iter().flatten();
    clients.any(|client| client.is_served(store.now()) && lives_at(&client.settings, origin))
}
