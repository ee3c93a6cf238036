//! Compares and mends the table of unique names.

use std::str::FromStr;

use annalist_events::{
    Category, Error, Stream,
    client::ClientEvent,
    store::{Holding, NameRow},
    user::UserEvent,
};
use annalist_projections::{Entity, State, client::Client, user::User};

use super::{PAGE, Rebuild};
use crate::{audit::proof::inspection::Pace, storage};

/// How often a name is compared again because its stream changed meanwhile.
const MAX_TRIES: usize = 10;
const LISTED_AT_ONCE: u64 = 50_000;

/// A stream's last revision, and the hashes of the names that it then holds.
type Held = (Option<u64>, Vec<String>);

/// A stream, the hash of a name that it holds, and whom the table gives that name.
type HeldName<'s> = (&'s Stream, String, Option<Stream>);

impl Rebuild {
    pub async fn names(&mut self, mut progress: impl FnMut()) -> Result<(), Error> {
        let held = self.find_missing::<Client>(&mut progress).await? + self.find_missing::<User>(&mut progress).await?;
        if held != self.log.count_names().await? {
            self.find_strays().await?;
        }
        // Of two streams that held one name, the map may have had the one that has since given it up.
        if self.has_mended_names { storage::names::remake_map(&self.log).await } else { Ok(()) }
    }

    /// A stream that holds a name which has no row, so that nobody can find it by that name.
    pub(in crate::audit::proof) async fn find_lost_name(&self, pace: &mut Pace) -> Result<Option<Stream>, Error> {
        match self.find_lost::<Client>(pace).await? {
            None => self.find_lost::<User>(pace).await,
            found => Ok(found),
        }
    }

    async fn find_lost<E: Entity>(&self, pace: &mut Pace) -> Result<Option<Stream>, Error> {
        let mut after = None;
        loop {
            let mut streams = self.log.streams::<E::Event>(after.as_ref(), PAGE).await?;
            for (stream, hash, owner) in self.rows_of::<E>(&streams).await? {
                if owner.is_none() && self.compare(&hash, stream).await? == NameRow::Differs {
                    return Ok(Some(stream.clone()));
                }
            }
            if (streams.len() as u64) < PAGE {
                return Ok(None);
            }
            after = streams.pop();
            pace.rest().await;
        }
    }

    /// Each name that these streams hold, with the owner that the table gives it.
    async fn rows_of<'s, E: Entity>(&self, streams: &'s [Stream]) -> Result<Vec<HeldName<'s>>, Error> {
        self.log.catch_up().await?;
        let held: Vec<Held> =
            self.states.replay_all::<E>(streams).await?.into_iter().map(|state| self.held_in(state)).collect();
        let owners = self.log.owners(held.iter().flat_map(|(_, hashes)| hashes).map(String::as_str)).await?;
        let names = streams.iter().zip(held).flat_map(|(stream, (_, hashes))| std::iter::repeat(stream).zip(hashes));
        Ok(names.map(|(stream, hash)| (stream, hash.clone(), owners.get(&hash).cloned())).collect())
    }

    async fn held_by(&self, stream: &Stream) -> Result<Held, Error> {
        match stream.category() {
            UserEvent::NAME => self.held_as::<User>(stream).await,
            ClientEvent::NAME => self.held_as::<Client>(stream).await,
            _ => Ok((self.log.last_revision(stream).await?, Vec::new())),
        }
    }

    async fn held_as<E: Entity<Id: FromStr>>(&self, stream: &Stream) -> Result<Held, Error> {
        Ok(self.held_in(self.fold::<E>(stream, u64::MAX).await?))
    }

    fn held_in<E: Entity>(&self, state: Option<State<E>>) -> Held {
        let names = state.iter().flat_map(|state| state.names());
        (state.as_ref().map(|state| state.revision), names.map(|name| self.log.name_hash(&name)).collect())
    }

    /// Returns how many names of a category are in the table as they should be.
    async fn find_missing<E: Entity>(&mut self, progress: &mut impl FnMut()) -> Result<u64, Error> {
        let (mut after, mut sound) = (None, 0);
        loop {
            let streams = self.log.streams_by_age::<E::Event>(after.as_ref(), LISTED_AT_ONCE).await?;
            for page in streams.chunks(PAGE as usize) {
                for (stream, hash, owner) in self.rows_of::<E>(page).await? {
                    sound += u64::from(owner.as_ref() == Some(stream) || self.give(&hash, stream).await?);
                }
                page.iter().for_each(|_| progress());
            }
            after = streams.into_iter().max();
            if after.is_none() {
                return Ok(sound);
            }
        }
    }

    /// Returns whether the table was mended.
    async fn give(&mut self, hash: &str, stream: &Stream) -> Result<bool, Error> {
        let mut row = self.compare(hash, stream).await?;
        if let NameRow::Taken(other) = &row
            && self.mend
        {
            self.compare(hash, other).await?;
            row = self.compare(hash, stream).await?;
        }
        match row {
            NameRow::Differs if self.mend => {
                self.has_mended_names = true;
                return Ok(true);
            }
            NameRow::Differs => self.differences.add(format!("names: one that {stream} holds is missing")),
            NameRow::Taken(other) => {
                self.differences.add(format!("names: one that {stream} holds is given to {other}"))
            }
            NameRow::Agrees | NameRow::Moved => {}
        }
        Ok(false)
    }

    async fn find_strays(&mut self) -> Result<(), Error> {
        let mut after = None;
        loop {
            let mut rows = self.log.names(after.as_deref(), PAGE).await?;
            for (hash, stream) in &rows {
                if !self.held_by(stream).await?.1.contains(hash)
                    && self.compare(hash, stream).await? == NameRow::Differs
                    && !self.mend
                {
                    self.differences.add(format!("names: one is given to {stream}, which does not hold it"));
                }
            }
            after = rows.pop().map(|(hash, _)| hash);
            if after.is_none() {
                return Ok(());
            }
        }
    }

    async fn compare(&self, hash: &str, stream: &Stream) -> Result<NameRow, Error> {
        for _ in 0..MAX_TRIES {
            self.log.catch_up().await?;
            let (revision, hashes) = self.held_by(stream).await?;
            let holding = Holding { hash, stream, revision, holds: hashes.iter().any(|held| held == hash) };
            match self.log.compare_name(holding, self.mend).await? {
                NameRow::Moved => {}
                row => return Ok(row),
            }
        }
        Err(Error::WrongRevision(stream.clone()))
    }
}
