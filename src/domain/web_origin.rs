//! Which web origins are a client's.

use annalist_projections::client::ClientSettings;
use url::Url;

/// Whether it lists the origin, or has a redirect URI there.
pub fn lives_at(client: &ClientSettings, origin: &str) -> bool {
    let is_there = |uri: &String| {
        uri.get(..origin.len()).is_some_and(|start| start.eq_ignore_ascii_case(origin))
            && Url::parse(uri).is_ok_and(|url| url.origin().is_tuple() && url.origin().ascii_serialization() == origin)
    };
    client.allowed_origins.iter().any(|allowed| allowed == origin) || client.redirect_uris.iter().any(is_there)
}
