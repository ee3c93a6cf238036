//! Decides which addresses an outbound request may reach.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};

/// Who chose a URL.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trust {
    /// A client supplied it: https and public addresses only, unless all of its addresses are in allowed ranges.
    Client,
    /// The operator configured it: any address, but plain http only to loopback or an allowed range.
    Operator,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Scheme {
    Http,
    Https,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Refusal {
    NoAddress,
    PlainHttp,
    NotPublic,
}

/// The IANA IPv4 special-purpose registry (RFC 6890), and what else is not a host on the Internet.
const SPECIAL_V4: [Ipv4Net; 19] = [
    v4([0, 0, 0, 0], 8),        // this network, RFC 791
    v4([10, 0, 0, 0], 8),       // private, RFC 1918
    v4([100, 64, 0, 0], 10),    // shared by carriers, RFC 6598
    v4([127, 0, 0, 0], 8),      // loopback, RFC 1122
    v4([168, 63, 129, 16], 32), // Azure's platform services, which look public
    v4([169, 254, 0, 0], 16),   // link-local, RFC 3927, where clouds serve credentials
    v4([172, 16, 0, 0], 12),    // private, RFC 1918
    v4([192, 0, 0, 0], 24),     // protocol assignments, RFC 6890
    v4([192, 0, 2, 0], 24),     // documentation, RFC 5737
    v4([192, 31, 196, 0], 24),  // AS112, RFC 7535
    v4([192, 52, 193, 0], 24),  // multicast tunnels, RFC 7450
    v4([192, 88, 99, 0], 24),   // 6to4 relays, RFC 7526
    v4([192, 168, 0, 0], 16),   // private, RFC 1918
    v4([192, 175, 48, 0], 24),  // AS112, RFC 7534
    v4([198, 18, 0, 0], 15),    // benchmarks, RFC 2544
    v4([198, 51, 100, 0], 24),  // documentation, RFC 5737
    v4([203, 0, 113, 0], 24),   // documentation, RFC 5737
    v4([224, 0, 0, 0], 4),      // multicast, RFC 5771
    v4([240, 0, 0, 0], 4),      // reserved and broadcast, RFC 1112
];

/// RFC 3587 §3. Loopback, link-local, unique-local, multicast and local NAT64 addresses are all outside it.
const GLOBAL_UNICAST: Ipv6Net = v6([0x2000, 0, 0], 3);

/// The part of the IANA IPv6 special-purpose registry that is inside global unicast.
const SPECIAL_V6: [Ipv6Net; 5] = [
    v6([0x2001, 0, 0], 23),         // protocol assignments, Teredo among them, RFC 2928
    v6([0x2001, 0xdb8, 0], 32),     // documentation, RFC 3849
    v6([0x2002, 0, 0], 16),         // 6to4, RFC 3056, which tunnels to any IPv4 address
    v6([0x2620, 0x4f, 0x8000], 48), // AS112, RFC 7534
    v6([0x3fff, 0, 0], 20),         // documentation, RFC 9637
];

const NAT64: Ipv6Net = v6([0x64, 0xff9b, 0], 96);

const fn v4([a, b, c, d]: [u8; 4], prefix_bits: u8) -> Ipv4Net {
    Ipv4Net::new_assert(Ipv4Addr::new(a, b, c, d), prefix_bits)
}

const fn v6([a, b, c]: [u16; 3], prefix_bits: u8) -> Ipv6Net {
    Ipv6Net::new_assert(Ipv6Addr::new(a, b, c, 0, 0, 0, 0, 0), prefix_bits)
}

/// Judges all of a host's addresses together, because a connection may go to any of them.
pub(super) fn check(trust: Trust, scheme: Scheme, addresses: &[IpAddr], allowed: &[IpNet]) -> Result<(), Refusal> {
    // RFC 4291 §2.5.5.2: a connection to an IPv4-mapped address is a connection to that IPv4 address.
    let all = |rule: &dyn Fn(IpAddr) -> bool| addresses.iter().all(|address| rule(address.to_canonical()));
    let is_allowed = |address: IpAddr| allowed.iter().any(|range| range.contains(&address));
    match (trust, scheme) {
        _ if addresses.is_empty() => Err(Refusal::NoAddress),
        _ if all(&is_allowed) => Ok(()),
        (Trust::Client, Scheme::Https) if all(&is_public) => Ok(()),
        (Trust::Client, Scheme::Https) => Err(Refusal::NotPublic),
        (Trust::Operator, Scheme::Https) => Ok(()),
        (Trust::Operator, Scheme::Http) if all(&|address| address.is_loopback() || is_allowed(address)) => Ok(()),
        (_, Scheme::Http) => Err(Refusal::PlainHttp),
    }
}

fn is_public(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => !SPECIAL_V4.iter().any(|range| range.contains(&address)),
        // RFC 6052 §2.2: an IPv6-only network reaches IPv4 hosts this way, so the last 32 bits are what counts.
        IpAddr::V6(address) if NAT64.contains(&address) => {
            let [.., a, b, c, d] = address.octets();
            is_public(IpAddr::from([a, b, c, d]))
        }
        IpAddr::V6(address) => {
            GLOBAL_UNICAST.contains(&address) && !SPECIAL_V6.iter().any(|range| range.contains(&address))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Refusal::*, Scheme::*, Trust::*, *};

    fn judge(trust: Trust, scheme: Scheme, addresses: &str, allowed: &str) -> Result<(), Refusal> {
        let addresses: Vec<IpAddr> = addresses.split_whitespace().map(|text| text.parse().unwrap()).collect();
        let allowed: Vec<IpNet> = allowed.split_whitespace().map(|text| text.parse().unwrap()).collect();
        check(trust, scheme, &addresses, &allowed)
    }

    #[test]
    fn special_addresses_are_not_public() {
        let special = "0.0.0.0 0.255.255.255 10.0.0.1 100.64.0.0 100.127.255.255 127.0.0.1 127.255.255.255
            168.63.129.16 169.254.169.254 172.16.0.0 172.31.255.255 192.0.0.192 192.0.2.1 192.31.196.1 192.52.193.1
            192.88.99.1 192.168.1.1 192.175.48.1 198.18.0.0 198.19.255.255 198.51.100.1 203.0.113.1 224.0.0.1
            240.0.0.1 255.255.255.255
            :: ::1 ::8.8.8.8 ::ffff:127.0.0.1 ::ffff:10.0.0.1 ::ffff:0:8.8.8.8 64:ff9b::10.0.0.1 64:ff9b::127.0.0.1
            64:ff9b:1::8.8.8.8 100::1 2001::1 2001:1ff::1 2001:db8::1 2002:7f00:1:: 2002:808:808:: 2620:4f:8000::1
            3fff:fff::1 5f00::1 fc00::1 fd00:ec2::254 fe80::1 fec0::1 ff02::1";
        for address in special.split_whitespace() {
            assert_eq!(judge(Client, Https, address, ""), Err(NotPublic), "{address}");
        }
    }

    #[test]
    fn their_neighbours_are_public() {
        let public = "1.0.0.0 9.255.255.255 11.0.0.0 100.63.255.255 100.128.0.0 128.0.0.0 172.15.255.255 172.32.0.0
            192.0.1.0 192.169.0.0 198.17.255.255 198.20.0.0 223.255.255.255
            ::ffff:8.8.8.8 64:ff9b::8.8.8.8 2001:200::1 2001:db9::1 2003::1 2a00::1";
        for address in public.split_whitespace() {
            assert_eq!(judge(Client, Https, address, ""), Ok(()), "{address}");
            assert_eq!(judge(Client, Http, address, ""), Err(PlainHttp), "{address}");
        }
    }

    #[test]
    fn one_bad_address_refuses_the_host() {
        assert_eq!(judge(Client, Https, "8.8.8.8 10.0.0.1", ""), Err(NotPublic));
        assert_eq!(judge(Operator, Http, "127.0.0.1 8.8.8.8", ""), Err(PlainHttp));
        assert_eq!(judge(Client, Http, "", "0.0.0.0/0"), Err(NoAddress));
    }

    #[test]
    fn a_range_lifts_both_rules_only_if_it_holds_every_address() {
        assert_eq!(judge(Client, Http, "10.1.0.1 ::ffff:10.1.0.2 fd00::1", "10.1.0.0/16 fd00::/8"), Ok(()));
        assert_eq!(judge(Client, Https, "10.1.0.1", "10.1.0.0/16"), Ok(()));
        assert_eq!(judge(Client, Https, "10.1.0.1 10.2.0.1", "10.1.0.0/16"), Err(NotPublic));
        assert_eq!(judge(Client, Https, "10.1.0.1 8.8.8.8", "10.1.0.0/16"), Err(NotPublic));
        assert_eq!(judge(Client, Http, "10.1.0.1 8.8.8.8", "10.1.0.0/16"), Err(PlainHttp));
        assert_eq!(judge(Client, Https, "::ffff:10.0.0.1", "::/0"), Err(NotPublic));
    }

    #[test]
    fn the_operator_reaches_any_address_but_not_in_clear() {
        assert_eq!(judge(Operator, Https, "10.0.0.1 8.8.8.8 ::1", ""), Ok(()));
        assert_eq!(judge(Operator, Http, "127.0.0.1 ::1 ::ffff:127.0.0.1", ""), Ok(()));
        assert_eq!(judge(Operator, Http, "10.0.0.1", ""), Err(PlainHttp));
        assert_eq!(judge(Operator, Http, "10.0.0.1 127.0.0.1", "10.0.0.0/8"), Ok(()));
    }
}
