//! The rollups: logins counted by period, so that a summary of months reads few rows.

use std::collections::BTreeMap;

use annalist_events::{
    Error, Time, clock,
    store::{
        Transaction,
        sql::{Row, Sql, Value},
    },
};

use super::{Filter, Tables};

/// From a time on, and before another.
pub(super) type Span = (Option<Time>, Option<Time>);

/// Every time zone's hours and days begin on a quarter of an hour.
pub(super) const QUARTER_MICROS: i64 = 900_000_000;
pub(super) const HOUR_MICROS: i64 = 4 * QUARTER_MICROS;
pub(super) const DAY_MICROS: i64 = 24 * HOUR_MICROS;

/// A login's `mfa`, as the rollups have it.
pub(super) const MFA: &str = "CASE mfa WHEN 1 THEN 'true' WHEN 0 THEN 'false' ELSE '' END";

/// Clients and countries multiply a rollup's rows, so there are rollups without them. The numbers are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Grain {
    QuarterTotals = 0,
    Quarter = 1,
    UtcDay = 2,
    QuarterByClient = 3,
    QuarterByCountry = 4,
}

impl Grain {
    /// From the fewest rows to the most.
    pub(super) const ALL: [Self; 5] =
        [Self::QuarterTotals, Self::UtcDay, Self::QuarterByClient, Self::QuarterByCountry, Self::Quarter];

    pub(super) fn has_clients(self) -> bool {
        !matches!(self, Self::QuarterTotals | Self::QuarterByCountry)
    }

    pub(super) fn has_countries(self) -> bool {
        !matches!(self, Self::QuarterTotals | Self::QuarterByClient)
    }

    pub(super) fn micros(self) -> i64 {
        if self == Self::UtcDay { DAY_MICROS } else { QUARTER_MICROS }
    }

    pub(super) fn floor(self, micros: i64) -> i64 {
        micros - micros.rem_euclid(self.micros())
    }

    /// The whole periods that a filter covers, if it covers any, and the broken ones at both ends.
    pub(super) fn split(grain: Option<Self>, filter: &Filter) -> (Option<Span>, Vec<Span>) {
        let all = (None, vec![(filter.since, filter.until)]);
        let Some(grain) = grain else { return all };
        let floor = |time: Time, plus: i64| clock::from_micros(grain.floor(time.timestamp_micros() + plus));
        let first = filter.since.map(|since| floor(since, grain.micros() - 1));
        let last = filter.until.map(|until| floor(until, 0));
        if first.zip(last).is_some_and(|(first, last)| first >= last) {
            return all;
        }
        let ends = [(filter.since, first), (last, filter.until)];
        (Some((first, last)), ends.into_iter().filter(|(since, until)| since < until).collect())
    }
}

/// What logins are counted by. An empty text stands for no value.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Counted {
    realm: String,
    time: i64,
    outcome: String,
    reason: String,
    method: String,
    client_id: String,
    country: String,
    mfa: String,
}

impl Counted {
    pub(super) fn new(time: i64, texts: [Option<&str>; 7]) -> Self {
        let [realm, outcome, reason, method, client_id, country, mfa] =
            texts.map(|text| text.unwrap_or_default().into());
        Self { realm, time, outcome, reason, method, client_id, country, mfa }
    }

    pub(super) fn without_country(&self) -> Self {
        Self { country: String::new(), ..self.clone() }
    }
}

/// Counts the logins at the positions that a query selects.
pub(super) async fn of_logins(
    transaction: &mut Transaction,
    tables: Tables,
    positions: Sql,
) -> Result<Vec<(Counted, i64)>, Error> {
    let select = Sql::new(format!(
        "SELECT realm, outcome, reason, method, client_id, country, {MFA}, time - time % {QUARTER_MICROS}, count(*) \
         FROM {tables}logins LEFT JOIN {tables}origins ON number = origin WHERE position IN ("
    ));
    let rows = transaction.fetch(select.append(positions).push(") GROUP BY 1, 2, 3, 4, 5, 6, 7, 8")).await?;
    let group = |row: &Row| {
        let texts = [row.get(0)?, row.get(1)?, row.get(2)?, row.get(3)?, row.get(4)?, row.get(5)?, row.get(6)?];
        Ok((Counted::new(row.get(7)?, texts), row.get(8)?))
    };
    rows.iter().map(group).collect()
}

/// Changes to the counts that are not written yet.
#[derive(Default)]
pub(super) struct Counts(BTreeMap<(Grain, Counted), i64>);

impl Counts {
    pub(super) fn add(&mut self, counted: Counted, logins: i64) {
        for grain in Grain::ALL {
            let mut key = Counted { time: grain.floor(counted.time), ..counted.clone() };
            if !grain.has_clients() {
                key.client_id.clear();
            }
            if !grain.has_countries() {
                key.country.clear();
            }
            *self.0.entry((grain, key)).or_default() += logins;
        }
    }

    pub(super) async fn write(self, transaction: &mut Transaction, tables: Tables) -> Result<(), Error> {
        let (mut rows, mut lowered) = (Vec::new(), BTreeMap::<_, Vec<_>>::new());
        for ((grain, key), logins) in self.0.into_iter().filter(|(_, logins)| *logins != 0) {
            let Counted { realm, time, outcome, reason, method, client_id, country, mfa } = key;
            if logins < 0 {
                lowered.entry((grain, realm.clone())).or_default().push(Some(time));
            }
            #[rustfmt::skip]
            rows.push([
                (grain as i64).into(), realm.into(), time.into(), outcome.into(), reason.into(), method.into(),
                client_id.into(), country.into(), mfa.into(), logins.into(),
            ]);
        }
        let key = "grain, realm, time, outcome, reason, method, client_id, country, mfa";
        let add = format!("ON CONFLICT ({key}) DO UPDATE SET logins = {tables}login_counts.logins + excluded.logins");
        transaction.insert(&format!("{tables}login_counts ({key}, logins)"), rows, &add).await?;
        // A row that counts nobody would still be a group, and say that somebody was in that country.
        for ((grain, realm), times) in lowered {
            let sql = Sql::new(format!(
                "DELETE FROM {tables}login_counts \
                 WHERE grain = ? AND realm = ? AND time IN (SELECT value FROM ?*) AND logins = 0"
            ));
            transaction.execute(sql.bind(grain as i64).bind(realm).bind(Value::Ints(times))).await?;
        }
        Ok(())
    }
}
