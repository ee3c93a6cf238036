//! A realm's file as it was last applied.

use std::collections::BTreeMap;

use annalist_events::{
    Envelope, Error, RealmName, Recorded,
    file::{Baseline, FileEvent},
    key_id::Owner,
};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::{Entity, as_json};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AppliedEntry {
    pub id: Uuid,
    /// `None` once the user that it describes is erased.
    #[serde(with = "as_json")]
    pub baseline: Option<Baseline>,
}

/// It holds many people's data under no one key, so it is only ever replayed, never cached or snapshotted.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct AppliedFile {
    pub realm: RealmName,
    /// By kind and name.
    pub entries: BTreeMap<(String, String), AppliedEntry>,
}

impl Entity for AppliedFile {
    type Id = RealmName;
    type Event = FileEvent;

    fn start(event: &FileEvent, recorded: &Recorded) -> Option<Self> {
        let mut file =
            Self { realm: recorded.envelope.realm.clone().or_else(|| recorded.stream.id())?, ..Self::default() };
        file.apply(event, recorded).ok().map(|()| file)
    }

    fn apply(&mut self, event: &FileEvent, _: &Recorded) -> Result<(), Error> {
        match event {
            FileEvent::FileEntryApplied { kind, entry, name, baseline } => {
                let key = (kind.clone(), name.clone().unwrap_or_default());
                self.entries.insert(key, AppliedEntry { id: *entry, baseline: baseline.clone() });
            }
            FileEvent::FileEntryPruned { entry, .. } => self.entries.retain(|_, applied| applied.id != *entry),
        }
        Ok(())
    }

    fn describe(&self, envelope: &mut Envelope) {
        envelope.realm = Some(self.realm.clone());
    }

    fn owner(&self) -> Owner<'_> {
        Owner::Realm(&self.realm)
    }
}
