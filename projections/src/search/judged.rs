//! The logins that policies had a say in, person by person, and the browsers that people have come from.

use std::{collections::HashMap, net::IpAddr, ops::RangeInclusive};

use annalist_events::{
    Error, RealmName, Time, UserId, clock,
    store::sql::{Row, Sql, Value},
};

use super::Search;

/// Entries, and refusals by a policy.
const JUDGED: &str = "(outcome = 'success' OR policy IS NOT NULL)";

/// A login, with as much of it as a policy can ask about.
pub struct Judged<'a> {
    pub position: u64,
    pub time: Time,
    pub user_id: &'a str,
    pub client_id: Option<&'a str>,
    pub method: &'a str,
    /// With spaces between.
    pub amr: &'a str,
    /// `None` if its origin has been erased, or was not asked for.
    pub ip: Option<IpAddr>,
    pub country: Option<&'a str>,
    pub asn: Option<u32>,
    pub device_id: Option<&'a str>,
}

impl<'a> Judged<'a> {
    /// From a row that `judged_logins` gave.
    pub fn read(row: &'a Row, with_origin: bool) -> Result<Self, Error> {
        let of_origin = |column| if with_origin { row.get::<Option<&str>>(column) } else { Ok(None) };
        Ok(Self {
            position: row.count(0)?,
            time: clock::from_micros(row.get(1)?),
            user_id: row.get(2)?,
            client_id: row.get(3)?,
            method: row.get(4)?,
            amr: row.get::<Option<&str>>(5)?.unwrap_or_default(),
            ip: of_origin(6)?.and_then(|ip| ip.parse().ok()),
            country: of_origin(7)?,
            asn: of_origin(8)?.and_then(|number| number.parse().ok()),
            device_id: of_origin(9)?,
        })
    }
}

fn of_people(users: &[String]) -> Sql {
    Sql::new(" WHERE user_id IN (SELECT value FROM ?*)").bind(Value::texts(users.iter().cloned()))
}

fn within(positions: &RangeInclusive<u64>) -> Sql {
    Sql::new(" AND position >= ? AND position <= ?").bind(*positions.start()).bind(*positions.end())
}

impl Search {
    /// Everyone who has such logins at these positions, and how many.
    pub async fn judged_people(
        &self,
        realm: &RealmName,
        positions: &RangeInclusive<u64>,
    ) -> Result<Vec<(String, u64)>, Error> {
        // The expressions keep the planner from the indexes, which would visit the rows out of order.
        let sql = Sql::new(format!("SELECT user_id || '', count(*) FROM logins WHERE realm || '' = ? AND {JUDGED}"));
        let sql = sql.bind(realm.as_str()).append(within(positions)).push(" AND user_id || '' IS NOT NULL GROUP BY 1");
        self.database.fetch(sql).await?.iter().map(|row| Ok((row.get(0)?, row.count(1)?))).collect()
    }

    /// These people's, oldest first.
    pub async fn judged_logins(
        &self,
        users: &[String],
        positions: &RangeInclusive<u64>,
        with_origin: bool,
        limit: u64,
    ) -> Result<Vec<Row>, Error> {
        let rest = match with_origin {
            true => ", ip, country, asn, device_id FROM logins LEFT JOIN origins ON number = origin",
            false => " FROM logins",
        };
        let sql =
            Sql::new("SELECT position, time, user_id, client_id, method, amr").push(rest).append(of_people(users));
        let sql = sql.append(within(positions)).push(" AND ").push(JUDGED);
        self.database.fetch(sql.push(" ORDER BY position + 0 LIMIT ?").bind(limit)).await
    }

    /// For each of these people, the position of their first entry from each browser.
    pub async fn first_entries(&self, users: &[String]) -> Result<HashMap<String, HashMap<String, u64>>, Error> {
        let sql = Sql::new("SELECT user_id, device_id, min(position) FROM logins JOIN origins ON number = origin");
        let sql = sql.append(of_people(users)).push(" AND outcome = 'success' AND device_id IS NOT NULL GROUP BY 1, 2");
        let mut all = HashMap::<String, HashMap<String, u64>>::new();
        for row in self.database.fetch(sql).await? {
            all.entry(row.get(0)?).or_default().insert(row.get(1)?, row.count(2)?);
        }
        Ok(all)
    }

    pub async fn has_entered_from(&self, user: UserId, device_id: &str) -> Result<bool, Error> {
        let sql = Sql::new(
            "SELECT 1 FROM logins WHERE user_id = ? AND outcome = 'success' \
             AND (SELECT device_id FROM origins WHERE number = origin) = ? ORDER BY position DESC LIMIT 1",
        );
        Ok(!self.database.fetch(sql.bind(user.to_string()).bind(device_id)).await?.is_empty())
    }
}
