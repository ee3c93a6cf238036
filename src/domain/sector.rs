//! Which clients see the same pairwise subject for a person.

use annalist_projections::client::ClientSettings;
use url::Url;

use super::address::is_loopback;

/// OpenID Connect Core §8.1: the host that a client's pairwise subjects are made for, as are other clients' there.
pub fn sector_host(client: &ClientSettings) -> Option<String> {
    let url = Url::parse(client.sector_identifier_uri.as_ref().or(client.redirect_uris.first())?).ok()?;
    let is_shared = client.sector_identifier_uri.is_some() || (url.scheme() == "https" && !is_loopback(&url));
    url.host_str().filter(|_| is_shared).map(str::to_owned)
}

/// Clients with no host of their own, such as native ones, are each a sector.
pub fn sector(client: &ClientSettings) -> String {
    sector_host(client).unwrap_or_else(|| format!("client {}", client.client_id))
}
