//! Writes a tiny database in MaxMind's format: a binary tree over address bits, then records, then metadata.

use std::net::Ipv4Addr;

fn text(value: &str) -> Vec<u8> {
    [&[0x40 | value.len() as u8], value.as_bytes()].concat()
}

fn double(value: f64) -> Vec<u8> {
    [&[0x68][..], &value.to_be_bytes()].concat()
}

fn short(value: u16) -> Vec<u8> {
    [&[0xa2][..], &value.to_be_bytes()].concat()
}

fn long(value: u32) -> Vec<u8> {
    [&[0xc4][..], &value.to_be_bytes()].concat()
}

fn map<const N: usize>(members: [(&str, Vec<u8>); N]) -> Vec<u8> {
    let members = members.into_iter().flat_map(|(name, value)| [text(name), value].concat());
    [0xe0 | N as u8].into_iter().chain(members).collect()
}

#[derive(Clone, Copy)]
enum Branch {
    Nothing,
    Node(usize),
    /// An offset into the records.
    Record(usize),
}

/// Each place is a /24, its country, its latitude and its longitude. Its network is 64,000 plus its first byte.
pub fn database(places: &[(Ipv4Addr, &str, f64, f64)]) -> Vec<u8> {
    let (mut nodes, mut records) = (vec![[Branch::Nothing; 2]], Vec::new());
    for &(network, country, latitude, longitude) in places {
        let (bit, mut node) = (|index: u32| (network.to_bits() >> (31 - index) & 1) as usize, 0);
        for index in 0..23 {
            node = if let Branch::Node(next) = nodes[node][bit(index)] {
                next
            } else {
                nodes[node][bit(index)] = Branch::Node(nodes.len());
                nodes.push([Branch::Nothing; 2]);
                nodes.len() - 1
            };
        }
        nodes[node][bit(23)] = Branch::Record(records.len());
        let location =
            [("latitude", double(latitude)), ("longitude", double(longitude)), ("accuracy_radius", short(20))];
        let asn = ("autonomous_system_number", long(64_000 + u32::from(network.octets()[0])));
        records.extend(map([("country", map([("iso_code", text(country))])), ("location", map(location)), asn]));
    }
    let gap = [0; 16];
    let tree = nodes.iter().flatten().flat_map(|branch| {
        let value = match *branch {
            Branch::Nothing => nodes.len(),
            Branch::Node(next) => next,
            Branch::Record(offset) => nodes.len() + gap.len() + offset,
        };
        (value as u32).to_be_bytes()
    });
    let (empty_array, epoch_one) = (vec![0x00, 0x04], vec![0x01, 0x02, 0x01]);
    let metadata = map([
        ("binary_format_major_version", short(2)),
        ("binary_format_minor_version", short(0)),
        ("build_epoch", epoch_one),
        ("database_type", text("Test-City")),
        ("description", map([])),
        ("ip_version", short(4)),
        ("languages", empty_array),
        ("node_count", long(nodes.len() as u32)),
        ("record_size", short(32)),
    ]);
    [&tree.collect::<Vec<_>>()[..], &gap, &records, b"\xab\xcd\xefMaxMind.com", &metadata].concat()
}
