//! Rules about network addresses: whose a request is, what is loopback, and what fits a pattern.

use std::net::{IpAddr, SocketAddr};

use ipnet::IpNet;
use url::{Host, Url};

pub fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Ipv4(ip)) => ip.is_loopback(),
        Some(Host::Ipv6(ip)) => ip.is_loopback(),
        Some(Host::Domain(name)) => name == "localhost" || name.ends_with(".localhost"),
        None => false,
    }
}

/// An address, or a range like `192.0.2.0/24`.
pub fn parse_range(text: &str) -> Option<IpNet> {
    text.parse().ok().or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from))
}

/// Whether an address fits one of `ip_patterns`. `None` if the pattern is malformed.
pub fn address_fits(pattern: &str, ip: IpAddr) -> Option<bool> {
    if let Some(network) = parse_range(pattern) {
        return Some(network.contains(&ip));
    }
    let part = |text: &str| if text == "*" { Some(None) } else { text.parse::<u8>().ok().map(Some) };
    let parts: Vec<Option<u8>> = pattern.split('.').map(part).collect::<Option<_>>()?;
    // A final `*` stands for all that is left.
    (parts.len() == 4 || (parts.len() < 4 && pattern.ends_with('*'))).then_some(())?;
    let IpAddr::V4(ip) = ip else { return Some(false) };
    Some(parts.into_iter().zip(ip.octets()).all(|(part, octet)| part.is_none_or(|part| part == octet)))
}

/// Walks `X-Forwarded-For` from the right, as far as the hops are trusted. Whatever is further left, anyone can write.
pub fn client_address<'a>(peer: IpAddr, hops: impl DoubleEndedIterator<Item = &'a str>, trusted: &[IpNet]) -> IpAddr {
    let parse = |hop: &str| hop.parse().or_else(|_| hop.parse().map(|address: SocketAddr| address.ip())).ok();
    let (mut address, mut hops) = (peer, hops.rev());
    while trusted.iter().any(|proxy| proxy.contains(&address))
        && let Some(next) = hops.next().and_then(|hop| parse(hop.trim()))
    {
        address = IpAddr::to_canonical(&next);
    }
    address
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_trusted_hops_are_believed() {
        let trusted = ["10.0.0.0/8".parse().unwrap()];
        for (peer, header, expected) in [
            ("203.0.113.9", "198.51.100.1", "203.0.113.9"),
            ("10.0.0.1", "198.51.100.1, 203.0.113.9, 10.0.0.2", "203.0.113.9"),
            ("10.0.0.1", "[2001:db8::1]:443", "2001:db8::1"),
            ("10.0.0.1", "::ffff:203.0.113.9", "203.0.113.9"),
            ("10.0.0.1", "198.51.100.1, unknown", "10.0.0.1"),
        ] {
            assert_eq!(client_address(peer.parse().unwrap(), header.split(','), &trusted).to_string(), expected);
        }
    }
}
