//! Follows retention: archived events leave the tables, and so does personal data whose key has expired.

use annalist_events::{
    Error, Event,
    archive::Manifest,
    store::{
        Transaction,
        sql::{Sql, Value},
    },
    system::SystemEvent,
};

use super::{Entry, Search, Tables, event_counts, logins, origins, rebuild};

async fn drop_archived(transaction: &mut Transaction, tables: Tables, manifest: &Manifest) -> Result<(), Error> {
    let list = Value::counts(manifest.each_position());
    logins::remove(transaction, tables, list.clone()).await?;
    let positions = Sql::new("SELECT value FROM ?*").bind(list);
    event_counts::subtract(transaction, tables, &positions).await?;
    let delete = |table: &str| {
        Sql::new(format!("DELETE FROM {tables}{table} WHERE position IN (")).append(positions.clone()).push(")")
    };
    transaction.execute(delete("pending_logins")).await?;
    let deleted = transaction.fetch(delete("event_index").push(" RETURNING origin")).await?;
    // A rebuild's tables have no index to look by, so there it is done once, at the end.
    if tables == Tables::Live {
        let numbers = deleted.iter().map(|row| row.get(0)).collect::<Result<_, _>>()?;
        origins::forget_unused(transaction, Some(Value::Ints(numbers))).await?;
    }
    Ok(())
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
        let mut is_due = false;
        for (position, event) in page.iter().filter_map(|entry| Some((entry.position, entry.event.as_deref()?))) {
            match event {
                Event::System(SystemEvent::StreamsArchived { archive, .. }) if !self.log.has_loaded_archive() => {
                    drop_archived(transaction, tables, archive).await?;
                }
                Event::System(SystemEvent::PersonalDataExpired { keys, more, .. })
                    if tables == Tables::Live || position > settled =>
                {
                    for key in keys {
                        match key.name_hash() {
                            Some(name_key) => origins::forget_name(transaction, tables, key, name_key).await?,
                            None => origins::forget(transaction, tables, &format!("{key}#")).await?,
                        }
                    }
                    // Scrubbing waits for the last event of a pass.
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
}
