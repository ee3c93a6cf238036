//! The owner of each unique name, in a second Merkle map under the same anchor, so that no row of `names` can be hidden.
//!
//! The map decides whether a name is free. It holds a keyed hash of the owner, and the table says which stream that is.
//! Events hold names sealed, so a map that is lost is made again by a survey of the states. Until then no name is looked
//! up, claimed or released.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::{
    Anchor, Update,
    map::{self, EMPTY, Key, Paths, ROOT},
    nodes_in, select, write_nodes,
};
use crate::{
    Digest, Error, Stream,
    head::Head,
    store::{
        Log, Name, Transaction,
        sql::{Row, Sql},
    },
};

/// Added to a node's number to give its row, which puts it past the map of revisions.
const FIRST_ROW: u64 = 1 << 20;
/// No map has this root.
const UNKNOWN: Digest = Digest([0xff; 32]);

/// What the anchor says of the map.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Names {
    pub(super) root: Digest,
    /// No name was claimed or released after this position.
    pub(super) changed_at: u64,
}

pub(super) enum Unmapped {
    Gone,
    /// A part of it was altered. Deleting the rest brings on a survey.
    Damaged,
}

impl Names {
    pub(super) const NONE: Self = Self { root: EMPTY, changed_at: 0 };

    pub(super) fn unknown_at(changed_at: u64) -> Self {
        Self { root: UNKNOWN, changed_at }
    }

    pub(super) fn open(self, ids: &BTreeSet<u64>, rows: &[Row]) -> Result<Paths, Unmapped> {
        let own = nodes_in(rows).split_off(&FIRST_ROW);
        let nodes: BTreeMap<_, _> = own.into_iter().map(|(row, node)| (row - FIRST_ROW, node)).collect();
        let why = if nodes.is_empty() || self.root == UNKNOWN { Unmapped::Gone } else { Unmapped::Damaged };
        Paths::check(self.root, ids, nodes).ok_or(why)
    }
}

/// The hash is keyed already, so nobody can choose names that fill one bucket.
fn key_of(hash: &str) -> Key {
    let digest = Digest::of(&[hash.as_bytes()]);
    std::array::from_fn(|at| digest.0[at])
}

pub(super) fn ids_on_paths(hashes: &[&str]) -> BTreeSet<u64> {
    map::ids_on_paths(&hashes.iter().map(|hash| key_of(hash)).collect::<Vec<_>>())
}

pub(super) fn rows(ids: &BTreeSet<u64>) -> impl Iterator<Item = u64> {
    ids.iter().map(|id| FIRST_ROW + id)
}

pub(super) fn delete_all() -> Sql {
    Sql::new("DELETE FROM revisions WHERE id >= ?").bind(FIRST_ROW)
}

/// Gives the new root.
pub(super) async fn write(transaction: &mut Transaction, paths: Paths) -> Result<Digest, Error> {
    let (root, nodes) = paths.finish();
    write_nodes(transaction, nodes.into_iter().map(|(id, node)| (FIRST_ROW + id, node)).collect()).await?;
    Ok(root)
}

pub(in crate::store) fn unmapped() -> Error {
    Error::Open("the map of unique names is being made again from the log".into())
}

/// Every name that a state holds, gathered to make the map again.
pub struct NameSurvey {
    log: Log,
    began_at: u64,
    /// The guarded streams that the map of revisions has, and that no listing has shown yet.
    unlisted: BTreeSet<Key>,
    paths: Paths,
}

impl NameSurvey {
    pub fn note_listed(&mut self, stream: &Stream) {
        self.unlisted.remove(&self.log.key_of(stream));
    }

    /// Nothing vouches for a listing of streams, so one could have been hidden from it, with its names.
    pub fn check_all_were_listed(&self) -> Result<(), Error> {
        match self.unlisted.len() {
            0 => Ok(()),
            count => Err(Error::Tampered(format!("the first events of {count} streams are missing"))),
        }
    }

    /// Of two streams that hold one name, the one in the table keeps it.
    pub async fn add(&mut self, hash: &str, owner: &Stream) -> Result<(), Error> {
        let is_first = self.paths.get(&key_of(hash)).is_none();
        if is_first || self.log.owners([hash].into_iter()).await?.get(hash) == Some(owner) {
            self.log.set_owner(&mut self.paths, hash, Some(owner));
        }
        Ok(())
    }

    /// Replaces the map, unless a name has changed hands since the survey began.
    pub async fn finish(self) -> Result<(), Error> {
        let Self { log, began_at, paths, .. } = self;
        let mut transaction = log.0.database.begin().await?;
        transaction.fetch(Head::select().for_update()).await?;
        let anchor = log.anchor_in(&nodes_in(&transaction.fetch(select(&BTreeSet::new())).await?));
        let Some(anchor) = anchor.filter(|anchor| anchor.names.changed_at <= began_at) else { return Ok(()) };
        transaction.execute(delete_all()).await?;
        let names = Names { root: write(&mut transaction, paths).await?, ..anchor.names };
        write_nodes(&mut transaction, vec![log.row_of(Anchor { names, ..anchor })]).await?;
        transaction.commit().await
    }
}

impl Log {
    fn mark_of(&self, owner: &Stream) -> u64 {
        u128::from_be_bytes(self.key_of(owner)) as u64
    }

    pub(super) fn set_owner(&self, paths: &mut Paths, hash: &str, owner: Option<&Stream>) {
        paths.set(&key_of(hash), owner.map(|owner| self.mark_of(owner)));
    }

    /// Whether names can be used. If not, they need a survey.
    pub async fn has_map_of_names(&self) -> Result<bool, Error> {
        let root = BTreeSet::from([ROOT]);
        let (anchor, _, rows) = self.read_current(select(&rows(&root).collect()), &BTreeSet::new(), &[]).await?;
        Ok(anchor.names.open(&root, &rows).is_ok())
    }

    /// The states must be read after this call.
    pub async fn survey_names(&self) -> Result<NameSurvey, Error> {
        self.mend_revisions(&[]).await?;
        self.read_head().await?;
        let began_at = self.head().size();
        let whole = Sql::new("SELECT id, node FROM revisions WHERE id < ?").bind(FIRST_ROW);
        let (anchor, _, rows) = self.read_current(whole, &BTreeSet::new(), &[]).await?;
        let Some(unlisted) = map::all_keys(anchor.root, &nodes_in(&rows)) else {
            self.0.database.execute(Sql::new("DELETE FROM revisions")).await?;
            return Err(unmapped());
        };
        Ok(NameSurvey { log: self.clone(), began_at, unlisted, paths: Paths::empty() })
    }

    /// The stream that holds a name. A process that only reads cannot mend the map, and takes the table's word.
    pub async fn owner_of(&self, name: &Name) -> Result<Option<Stream>, Error> {
        let hash = self.name_hash(name);
        if self.0.database.is_read_only() {
            return Ok(self.owners([hash.as_str()].into_iter()).await?.remove(&hash));
        }
        // In one statement, so that a commit cannot fall between the map and the table.
        let ids = ids_on_paths(&[&hash]);
        let query = Sql::new("SELECT id, node, NULL FROM (").append(select(&rows(&ids).collect()));
        let query = query.push(") AS map UNION ALL SELECT -1, NULL, stream FROM names WHERE hash = ?");
        let (anchor, _, rows) = self.read_current(query.bind(hash.as_str()), &BTreeSet::new(), &[]).await?;
        let paths = match anchor.names.open(&ids, &rows) {
            Ok(paths) => paths,
            Err(Unmapped::Gone) => return Err(unmapped()),
            Err(Unmapped::Damaged) => return self.0.database.execute(delete_all()).await.and(Err(unmapped())),
        };
        let Some(mark) = paths.get(&key_of(&hash)) else { return Ok(None) };
        let listed = rows.iter().find_map(|row| row.get::<Option<&str>>(2).ok()?.map(Stream::from));
        match listed.filter(|stream| self.mark_of(stream) == mark) {
            None => Err(Error::Tampered("a row of the table of names is missing, or was altered".into())),
            owner => Ok(owner),
        }
    }

    /// Those of a commit's names that are taken, each with its owner if that is among the commit's streams. `None` if
    /// there is no map.
    pub(in crate::store) fn taken_among(
        &self,
        update: &Update,
        hashes: &[&str],
        streams: &[&Stream],
    ) -> Option<HashMap<String, Option<Stream>>> {
        let paths = update.names.as_ref()?;
        let marked: HashMap<u64, &Stream> = streams.iter().map(|&stream| (self.mark_of(stream), stream)).collect();
        let taken = |&hash: &&str| Some((hash.to_owned(), marked.get(&paths.get(&key_of(hash))?).copied().cloned()));
        Some(hashes.iter().filter_map(taken).collect())
    }
}
