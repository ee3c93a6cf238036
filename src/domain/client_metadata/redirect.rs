//! Whether a URI that a request names is one that its client has registered.

use annalist_projections::client::{ApplicationType, ClientSettings};
use url::Url;

use crate::domain::address::is_loopback;

/// The URI without its port, if it is plain HTTP to loopback.
fn portless(uri: &str) -> Option<(&str, &str)> {
    let rest = uri.strip_prefix("http://").filter(|_| Url::parse(uri).is_ok_and(|url| is_loopback(&url)))?;
    let (authority, path) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
    let host =
        authority.rsplit_once(':').filter(|(_, port)| port.parse::<u16>().is_ok()).map_or(authority, |(host, _)| host);
    Some((host, path))
}

/// RFC 9700 §2.1: exactly, but for the port of a native client's loopback URI (RFC 8252 §7.3).
pub fn is_registered(client: &ClientSettings, registered: &[String], uri: &str) -> bool {
    let port_may_vary = |own: &str| match client.application_type {
        Some(kind) => kind == ApplicationType::Native,
        None => client.is_public() && Url::parse(own).is_ok_and(|url| url.port().is_none()),
    };
    registered
        .iter()
        .any(|own| own == uri || (port_may_vary(own) && portless(own).is_some_and(|own| Some(own) == portless(uri))))
}
