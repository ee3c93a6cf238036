//! Checks that a body is gone only where an event lists it, and checks the archive's files if they are at hand.

use std::collections::HashMap;

use super::{
    Failure,
    keys::{self, Use},
};
use crate::{
    Error,
    archive::{self, Folder, Manifest},
    head::Head,
    key_id::KeyId,
    sealing,
    store::{Database, MasterKey, Stored},
};

const CACHED_MANIFESTS: usize = 64;
/// Several times what a writer puts in one file.
const MAX_LISTED: u64 = 20_000;

#[derive(Default)]
pub(super) struct Archives {
    pub(super) folder: Option<Folder>,
    /// By the position of their event.
    manifests: HashMap<u64, Manifest>,
    /// How many archived events were met.
    pub(super) events: u64,
    pub(super) has_expired_keys: bool,
}

/// The first part that each key seals, among rows that have their bodies back.
fn first_uses(rows: &[Stored]) -> Result<HashMap<KeyId, Use>, Error> {
    let mut uses = HashMap::new();
    for row in rows {
        let (position, body) = (row.position, row.parse()?);
        let (event, ciphertexts) = (body.id, sealing::ciphertexts(row.sealed.as_deref().unwrap_or_default()));
        for (part, ciphertext) in body.sealed.into_iter().zip(ciphertexts.unwrap_or_default()) {
            uses.entry(part.key.clone()).or_insert_with(|| Use {
                position,
                event,
                part,
                ciphertext: ciphertext.to_vec(),
            });
        }
    }
    Ok(uses)
}

impl Archives {
    /// The event at `position` has no body, and says that the one at `listed_at` explains it.
    pub(super) async fn check_stub(
        &mut self,
        database: &Database,
        master: Option<&MasterKey>,
        head: &Head,
        position: u64,
        listed_at: u64,
    ) -> Result<(), Failure> {
        let unexplained =
            || Failure::at(position, "the event's body is missing, and no event says that it was archived");
        if !self.manifests.contains_key(&listed_at) {
            let row = database.rows_at([listed_at]).await?.pop().ok_or_else(unexplained)?;
            let manifest = row.manifest().map_err(|_| unexplained())?;
            // It was archived after this verification began, so the walk will not come to that event.
            if listed_at > head.size() {
                database.prove(std::slice::from_ref(&row), &head.key).await?;
                self.check_listing(database, master, listed_at, &manifest).await?;
            }
            if self.manifests.len() >= CACHED_MANIFESTS {
                self.manifests.clear();
            }
            self.manifests.insert(listed_at, manifest);
        }
        self.events += 1;
        let is_listed = position < listed_at && self.manifests.get(&listed_at).is_some_and(|it| it.lists(position));
        if is_listed { Ok(()) } else { Err(unexplained()) }
    }

    pub(super) async fn check_listing(
        &mut self,
        database: &Database,
        master: Option<&MasterKey>,
        listed_at: u64,
        manifest: &Manifest,
    ) -> Result<(), Failure> {
        let (Some([first, _]), Some([_, last]), ..=MAX_LISTED) =
            (manifest.positions.first(), manifest.positions.last(), manifest.events())
        else {
            return Err(Failure::at(listed_at, "the event lists no position, or too many"));
        };
        let fault = |problem: String| Failure::within(*first..=*last, problem);
        let mut rows = database.rows_at(manifest.each_position()).await?;
        if !rows.iter().all(|row| row.is_archived() && row.archive == Some(listed_at))
            || archive::hash_of_columns(&rows).ok() != Some(manifest.columns)
        {
            return Err(fault(format!("a column of an archived event is not as event {listed_at} says")));
        }
        let Some(folder) = &self.folder else { return Ok(()) };
        let checked = match folder.read(manifest).await {
            Ok(Some(contents)) => rows.iter_mut().try_for_each(|row| contents.fill(row)),
            Ok(None) => Err(Error::Tampered(format!("the archive {} is missing", folder.path(manifest)?.display()))),
            Err(error) => Err(error),
        };
        checked.map_err(|error| match error {
            Error::Tampered(problem) => fault(problem),
            other => other.into(),
        })?;
        self.has_expired_keys |= keys::check(database, master, &first_uses(&rows)?).await?;
        Ok(())
    }
}
