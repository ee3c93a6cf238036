//! The SQL that all summaries share: grouping, counting distinct values, and keeping the largest groups.

use std::ops::Range;

use annalist_events::{
    Error,
    store::sql::{Row, Sql},
};

use super::{
    filter::Narrowed,
    periods::{Period, Periods},
};

/// A field of logins or of events that they can be grouped by.
pub trait Field: Copy + PartialEq + 'static {
    const ALL: &'static [Self];

    /// Its name in a row of the list, and in a summary's.
    fn name(self) -> &'static str;

    fn period(self) -> Option<Period> {
        match self.name() {
            "hour" => Some(Period::Hour),
            "day" => Some(Period::Day),
            "week" => Some(Period::Week),
            "month" => Some(Period::Month),
            _ => None,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Grouping<F> {
    pub by: Vec<F>,
    /// The field whose different values are counted in each group. Groups are then as large as that count.
    pub distinct: Option<F>,
    /// Smaller groups are left out.
    pub min: Option<u64>,
    /// How many of each period's largest groups are kept.
    pub top: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Group {
    /// One for each field, in the order that they were asked for.
    pub values: Vec<Option<String>>,
    pub count: u64,
    pub distinct: Option<u64>,
}

/// Rows to count: the columns `weight` and `position`, and all from `FROM` on.
pub(super) struct Source {
    pub(super) sql: Sql,
    pub(super) is_rollup: bool,
}

impl Source {
    pub(super) fn of_rows(narrowed: Narrowed) -> Self {
        Self { sql: Sql::new("1 AS weight, position").append(narrowed.unordered()), is_rollup: false }
    }
}

impl<F: Field> Grouping<F> {
    pub fn by(fields: &[F]) -> Self {
        Self { by: fields.to_vec(), distinct: None, min: None, top: None }
    }

    /// Whether it needs the values of any of these fields.
    pub(super) fn uses(&self, fields: &[F]) -> bool {
        self.by.iter().chain(&self.distinct).any(|field| fields.contains(field))
    }

    /// The query of the `wanted` groups: in order of time if they are grouped by it, and then largest first. `column`
    /// gives a field that is no period, with an empty text for no value, and is told whether it reads a rollup.
    pub(super) fn select(
        &self,
        sources: Vec<Source>,
        periods: &Periods,
        column: impl Fn(F, bool) -> Sql,
        wanted: Range<u64>,
    ) -> Sql {
        let keys: Vec<String> = (0..self.by.len()).map(|index| format!("by{index}")).collect();
        let of_periods = keys.iter().zip(&self.by).filter(|(_, field)| field.period().is_some());
        let of_periods: Vec<&str> = of_periods.map(|(key, _)| key.as_str()).collect();
        let (columns, size) = (keys.iter().map(|key| format!(", {key}")).collect::<String>(), self.size());

        let distinct = match self.distinct {
            None => "0",
            Some(field) if field.period().is_some() => "count(DISTINCT counted)",
            Some(_) => "count(DISTINCT nullif(counted, ''))",
        };
        let mut sql = Sql::new(format!(
            "SELECT CAST(coalesce(sum(weight), 0) AS BIGINT) AS total, CAST({distinct} AS BIGINT) AS different, \
             min(position) AS earliest{columns} FROM ("
        ));
        for (number, source) in sources.into_iter().enumerate() {
            sql = sql.push(if number == 0 { "SELECT " } else { " UNION ALL SELECT " });
            let named = self.by.iter().zip(keys.iter().map(String::as_str));
            for (field, alias) in named.chain(self.distinct.iter().zip(["counted"])) {
                let value = field.period().map_or_else(|| column(*field, source.is_rollup), |it| periods.key(it));
                sql = sql.append(value).push(&format!(" AS {alias}, "));
            }
            sql = sql.append(source.sql);
        }
        sql = sql.push(") AS matching").push(&listed(" GROUP BY ", &keys));

        let ranked = format!("{size} DESC{columns}");
        if self.top.is_some() {
            let within = listed("PARTITION BY ", &of_periods);
            let placed = format!("SELECT *, row_number() OVER ({within} ORDER BY {ranked}) AS place FROM (");
            sql = Sql::new(placed).append(sql).push(") AS unranked");
        }
        let in_time: String = of_periods.iter().map(|key| format!("{key}, ")).collect();
        // Those who have no address or device on record do not share one.
        let is_shared =
            |field: &F| self.min.is_some() && self.distinct.is_some() && ["ip", "device_id"].contains(&field.name());
        let known: String = keys
            .iter()
            .zip(&self.by)
            .filter(|(_, field)| is_shared(field))
            .map(|(key, _)| format!(" AND {key} <> ''"))
            .collect();
        Sql::new(format!("SELECT total, different, earliest{columns} FROM ("))
            .append(sql)
            .push(&format!(") AS counts WHERE 1 = 1{known}"))
            .maybe(&format!(" AND {size} >= ?"), self.min)
            .maybe(" AND place <= ?", self.top)
            .push(&format!(" ORDER BY {in_time}{ranked} LIMIT ? OFFSET ?"))
            .bind(wanted.end.saturating_sub(wanted.start))
            .bind(wanted.start)
    }

    fn size(&self) -> &'static str {
        if self.distinct.is_some() { "different" } else { "total" }
    }

    pub(super) fn read(&self, row: &Row, periods: &Periods) -> Result<Group, Error> {
        let value = |(column, field): (usize, &F)| match field.period() {
            Some(period) => Ok(Some(periods.label(period, row.get(column)?))),
            None => Ok(Some(row.get::<String>(column)?).filter(|text| !text.is_empty())),
        };
        Ok(Group {
            values: (3..).zip(&self.by).map(value).collect::<Result<_, Error>>()?,
            count: row.count(0)?,
            distinct: self.distinct.map(|_| row.count(1)).transpose()?,
        })
    }
}

/// The position of the first row that a group counts, unless it came from a rollup.
pub(super) fn earliest(row: &Row) -> Result<u64, Error> {
    row.count(2)
}

/// A clause with a list, or nothing for an empty one.
fn listed(clause: &str, items: &[impl std::borrow::Borrow<str>]) -> String {
    if items.is_empty() { String::new() } else { format!("{clause}{}", items.join(", ")) }
}
