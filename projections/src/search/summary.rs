//! Counts logins by any of their fields, from the rollups whenever those can answer.

use std::{collections::HashMap, ops::Range};

use annalist_events::{
    Error, RealmName, Time,
    store::sql::{Row, Sql},
};
use chrono_tz::Tz;

use super::{
    Filter, Listing, Search,
    counts::{Grain, MFA},
    grouping::{self, Field, Group, Grouping, Source},
    origins,
    periods::Periods,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dimension {
    Hour,
    Day,
    Week,
    Month,
    Outcome,
    Reason,
    Method,
    Client,
    Country,
    User,
    Username,
    Ip,
    Mfa,
    Browser,
    Os,
    Device,
    Asn,
    Policy,
}

impl Field for Dimension {
    #[rustfmt::skip]
    const ALL: &'static [Self] = &[
        Self::Hour, Self::Day, Self::Week, Self::Month, Self::Outcome, Self::Reason, Self::Method, Self::Client,
        Self::Country, Self::User, Self::Username, Self::Ip, Self::Mfa, Self::Browser, Self::Os, Self::Device, Self::Asn,
        Self::Policy,
    ];

    fn name(self) -> &'static str {
        match self {
            Self::Hour => "hour",
            Self::Day => "day",
            Self::Week => "week",
            Self::Month => "month",
            Self::Outcome => "outcome",
            Self::Reason => "reason",
            Self::Method => "method",
            Self::Client => "client_id",
            Self::Country => "country",
            Self::User => "user_id",
            Self::Username => "username",
            Self::Ip => "ip",
            Self::Mfa => "mfa",
            Self::Browser => "browser",
            Self::Os => "os",
            Self::Device => "device_id",
            Self::Asn => "asn",
            Self::Policy => "policy",
        }
    }
}

impl Dimension {
    fn column(self, is_of_rollup: bool) -> Sql {
        match self {
            Self::Username => origins::column("name_key"),
            Self::Country | Self::Ip | Self::Browser | Self::Os | Self::Device | Self::Asn if !is_of_rollup => {
                origins::column(self.name())
            }
            Self::Mfa if !is_of_rollup => Sql::new(MFA),
            _ => Sql::new(format!("coalesce({}, '')", self.name())),
        }
    }
}

/// The smallest rollup that can answer. None has anything about a single person.
fn grain(filter: &Filter, grouping: &Grouping<Dimension>, periods: &Periods) -> Option<Grain> {
    use Dimension::*;
    let names_one = filter.user.is_some() || filter.username.is_some() || filter.session.is_some();
    let goes_by_origin = filter.network.is_some() || filter.device_id.is_some() || filter.new.is_some();
    let goes_by_policy = filter.policy.is_some() || grouping.uses(&[Policy]);
    if names_one || goes_by_origin || goes_by_policy || grouping.uses(&[User, Username, Ip, Browser, Os, Device, Asn]) {
        return None;
    }
    let splits_days = grouping.uses(&[Hour]) || (grouping.uses(&[Day, Week, Month]) && !periods.is_utc());
    Grain::ALL.into_iter().find(|grain| {
        (grain.has_clients() || (filter.client.is_none() && !grouping.uses(&[Client])))
            && (grain.has_countries() || (filter.country.is_none() && !grouping.uses(&[Country])))
            && (*grain != Grain::UtcDay || !splits_days)
    })
}

fn from_rollup(grain: Grain, filter: &Filter, since: Option<Time>, until: Option<Time>) -> Sql {
    Sql::new("logins AS weight, 0 AS position FROM login_counts WHERE logins > 0 AND grain = ?")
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
        grouping: &Grouping<Dimension>,
        zone: Tz,
        wanted: Range<u64>,
    ) -> Result<Vec<Group>, Error> {
        let periods = self.periods(Listing::Logins, zone).await?;
        let sources = self.sources(filter, grain(filter, grouping, &periods)).await?;
        let rows = self.database.fetch(grouping.select(sources, &periods, Dimension::column, wanted)).await?;
        let mut groups = rows.iter().map(|row| grouping.read(row, &periods)).collect::<Result<Vec<_>, _>>()?;
        if let Some(index) = grouping.by.iter().position(|dimension| *dimension == Dimension::Username) {
            self.show_names(&mut groups, index, &rows).await?;
        }
        Ok(groups)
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
    async fn sources(&self, filter: &Filter, grain: Option<Grain>) -> Result<Vec<Source>, Error> {
        let (rolled, unrolled) = Grain::split(grain, filter);
        let rollup = grain.zip(rolled).map(|(grain, (first, last))| from_rollup(grain, filter, first, last));
        let mut sources = Vec::from_iter(rollup.map(|sql| Source { sql, is_rollup: true }));
        for (since, until) in unrolled {
            let narrowed = self.narrow_to(Listing::Logins, &Filter { since, until, ..filter.clone() }, true).await?;
            sources.push(Source::of_rows(narrowed));
        }
        Ok(sources)
    }

    /// Names were grouped by their hash. Each is shown as it was typed the first time.
    async fn show_names(&self, groups: &mut [Group], index: usize, rows: &[Row]) -> Result<(), Error> {
        let firsts = rows.iter().map(grouping::earliest).collect::<Result<Vec<_>, _>>()?;
        let logins = self.logins_at(firsts.clone()).await?.into_iter();
        let mut names: HashMap<_, _> = logins.filter_map(|login| Some((login.position, login.username?))).collect();
        for (group, first) in groups.iter_mut().zip(firsts) {
            group.values[index] = names.remove(&first);
        }
        Ok(())
    }
}
