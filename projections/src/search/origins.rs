//! The personal side of events: address, browser, place and typed name. Events with the same share one row, and the
//! tables of facts hold only its number, so emptying a person's few rows erases them everywhere.

use std::{collections::HashMap, net::IpAddr};

use annalist_events::{
    Error,
    key_id::{KeyId, Owner},
    store::{
        Log, RootKey, Transaction,
        sql::{Row, Sql, Value},
    },
};
use ipnet::IpNet;

use super::{
    Entry, Search, Tables,
    account_names::name_key,
    counts::{self, Counts},
    user_agent::browser_and_system,
};

const EMPTIED: &str = "slot = NULL, block = NULL, address = NULL, ip = NULL, country = NULL, user_agent = NULL, \
                       name_key = NULL, username = NULL, device_id = NULL, browser = NULL, os = NULL, asn = NULL";
const TEXTS: &str = "slot, ip, country, user_agent, name_key, username, device_id, browser, os, asn";

/// The name under which someone signed in, or tried to.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Typed<'a> {
    pub(super) name: &'a str,
    /// A name that is nobody's may be a password, so only its keyed hash is kept.
    pub(super) is_an_accounts: bool,
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct Personal<'a> {
    key: KeyId,
    ip: Option<IpAddr>,
    user_agent: Option<&'a str>,
    device_id: Option<&'a str>,
    typed: Option<Typed<'a>>,
}

/// One for each of `TEXTS`.
type Texts = [Option<String>; 10];

/// The row that holds an event's personal data.
#[derive(Clone, Default)]
pub(super) struct Origin {
    pub(super) number: Option<u64>,
    pub(super) country: Option<String>,
}

fn address_key(ip: IpAddr) -> Vec<u8> {
    match ip {
        IpAddr::V4(ip) => ip.to_ipv6_mapped().octets().to_vec(),
        IpAddr::V6(ip) => ip.octets().to_vec(),
    }
}

/// An index can leave copies of its entries behind, so it gets too few bits to tell anything.
fn short_hash(log: &Log, pieces: &[&str]) -> u16 {
    let [high, low, ..] = log.keyed_hash(RootKey::Lookup, pieces).0;
    u16::from_be_bytes([high, low])
}

/// The /24 or the /48 that an address is in.
fn block_of(ip: IpAddr) -> IpNet {
    let ip = ip.to_canonical();
    IpNet::new_assert(ip, if ip.is_ipv4() { 24 } else { 48 }).trunc()
}

fn block_number(log: &Log, block: IpNet) -> i64 {
    short_hash(log, &["address block", &block.to_string()]).into()
}

/// A condition on a fact's `origin`, if there is anything to look for.
pub(super) fn located(
    log: &Log,
    network: Option<IpNet>,
    country: Option<&str>,
    device_id: Option<&str>,
) -> Option<Sql> {
    let mut sql = Sql::new("origin IN (SELECT number FROM origins WHERE 1 = 1").maybe(" AND country = ?", country);
    sql = sql.maybe(" AND device_id = ?", device_id);
    if let Some(network) = network {
        let [first, last] = [network.network(), network.broadcast()];
        let block = Some(block_of(first)).filter(|block| *block == block_of(last));
        sql = sql.maybe(" AND block = ?", block.map(|block| block_number(log, block)));
        sql = sql.push(" AND address BETWEEN ? AND ?").bind(address_key(first)).bind(address_key(last));
    }
    (network.is_some() || country.or(device_id).is_some()).then(|| sql.push(")"))
}

/// One column of a fact's origin, with an empty text for no value.
pub(super) fn column(name: &str) -> Sql {
    Sql::new(format!("coalesce((SELECT {name} FROM origins WHERE number = origin), '')"))
}

impl Search {
    fn texts_of(&self, Personal { key, ip, user_agent, device_id, typed }: &Personal<'_>) -> Texts {
        let place = self.geo().zip(*ip).map(|(geo, ip)| geo.locate(ip)).unwrap_or_default();
        let (ip, name_key) = (ip.map(|ip| ip.to_string()), typed.map(|typed| name_key(&self.log, typed.name)));
        let hashed = [Some("origin"), ip.as_deref(), *user_agent, name_key.as_deref(), *device_id];
        let slot = format!("{key}#{:04x}", short_hash(&self.log, &hashed.map(Option::unwrap_or_default)));
        let username = typed.filter(|typed| typed.is_an_accounts).map(|typed| typed.name.to_owned());
        let [browser, os] = browser_and_system(user_agent.unwrap_or_default());
        let [user_agent, device_id, browser, os] =
            [*user_agent, *device_id, browser, os].map(|it| it.map(str::to_owned));
        let asn = place.asn.map(|number| number.to_string());
        [Some(slot), ip, place.country, user_agent, name_key, username, device_id, browser, os, asn]
    }

    /// Finds or adds the row of each entry. `typed` has the names, by position.
    pub(super) async fn record_origins(
        &self,
        transaction: &mut Transaction,
        tables: Tables,
        page: &[Entry],
        typed: &HashMap<u64, Typed<'_>>,
    ) -> Result<Vec<Origin>, Error> {
        let mut distinct = Vec::new();
        let mut indexes = HashMap::new();
        let mut of_entries = Vec::new();
        for entry in page {
            let (origin, typed) = (entry.envelope.origin.as_ref(), typed.get(&entry.position).copied());
            of_entries.push((origin.is_some() || typed.is_some()).then(|| {
                let ip = origin.map(|origin| origin.ip.to_canonical());
                let user_agent = origin.and_then(|origin| origin.user_agent.as_deref());
                let device_id = origin.and_then(|origin| origin.device_id.as_deref());
                let personal = Personal { key: entry.activity_key(), ip, user_agent, device_id, typed };
                *indexes.entry(personal).or_insert_with_key(|personal| {
                    distinct.push((entry.position, ip, self.texts_of(personal)));
                    distinct.len() - 1
                })
            }));
        }

        let stored = stored(transaction, tables, distinct.iter().filter_map(|(.., texts)| texts[0].clone())).await?;
        let (mut origins, mut rows) = (Vec::new(), Vec::new());
        for (position, ip, texts) in distinct {
            let number = stored.get(&texts).copied();
            origins.push(Origin { number: number.or(Some(position)), country: texts[2].clone() });
            if number.is_none() {
                let block = ip.map(|ip| block_number(&self.log, block_of(ip))).into();
                let mut cells =
                    [position.into(), block, ip.map(address_key).into()].into_iter().chain(texts.map(Value::from));
                rows.push(std::array::from_fn::<Value, 13, _>(|_| cells.next().unwrap_or(None::<i64>.into())));
            }
        }
        transaction.insert(&format!("{tables}origins (number, block, address, {TEXTS})"), rows, "").await?;
        Ok(of_entries.into_iter().map(|index| index.map(|index| origins[index].clone()).unwrap_or_default()).collect())
    }
}

/// The numbers of the rows in these slots, by their contents.
async fn stored(
    transaction: &mut Transaction,
    tables: Tables,
    slots: impl Iterator<Item = String>,
) -> Result<HashMap<Texts, u64>, Error> {
    let sql = Sql::new(format!("SELECT number, {TEXTS} FROM {tables}origins WHERE slot IN (SELECT value FROM ?*)"));
    let read = |row: &Row| {
        let mut texts = Texts::default();
        for (column, text) in (1..).zip(&mut texts) {
            *text = row.get(column)?;
        }
        Ok((texts, row.count(0)?))
    };
    transaction.fetch(sql.bind(Value::texts(slots))).await?.iter().map(read).collect()
}

/// The condition for the rows that were sealed under a key whose id begins so.
fn sealed_under(prefix: &str) -> Sql {
    Sql::new("slot > ? AND slot < ?").bind(prefix).bind(format!("{prefix}~"))
}

/// Empties the rows that were sealed under keys whose ids begin so, which is what a rebuild could no longer open.
pub(super) async fn forget(transaction: &mut Transaction, tables: Tables, prefix: &str) -> Result<(), Error> {
    let located = Sql::new(format!(
        "SELECT position FROM {tables}logins WHERE origin IN \
         (SELECT number FROM {tables}origins WHERE country IS NOT NULL AND "
    ));
    let mut counts = Counts::default();
    for (counted, logins) in
        counts::of_logins(transaction, tables, located.append(sealed_under(prefix)).push(")")).await?
    {
        counts.add(counted.without_country(), logins);
        counts.add(counted, -logins);
    }
    counts.write(transaction, tables).await?;
    let empty = Sql::new(format!("UPDATE {tables}origins SET {EMPTIED} WHERE "));
    transaction.execute(empty.append(sealed_under(prefix))).await.map(drop)
}

/// Takes a name that was no account's out of the rows of one day, whose addresses stay.
pub(super) async fn forget_name(
    transaction: &mut Transaction,
    tables: Tables,
    key: &KeyId,
    name_key: &str,
) -> Result<(), Error> {
    let Some(day) = key.period() else { return Ok(()) };
    let of_that_day = Owner::of(None, key.realm().as_ref()).activity(day.start);
    // A slot ends with `#` and four digits.
    let sql = Sql::new(format!(
        "UPDATE {tables}origins SET name_key = NULL WHERE name_key = ? AND substr(slot, 1, length(slot) - 5) = ?"
    ));
    transaction.execute(sql.bind(name_key).bind(of_that_day.as_str())).await.map(drop)
}

/// Empties the live rows that no event has any more: all of them, or those among some numbers.
pub(super) async fn forget_unused(transaction: &mut Transaction, among: Option<Value>) -> Result<(), Error> {
    let sql = Sql::new(format!(
        "UPDATE origins SET {EMPTIED} WHERE slot || '' IS NOT NULL \
         AND NOT EXISTS (SELECT 1 FROM event_index WHERE origin = number)"
    ));
    transaction.execute(sql.maybe(" AND number IN (SELECT value FROM ?*)", among)).await.map(drop)
}
