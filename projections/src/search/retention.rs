//! Follows retention: archived events leave the tables, and so does personal data whose key has expired.

use std::{collections::HashMap, ops::Range};

use annalist_events::{
    Error, Event, Time,
    archive::Manifest,
    body::ORIGIN_PART,
    key_id::KeyId,
    store::{
        Transaction,
        sql::{Sql, Value},
    },
    system::SystemEvent,
};
use chrono::TimeDelta;

use super::{
    Entry, Search, Tables,
    counts::{self, Counts},
    erasure, event_counts, rebuild,
};

/// An event is sealed before its commit gives it a time, so it can fall just after its key's period.
const COMMIT_DELAY: TimeDelta = TimeDelta::minutes(1);

/// The last position before a period, the last in it, and the last that its key may have sealed.
type Bounds = [u64; 3];

async fn drop_archived(transaction: &mut Transaction, tables: Tables, manifest: &Manifest) -> Result<(), Error> {
    let positions = Sql::new("SELECT value FROM ?*").bind(Value::counts(manifest.each_position()));
    let mut counts = Counts::default();
    for (counted, logins) in counts::of_logins(transaction, tables, "1 = 1", &positions).await? {
        counts.add(counted, -logins);
    }
    counts.write(transaction, tables).await?;
    event_counts::subtract(transaction, tables, &positions).await?;
    for table in ["logins", "event_index"] {
        let delete = Sql::new(format!("DELETE FROM {tables}{table} WHERE position IN ("));
        transaction.execute(delete.append(positions.clone()).push(")")).await?;
    }
    Ok(())
}

/// Selects the positions with `after < position <= up_to` whose origin is sealed under a key of this key's owner.
fn sealed_for_owner(tables: Tables, key: &KeyId, after: u64, up_to: u64) -> Sql {
    let range = Sql::new(" AND position > ? AND position <= ?").bind(after).bind(up_to);
    if let Some(user) = key.user() {
        return erasure::sealed_for(tables, user, &range);
    }
    let select = Sql::new(format!(
        "SELECT position FROM {tables}event_index WHERE coalesce(realm, '') = ? \
         AND (coalesce(third_party, user_id) IS NULL OR third_party NOT LIKE 'user:%')"
    ));
    select.bind(key.realm().unwrap_or_default().as_str()).append(range)
}

impl Search {
    /// Returns whether the files are to be scrubbed. A rebuild began with the head at `settled`.
    pub(super) async fn record_retention(
        &self,
        transaction: &mut Transaction,
        tables: Tables,
        page: &[Entry],
        settled: u64,
    ) -> Result<bool, Error> {
        let (mut is_due, mut periods) = (false, HashMap::new());
        for (position, event) in page.iter().filter_map(|entry| Some((entry.position, entry.event.as_deref()?))) {
            match event {
                Event::System(SystemEvent::StreamsArchived { archive, .. }) if !self.log.has_loaded_archive() => {
                    drop_archived(transaction, tables, archive).await?;
                }
                Event::System(SystemEvent::PersonalDataExpired { keys, more })
                    if tables == Tables::Live || position > settled =>
                {
                    for (key, period) in keys.iter().filter_map(|key| Some((key, key.period()?))) {
                        let bounds = match periods.get(&period) {
                            Some(known) => *known,
                            None => self.bounds(&period).await?,
                        };
                        periods.insert(period, bounds);
                        self.forget_period(transaction, tables, key, bounds).await?;
                    }
                    // Scrubbing rewrites the files, so it waits for the last event of a pass.
                    is_due |= !more;
                }
                _ => {}
            }
        }
        if is_due && tables == Tables::Live {
            rebuild::abandon(transaction).await?;
        }
        Ok(is_due)
    }

    async fn bounds(&self, period: &Range<Time>) -> Result<Bounds, Error> {
        Ok([
            self.position_before(period.start).await?,
            self.position_before(period.end).await?,
            self.position_before(period.end + COMMIT_DELAY).await?,
        ])
    }

    async fn forget_period(
        &self,
        transaction: &mut Transaction,
        tables: Tables,
        key: &KeyId,
        [before, last, last_possible]: Bounds,
    ) -> Result<(), Error> {
        erasure::forget(transaction, tables, &sealed_for_owner(tables, key, before, last)).await?;
        if last == last_possible {
            return Ok(());
        }
        let doubtful = transaction.fetch(sealed_for_owner(tables, key, last, last_possible)).await?;
        let doubtful = doubtful.iter().map(|row| row.count(0)).collect::<Result<Vec<_>, _>>()?;
        for positions in doubtful.chunks(super::PAGE as usize) {
            let mut late = Vec::new();
            for row in self.log.read_positions(positions).await?.iter().filter(|row| !row.is_archived()) {
                if row.parse()?.sealed.iter().any(|part| part.name == ORIGIN_PART && part.key == *key) {
                    late.push(row.position);
                }
            }
            erasure::forget(transaction, tables, &Sql::new("SELECT value FROM ?*").bind(Value::counts(late))).await?;
        }
        Ok(())
    }
}
