//! Which types and formats of event the log holds, so that an older version never starts on what it would have to skip.

use std::collections::BTreeSet;

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use crate::{
    Error, Event,
    body::FORMAT,
    store::{Log, sql::Sql},
};

const ID: &str = "census";
const PAGE: u64 = 50_000;
const KEPT_FOR: TimeDelta = TimeDelta::days(3650);

/// It only saves reading the whole log. Without it, the count starts again.
#[derive(Default, Serialize, Deserialize)]
struct Inventory {
    size: u64,
    types: BTreeSet<String>,
    formats: BTreeSet<u64>,
}

/// A body of any format begins with its number, so none has to be read whole.
fn format_of(opening: &str) -> Option<u64> {
    opening.strip_prefix(r#"{"v":"#)?.split(',').next()?.parse().ok()
}

pub(super) fn unknown(kind: &str) -> Error {
    Error::Format(format!("the log holds an event of type {kind:?}, which a newer version wrote; upgrade this node"))
}

impl Log {
    /// Fails if the log holds a type or a format of event that this version does not know. With `remember`, the next
    /// check on any node starts where this one ended.
    pub async fn check_event_types(&self, remember: bool) -> Result<(), Error> {
        let size = self.head().size();
        let kept = self.get_transient(ID).await?.and_then(|bytes| serde_json::from_slice::<Inventory>(&bytes).ok());
        let mut inventory = kept.unwrap_or_default();
        // An inventory from beyond the head is another node's, unless the log was cut back.
        if inventory.size > size && inventory.size > self.0.database.head().await?.size() {
            inventory = Inventory::default();
        }
        let has_grown = inventory.size < size;
        // What came after this node's start it has seen, and was able to read.
        let (unseen, seen) = self.0.follower.last_positions.read().types();
        while inventory.size < unseen {
            let up_to = unseen.min(inventory.size + PAGE);
            let sql = Sql::new(
                "SELECT DISTINCT type, substr(body, 1, 12) FROM events \
                 WHERE position > ? AND position <= ? AND body IS NOT NULL",
            );
            for row in self.0.database.fetch(sql.bind(inventory.size).bind(up_to)).await? {
                inventory.types.insert(row.get(0)?);
                inventory.formats.extend(format_of(row.get(1)?));
            }
            inventory.size = up_to;
        }
        if inventory.size < size {
            inventory.types.extend(seen.into_iter().map(String::from));
            inventory.formats.insert(FORMAT);
            inventory.size = size;
        }
        if let Some(kind) = inventory.types.iter().find(|kind| Event::known(kind).is_none()) {
            return Err(unknown(kind));
        }
        if let Some(format) = inventory.formats.last().filter(|format| **format > FORMAT) {
            return Err(Error::Format(format!(
                "the log holds an event of format {format}, which a newer version wrote; upgrade this node"
            )));
        }
        if remember && has_grown {
            self.put_transient(ID, &serde_json::to_vec(&inventory)?, self.0.clock.now() + KEPT_FOR).await?;
        }
        Ok(())
    }
}
