// Writes a database in MaxMind's format that tells IPv4 addresses apart by their first byte.
const text = (value) => Buffer.concat([Buffer.of(0x40 | value.length), Buffer.from(value)]);

function word(value) {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value);
  return bytes;
}

const short = (value) => Buffer.of(0xa2, value >> 8, value & 255);
const long = (value) => Buffer.concat([Buffer.of(0xc4), word(value)]);

function map(members) {
  const entries = Object.entries(members);
  return Buffer.concat([Buffer.of(0xe0 | entries.length), ...entries.flatMap(([name, value]) => [text(name), value])]);
}

/** `places` has a country and a network's number for some first bytes. */
export function atlas(places) {
  // A full tree over eight bits, in which node n leads to 2n + 1 and 2n + 2. What lies past the nodes is a byte.
  const [nodes, gap] = [255, Buffer.alloc(16)];
  let records = Buffer.alloc(0);
  const branches = Array.from({ length: 2 * nodes }, (_, index) => {
    if (index + 1 < nodes) return word(index + 1);
    const place = places[index + 1 - nodes];
    if (!place) return word(nodes);
    const pointer = word(nodes + gap.length + records.length);
    const record = map({ country: map({ iso_code: text(place.country) }), autonomous_system_number: long(place.asn) });
    records = Buffer.concat([records, record]);
    return pointer;
  });
  const metadata = map({
    binary_format_major_version: short(2),
    binary_format_minor_version: short(0),
    build_epoch: Buffer.of(0x01, 0x02, 0x01),
    database_type: text("Test-Country"),
    description: map({}),
    ip_version: short(4),
    languages: Buffer.of(0x00, 0x04),
    node_count: long(nodes),
    record_size: short(32),
  });
  return Buffer.concat([...branches, gap, records, Buffer.from("\xab\xcd\xefMaxMind.com", "latin1"), metadata]);
}
