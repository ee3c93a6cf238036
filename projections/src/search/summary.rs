//! Counts logins by any of their fields, from the rollups whenever those can answer.

use std::{collections::HashMap, ops::Range};

use annalist_events::{
    Error, RealmName, Time,
    store::sql::{Row, Sql},
};
use chrono_tz::Tz;

use super::{Filter, Listing, Search, counts::Grain, origins, periods::Periods};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dimension {
    Hour,
    Day,
    Outcome,
    Reason,
    Method,
    Client,
    Country,
    User,
    Username,
    Ip,
    Mfa,
}

impl Dimension {
    #[rustfmt::skip]
    pub const ALL: [Self; 11] = [
        Self::Hour, Self::Day, Self::Outcome, Self::Reason, Self::Method, Self::Client, Self::Country, Self::User,
        Self::Username, Self::Ip, Self::Mfa,
    ];

    /// The field's name in a login and in a summary's rows.
    pub fn name(self) -> &'static str {
        match self {
            Self::Hour => "hour",
            Self::Day => "day",
            Self::Outcome => "outcome",
            Self::Reason => "reason",
            Self::Method => "method",
            Self::Client => "client_id",
            Self::Country => "country",
            Self::User => "user_id",
            Self::Username => "username",
            Self::Ip => "ip",
            Self::Mfa => "mfa",
        }
    }

    fn expression(self, periods: &Periods, is_of_rollup: bool) -> Sql {
        match self {
            Self::Hour => periods.hour(),
            Self::Day => periods.day(),
            Self::Username => origins::column("name_key"),
            Self::Country | Self::Ip if !is_of_rollup => origins::column(self.name()),
            Self::Mfa => Sql::new("CASE mfa WHEN 1 THEN 'true' WHEN 0 THEN 'false' ELSE '' END"),
            _ => Sql::new(format!("coalesce({}, '')", self.name())),
        }
    }

    fn read(self, row: &Row, column: usize, periods: &Periods) -> Result<Option<String>, Error> {
        Ok(match self {
            Self::Hour => Some(periods.hour_label(row.get(column)?)),
            Self::Day => Some(Periods::day_label(row.get(column)?)),
            _ => Some(row.get::<String>(column)?).filter(|text| !text.is_empty()),
        })
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Group {
    /// One for each dimension, in the order that they were asked for.
    pub values: Vec<Option<String>>,
    pub count: u64,
}

/// Ends a query of groups, whose first column is the count, so that it gives some of them: in the order of the
/// columns that are `periods`, and then largest first.
pub(super) fn grouped(sql: Sql, periods: impl Iterator<Item = bool>, wanted: Range<u64>) -> Sql {
    let (mut keys, mut order) = (Vec::new(), String::new());
    for (index, is_period) in periods.enumerate() {
        keys.push(format!("by{index}"));
        order.extend(is_period.then(|| format!("by{index}, ")));
    }
    let keys = keys.join(", ");
    let sql = if keys.is_empty() { sql } else { sql.push(&format!(" GROUP BY {keys} ORDER BY {order}1 DESC, {keys}")) };
    sql.push(" LIMIT ? OFFSET ?").bind(wanted.end.saturating_sub(wanted.start)).bind(wanted.start)
}

/// The smallest rollup that can answer. None has anything about a single person.
fn grain(filter: &Filter, by: &[Dimension], periods: &Periods) -> Option<Grain> {
    let groups = |dimensions: &[Dimension]| dimensions.iter().any(|dimension| by.contains(dimension));
    let names_one = filter.user.is_some() || filter.username.is_some() || filter.session.is_some();
    if names_one
        || filter.network.is_some()
        || groups(&[Dimension::User, Dimension::Username, Dimension::Ip, Dimension::Mfa])
    {
        return None;
    }
    let splits_days = groups(&[Dimension::Hour]) || (groups(&[Dimension::Day]) && !periods.is_utc());
    Grain::ALL.into_iter().find(|grain| {
        (grain.has_clients() || (filter.client.is_none() && !groups(&[Dimension::Client])))
            && (grain.has_countries() || (filter.country.is_none() && !groups(&[Dimension::Country])))
            && (*grain != Grain::UtcDay || !splits_days)
    })
}

fn from_rollup(grain: Grain, filter: &Filter, since: Option<Time>, until: Option<Time>) -> Sql {
    Sql::new(", logins, 0 AS position FROM login_counts WHERE grain = ?")
        .bind(grain as i64)
        .maybe(" AND realm = ?", filter.realm.as_ref().map(|realm| realm.as_str()))
        .maybe(" AND time >= ?", since)
        .maybe(" AND time < ?", until)
        .push(&filter.on_outcome(Listing::Logins).map(|condition| format!(" AND {condition}")).unwrap_or_default())
        .maybe(" AND reason = ?", filter.reason.as_deref())
        .maybe(" AND method = ?", filter.method.as_deref())
        .maybe(" AND client_id = ?", filter.client.as_ref().map(|client| client.as_str()))
        .maybe(" AND country = ?", filter.country.as_deref())
}

impl Search {
    /// The `wanted` groups of matching logins: in order of time if they are grouped by it, and then largest first.
    pub async fn summary(
        &self,
        filter: &Filter,
        by: &[Dimension],
        zone: Tz,
        wanted: Range<u64>,
    ) -> Result<Vec<Group>, Error> {
        let periods = self.periods(zone).await?;
        let columns: String = (0..by.len()).map(|index| format!(", by{index}")).collect();
        let mut sql =
            Sql::new(format!("SELECT CAST(coalesce(sum(logins), 0) AS BIGINT), min(position){columns} FROM ("));
        let (rollup, logins) = self.sources(filter, grain(filter, by, &periods)).await?;
        let rollups = usize::from(rollup.is_some());
        for (number, source) in rollup.into_iter().chain(logins).enumerate() {
            sql = sql.push(if number == 0 { "SELECT 1" } else { " UNION ALL SELECT 1" });
            for (index, dimension) in by.iter().enumerate() {
                sql = sql
                    .push(", ")
                    .append(dimension.expression(&periods, number < rollups))
                    .push(&format!(" AS by{index}"));
            }
            sql = sql.append(source);
        }
        let is_period = by.iter().map(|dimension| matches!(dimension, Dimension::Hour | Dimension::Day));
        let sql = grouped(sql.push(") AS matching"), is_period, wanted);
        self.groups(&self.database.fetch(sql).await?, by, &periods).await
    }

    /// The clients, reasons, methods or countries that a realm's logins have had.
    pub async fn values(&self, realm: &RealmName, dimension: Dimension) -> Result<Vec<String>, Error> {
        let column = dimension.name();
        let sql = Sql::new(format!("SELECT DISTINCT {column} FROM login_counts WHERE grain = ? AND realm = ?"));
        self.database
            .fetch(sql.bind(Grain::UtcDay as i64).bind(realm.as_str()))
            .await?
            .iter()
            .map(|row| row.get(0))
            .collect()
    }

    /// Whole periods come from the rollup, and the broken ones at both ends from the logins themselves.
    async fn sources(&self, filter: &Filter, grain: Option<Grain>) -> Result<(Option<Sql>, Vec<Sql>), Error> {
        let (rolled, unrolled) = Grain::split(grain, filter);
        let rollup = grain.zip(rolled).map(|(grain, (first, last))| from_rollup(grain, filter, first, last));
        let mut sources = Vec::new();
        for (since, until) in unrolled {
            let narrowed = self.narrow(Listing::Logins, &Filter { since, until, ..filter.clone() }).await?;
            sources.push(Sql::new(", 1 AS logins, position").append(narrowed.unordered()));
        }
        Ok((rollup, sources))
    }

    async fn periods(&self, zone: Tz) -> Result<Periods, Error> {
        let oldest = self.database.fetch(Sql::new("SELECT time FROM logins ORDER BY position LIMIT 1")).await?;
        let newest = self.log.head().time.timestamp_micros();
        Ok(Periods::new(zone, oldest.first().map_or(Ok(newest), |row| row.get(0))?..=newest))
    }

    async fn groups(&self, rows: &[Row], by: &[Dimension], periods: &Periods) -> Result<Vec<Group>, Error> {
        let group = |row: &Row| {
            let values = (2..).zip(by).map(|(column, dimension)| dimension.read(row, column, periods));
            Ok(Group { values: values.collect::<Result<_, _>>()?, count: row.count(0)? })
        };
        let mut groups = rows.iter().map(group).collect::<Result<Vec<_>, Error>>()?;
        // Names were grouped by their hash. Each is shown as it was typed the first time.
        if let Some(index) = by.iter().position(|dimension| *dimension == Dimension::Username) {
            let firsts = rows.iter().map(|row| row.count(1)).collect::<Result<Vec<_>, _>>()?;
            let logins = self.logins_at(firsts.clone()).await?.into_iter();
            let mut names: HashMap<_, _> = logins.filter_map(|login| Some((login.position, login.username?))).collect();
            for (group, first) in groups.iter_mut().zip(firsts) {
                group.values[index] = names.remove(&first);
            }
        }
        Ok(groups)
    }
}
