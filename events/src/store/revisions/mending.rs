//! Brings the map of revisions level with the log: at a start, after an older version has written, or from nothing.

use std::collections::{BTreeSet, HashMap};

use super::{
    Anchor, Place, is_guarded,
    map::{self, EMPTY, Key, Paths},
    names::Names,
    nodes_in, select,
};
use crate::{
    Error, Stream,
    archive::Manifest,
    checkpoint::Checkpoint,
    head::Head,
    store::{Log, Stored, run_blocking, sql::Sql},
};

const PAGE: u64 = 1000;
/// One transaction takes in at most this many events, and about this many streams.
const STEP_EVENTS: u64 = 200_000;
const STEP_STREAMS: usize = 20_000;
const CACHED_MANIFESTS: usize = 64;

/// What the log says between two of its states.
struct Step {
    last_revisions: HashMap<Key, u64>,
    to: Checkpoint,
}

impl Log {
    /// Also replaces a map that is damaged on the path of one of these streams. A start reads the events that came
    /// after the last call, so calling it now and then bounds the time of a start.
    pub async fn mend_revisions(&self, streams: &[Stream]) -> Result<(), Error> {
        let _turn = self.0.revisions.mending.lock().await;
        let keys: Vec<Key> = streams.iter().map(|stream| self.key_of(stream)).collect();
        self.read_head().await?;
        let goal = self.head().size();
        loop {
            let found = self.anchor_in(&nodes_in(&self.0.database.fetch(select(&BTreeSet::new())).await?));
            let start = match found {
                Some(anchor) if self.has_passed(anchor.log).await? => Some(anchor),
                _ => None,
            };
            let from = start.map_or(0, |anchor| anchor.log.size);
            if start.is_some() && from >= goal && self.is_whole(&keys).await? {
                return Ok(());
            }
            let step = self.step_from(from).await?;
            let reached = step.to.size;
            if self.take_step(found, start, step, &keys).await? && reached >= goal {
                return Ok(());
            }
        }
    }

    async fn is_whole(&self, keys: &[Key]) -> Result<bool, Error> {
        let ids = map::ids_on_paths(keys);
        Ok(keys.is_empty() || self.open_map(&ids, &self.0.database.fetch(select(&ids)).await?).is_some())
    }

    /// Returns `false` if another node was first, or if the map was damaged and has been dropped.
    async fn take_step(
        &self,
        found: Option<Anchor>,
        start: Option<Anchor>,
        step: Step,
        keys: &[Key],
    ) -> Result<bool, Error> {
        let ids = map::ids_on_paths(keys.iter().chain(step.last_revisions.keys()));
        let mut transaction = self.0.database.begin().await?;
        transaction.fetch(Head::select().for_update()).await?;
        let nodes = nodes_in(&transaction.fetch(select(&ids)).await?);
        if self.anchor_in(&nodes) != found {
            return Ok(false);
        }
        let paths = match start {
            Some(anchor) => Paths::check(anchor.root, &ids, nodes),
            None => Some(Paths::empty()),
        };
        if (start.is_none() || paths.is_none()) && transaction.execute(Sql::new("DELETE FROM revisions")).await? > 0 {
            tracing::warn!("the table of revisions is damaged or of another history, and is made again from the log");
        }
        let Some(mut paths) = paths else { return transaction.commit().await.map(|()| false) };
        step.last_revisions.iter().for_each(|(key, last)| paths.set(key, Some(*last)));
        // Only a state says which names its events claimed, and this crate folds none.
        let names = match step.last_revisions.is_empty() {
            true => start.map_or(Names::NONE, |anchor| anchor.names),
            false => Names::unknown_at(step.to.size),
        };
        self.write_map(&mut transaction, paths, names, step.to).await?;
        transaction.commit().await.map(|()| true)
    }

    async fn step_from(&self, from: u64) -> Result<Step, Error> {
        let head = self.head().checkpoint();
        let end = self.0.revisions.required().min(head.size);
        let mut after = from;
        let mut last_revisions = HashMap::new();
        let mut manifests = HashMap::new();
        while after < end && after - from < STEP_EVENTS && last_revisions.len() < STEP_STREAMS {
            let up_to = end.min(after + PAGE);
            let rows = self.proven(self.0.database.rows(after, up_to, PAGE).await?).await?;
            if rows.len() as u64 != up_to - after {
                return Err(Error::Tampered(format!("an event between {} and {up_to} is missing", after + 1)));
            }
            for stub in rows.iter().filter(|row| row.is_archived()) {
                self.check_is_listed(stub, &mut manifests).await?;
            }
            let places = move || -> serde_json::Result<Vec<Place>> {
                rows.iter().filter_map(|row| row.body.as_deref()).map(serde_json::from_str).collect()
            };
            for place in run_blocking((up_to - after) as usize, places).await?? {
                if is_guarded(&place.stream) {
                    last_revisions.insert(self.key_of(&place.stream), place.revision);
                }
            }
            after = up_to;
        }
        if after >= end {
            return Ok(Step { last_revisions, to: head });
        }
        let root = self.0.database.roots(std::slice::from_ref(&(0..after))).await?.pop().unwrap_or(EMPTY);
        let to = Checkpoint { size: after, root };
        self.check_extends(to).await.map(|()| Step { last_revisions, to })
    }

    /// Or an event of a guarded stream could be passed off as an archived one of another stream.
    async fn check_is_listed(&self, stub: &Stored, manifests: &mut HashMap<u64, Manifest>) -> Result<(), Error> {
        let unlisted = || stub.tampered("has no body, and no event says that it was archived");
        let listed_at = stub.archive.ok_or_else(unlisted)?;
        if !manifests.contains_key(&listed_at) {
            let listing = self.0.database.rows_at([listed_at]).await?;
            self.0.database.prove(&listing, self.verifier_key()).await?;
            if manifests.len() >= CACHED_MANIFESTS {
                manifests.clear();
            }
            manifests.insert(listed_at, listing.first().ok_or_else(unlisted)?.manifest()?);
        }
        if manifests[&listed_at].lists(stub.position) { Ok(()) } else { Err(unlisted()) }
    }
}
