//! Destroys the keys of activity whose period is over, except those of people under a legal hold.

use std::collections::BTreeMap;

use annalist_events::{
    Error, Stream, Time,
    key_id::KeyId,
    store::{Append, Expected, Write},
    system::SystemEvent,
};
use annalist_projections::{Entity, user::User};

use crate::{actors, runtime::Store};

const PAGE: u64 = 2000;
const BATCH_KEYS: usize = 200;

#[derive(Default)]
struct Batch {
    keys: Vec<KeyId>,
    /// Where each owner's stream was when they had no hold. One that is placed meanwhile fails the commit.
    owners: BTreeMap<Stream, Expected>,
}

impl Batch {
    async fn commit(self, store: &Store, more: bool) -> Result<(), Error> {
        let unchanged = |(stream, expected)| Write::new(stream, expected, Vec::new());
        let mut writes: Vec<Write> = self.owners.into_iter().map(unchanged).collect();
        let event = SystemEvent::PersonalDataExpired { keys: self.keys, more };
        writes.push(actors::alone(store.own_envelope(), event, store.now()));
        store.journal.append(Append { writes, consumes: Vec::new() }).await.map(drop)
    }
}

/// Destroys each key whose month or day had ended by `cutoff`.
pub(super) async fn pass(store: &Store, cutoff: Time) -> Result<(), Error> {
    let (mut after, mut batch) = (KeyId::from(""), Batch::default());
    loop {
        let page = store.log.database().key_ids(&after, PAGE).await?;
        let Some((last, _)) = page.last() else { break };
        after = last.clone();
        for (key, is_there) in page {
            if !is_there || key.period().is_none_or(|period| period.end > cutoff) {
                continue;
            }
            let mut owner = None;
            if let Some(id) = key.user() {
                let user = store.states.get::<User>(&id).await?;
                if user.as_ref().is_some_and(|user| user.is_held()) {
                    continue;
                }
                owner =
                    Some((User::stream(&id), user.map_or(Expected::NoStream, |it| Expected::Revision(it.revision))));
            }
            if batch.keys.len() == BATCH_KEYS {
                std::mem::take(&mut batch).commit(store, true).await?;
            }
            batch.keys.push(key);
            batch.owners.extend(owner);
        }
    }
    if !batch.keys.is_empty() {
        batch.commit(store, false).await?;
    }
    // SQLite's write-ahead log holds the keys as they were, perhaps since a pass that was cut short.
    store.log.database().scrub().await
}
