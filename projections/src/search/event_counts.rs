//! Counts events by the fields of the event index.

use std::net::Ipv6Addr;

use annalist_events::{
    Error,
    store::sql::{Row, Sql},
};
use chrono_tz::Tz;

use super::{Filter, Group, Listing, Search, periods::Periods};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EventDimension {
    Hour,
    Day,
    Type,
    Outcome,
    Client,
    User,
    Ip,
}

impl EventDimension {
    pub const ALL: [Self; 7] = [Self::Hour, Self::Day, Self::Type, Self::Outcome, Self::Client, Self::User, Self::Ip];

    /// The field's name in an event and in a summary's rows.
    pub fn name(self) -> &'static str {
        match self {
            Self::Hour => "hour",
            Self::Day => "day",
            Self::Type => "type",
            Self::Outcome => "outcome",
            Self::Client => "client_id",
            Self::User => "user_id",
            Self::Ip => "ip",
        }
    }

    fn expression(self, periods: &Periods) -> Sql {
        match self {
            Self::Hour => periods.hour(),
            Self::Day => periods.day(),
            Self::Ip => Sql::new("address"),
            _ => Sql::new(format!("coalesce({}, '')", self.name())),
        }
    }

    fn read(self, row: &Row, column: usize, periods: &Periods) -> Result<Option<String>, Error> {
        Ok(match self {
            Self::Hour => Some(periods.hour_label(row.get(column)?)),
            Self::Day => Some(Periods::day_label(row.get(column)?)),
            Self::Ip => {
                let octets = row.get::<Option<Vec<u8>>>(column)?.and_then(|bytes| <[u8; 16]>::try_from(bytes).ok());
                octets.map(|octets| Ipv6Addr::from(octets).to_canonical().to_string())
            }
            _ => Some(row.get::<String>(column)?).filter(|text| !text.is_empty()),
        })
    }
}

impl Search {
    /// Up to `limit` groups of matching events: in order of time if they are grouped by it, and then largest first.
    /// There is no rollup, so it reads every matching row of the index.
    pub async fn count_events(
        &self,
        filter: &Filter,
        by: &[EventDimension],
        zone: Tz,
        limit: u64,
    ) -> Result<Vec<Group>, Error> {
        let oldest = self.database.fetch(Sql::new("SELECT time FROM event_index ORDER BY position LIMIT 1")).await?;
        let newest = self.log.head().time.timestamp_micros();
        let periods = Periods::new(zone, oldest.first().map_or(Ok(newest), |row| row.get(0))?..=newest);
        let columns: String = (0..by.len()).map(|index| format!(", by{index}")).collect();
        let mut sql = Sql::new(format!("SELECT count(*){columns} FROM (SELECT 1"));
        for (index, dimension) in by.iter().enumerate() {
            sql = sql.push(", ").append(dimension.expression(&periods)).push(&format!(" AS by{index}"));
        }
        sql = sql.append(self.narrow(Listing::Events, filter).await?.unordered()).push(") AS matching");
        if let Some(keys) = columns.strip_prefix(',') {
            let times = (0..by.len()).filter(|index| matches!(by[*index], EventDimension::Hour | EventDimension::Day));
            let times: String = times.map(|index| format!("by{index}, ")).collect();
            sql = sql.push(&format!(" GROUP BY{keys} ORDER BY {times}1 DESC,{keys} LIMIT ?")).bind(limit);
        }
        let group = |row: &Row| {
            let values = (1..).zip(by).map(|(column, dimension)| dimension.read(row, column, &periods));
            Ok(Group { values: values.collect::<Result<_, Error>>()?, count: row.count(0)? })
        };
        self.database.fetch(sql).await?.iter().map(group).collect()
    }
}
