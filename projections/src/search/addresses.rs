//! The addresses that some events came from, and when.

use std::net::IpAddr;

use annalist_events::{
    Error, Time, clock,
    store::sql::{Row, Sql, Value},
};

use super::{Filter, Listing, Search};

pub enum Among<'a> {
    Matching(&'a Filter),
    Positions(Vec<u64>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Sighting {
    pub ip: IpAddr,
    pub first_seen: Time,
    pub last_seen: Time,
    pub events: u64,
}

impl Search {
    /// Up to `limit` addresses of some events, those that appeared last first. With an `owner`, which is an actor as
    /// events spell it, the addresses of all other people and of admin tokens are left out.
    pub async fn addresses(&self, among: Among<'_>, owner: Option<&str>, limit: u64) -> Result<Vec<Sighting>, Error> {
        let events = match among {
            Among::Matching(filter) => self.narrow(Listing::Events, filter).await?.unordered(),
            Among::Positions(list) => {
                Sql::new(" FROM event_index WHERE position IN (SELECT value FROM ?*)").bind(Value::counts(list))
            }
        };
        let sql = Sql::new("SELECT ip, min(time), max(time), count(*) FROM (SELECT position, time, actor, origin")
            .append(events)
            .push(") AS facts JOIN origins ON number = origin WHERE ip IS NOT NULL")
            .maybe(" AND (actor = ? OR actor NOT LIKE 'user:%' AND actor NOT LIKE 'admin:%')", owner)
            .push(" GROUP BY ip ORDER BY min(position) DESC LIMIT ?");
        let sighting = |row: &Row| {
            Ok(Sighting {
                ip: row
                    .get::<&str>(0)?
                    .parse()
                    .map_err(|_| Error::Format("an origin has a malformed address".into()))?,
                first_seen: clock::from_micros(row.get(1)?),
                last_seen: clock::from_micros(row.get(2)?),
                events: row.count(3)?,
            })
        };
        self.database.fetch(sql.bind(limit)).await?.iter().map(sighting).collect()
    }
}
