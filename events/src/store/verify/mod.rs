//! Verifies a whole store, page by page, with no secret and beside a running server.

mod archives;
mod fault;
mod keys;
mod row;

pub use fault::{Failure, Fault};

use self::{
    archives::Archives,
    row::{Claim, Leaf, Page},
};
use crate::{
    Error, Time,
    archive::{ARCHIVED, Folder},
    body::{Body, ERASURE},
    checkpoint::{Checkpoint, VerifierKey},
    head::Head,
    merkle::{self, Frontier},
    store::{Database, MasterKey, ReadAhead, Restore, sql::Sql},
    system::EXPIRED,
};

const PAGE: u64 = 1000;
/// As many as there are connections to read with, less one for the keys.
const PAGES_AHEAD_AT_FULL_SPEED: usize = 3;

/// What is known from outside the store. With neither, a log can only be shown to agree with itself.
#[derive(Clone, Debug, Default)]
pub struct Anchors {
    pub key: Option<VerifierKey>,
    /// An earlier state that the log must extend.
    pub checkpoint: Option<Checkpoint>,
}

/// A verification of the events that were committed when it began.
pub struct Verification {
    database: Database,
    anchors: Anchors,
    master: Option<MasterKey>,
    head: Head,
    frontier: Frontier,
    time: Option<Time>,
    archives: Archives,
    has_expired_keys: bool,
    restores: Vec<Restore>,
    pages: ReadAhead<Page>,
    pages_ahead: usize,
}

impl Verification {
    pub async fn begin(database: &Database, anchors: Anchors) -> Result<Self, Failure> {
        let head = database.head().await?;
        if anchors.key.as_ref().is_some_and(|key| *key != head.key) {
            return Err(Failure::within(1..=head.size(), "the log is signed by another key than the one given"));
        }
        if database.count(Sql::new("SELECT count(*) FROM events WHERE position < 1")).await? > 0 {
            return Err(Failure::at(0, "an event was inserted before the first"));
        }
        Ok(Self {
            database: database.clone(),
            anchors,
            master: None,
            pages: ReadAhead::new(0, head.size(), PAGE),
            head,
            frontier: Frontier::default(),
            time: None,
            archives: Archives::default(),
            has_expired_keys: false,
            restores: Vec::new(),
            pages_ahead: 1,
        })
    }

    /// Uses several cores and connections.
    pub fn at_full_speed(self) -> Self {
        Self { pages_ahead: PAGES_AHEAD_AT_FULL_SPEED, ..self }
    }

    /// Checks the archive's files too. Without them, archived events are checked only by their hashes.
    pub fn with_archive(mut self, folder: Option<Folder>) -> Self {
        self.archives.folder = folder;
        self
    }

    /// How many of the events so far are archived.
    pub fn archived(&self) -> u64 {
        self.archives.events
    }

    /// How many of those were checked by their hashes only, for want of the folder.
    pub fn unchecked(&self) -> u64 {
        if self.archives.folder.is_some() { 0 } else { self.archived() }
    }

    /// The restores that the events so far declare.
    pub fn restores(&self) -> &[Restore] {
        &self.restores
    }

    pub(crate) fn with_master_key(self, master: MasterKey) -> Self {
        Self { master: Some(master), ..self }
    }

    pub fn head(&self) -> &Head {
        &self.head
    }

    pub fn checked(&self) -> u64 {
        self.frontier.size()
    }

    /// Checks the next page. It returns `false` once all is checked and sound.
    pub async fn step(&mut self) -> Result<bool, Failure> {
        self.check_checkpoint()?;
        let (after, size) = (self.checked(), self.head.size());
        let read = |after, up_to| Page::read(self.database.clone(), after, up_to);
        let Some(Page { leaves, claims, mut first_uses, fault }) = self.pages.next(self.pages_ahead, read).await?
        else {
            return self.finish().await.map(|()| false);
        };
        let up_to = size.min(after + PAGE);

        let mut sound = after;
        let walked = leaves.iter().try_for_each(|leaf| self.walk(leaf).map(|()| sound += 1));
        // Only what rows before any bad one ask for is checked, so a fault that it shows comes first.
        first_uses.retain(|_, first_use| first_use.position <= sound);
        self.has_expired_keys |= keys::check(&self.database, self.master.as_ref(), &first_uses).await?;
        for (position, claim) in claims.into_iter().take_while(|(position, _)| *position <= sound) {
            match claim {
                Claim::Archived(by) => {
                    self.archives.check_stub(&self.database, self.master.as_ref(), &self.head, position, by).await?
                }
                Claim::Event(body) => self.check_event(&body).await?,
            }
        }
        walked.and(fault.map_or(Ok(()), Err))?;
        if self.checked() < up_to {
            let next = Sql::new("SELECT position FROM events WHERE position > ? ORDER BY position LIMIT 1");
            let last = self.database.count(next.bind(up_to)).await?.checked_sub(1).map_or(size, |last| last.min(size));
            return Err(Failure::within(self.checked() + 1..=last, "the event is missing"));
        }
        Ok(true)
    }

    /// Goes on after a fault that `step` has found. It cannot if the fault is in no event, or hashes are lost with it.
    pub async fn pass_over(&mut self, fault: &Fault) -> Result<bool, Error> {
        let size = self.head.size();
        let last = fault.positions.as_ref().map(|range| *range.end()).filter(|last| *last <= size);
        let Some(last) = last else { return Ok(false) };
        let Some(frontier) = self.database.frontier_at(last).await? else { return Ok(false) };
        (self.frontier, self.time, self.pages) = (frontier, None, ReadAhead::new(last, size, PAGE));
        Ok(true)
    }

    /// Checks all that is left, and returns the state that was verified.
    pub async fn run(mut self) -> Result<Checkpoint, Failure> {
        while self.step().await? {}
        Ok(self.head.checkpoint())
    }

    /// Whoever edits a body may mend its own hash. Then the lowest subtree that differs says roughly where.
    fn walk(&mut self, leaf: &Leaf) -> Result<(), Failure> {
        let computed = self.frontier.push(leaf.hash);
        let position = self.frontier.size();
        if computed != leaf.hashes {
            return Err(
                match computed.chunks(32).zip(leaf.hashes.chunks(32)).position(|(ours, theirs)| ours != theirs) {
                    None => Failure::at(position, "the hashes column has the wrong length"),
                    Some(0) => Failure::at(position, "the event's body does not match its hash"),
                    Some(level) => {
                        Failure::within(position - (1 << level) + 1..=position, "the events do not match their hash")
                    }
                },
            );
        }
        if self.time.replace(leaf.time).is_some_and(|before| before > leaf.time && !leaf.corrects_clock) {
            return Err(Failure::at(position, "the event is older than the one before it"));
        }
        self.check_checkpoint()
    }

    async fn check_event(&mut self, body: &Body) -> Result<(), Failure> {
        fn member<T: serde::de::DeserializeOwned>(body: &Body, name: &str) -> Result<T, Failure> {
            let data = serde_json::from_str::<serde_json::Value>(body.data.get()).ok();
            let value = data.and_then(|data| T::deserialize(data.get(name)?).ok());
            value.ok_or_else(|| Failure::at(body.position, "the event's data cannot be read"))
        }
        let Body { position, time, .. } = *body;
        match body.kind.as_str() {
            ERASURE => keys::check_erasure(&self.database, body).await,
            EXPIRED => keys::check_expiry(&self.database, body).await,
            ARCHIVED => {
                self.archives
                    .check_listing(&self.database, self.master.as_ref(), position, &member(body, "archive")?)
                    .await
            }
            _ => {
                self.restores.push(Restore { position, time, abandoned: member(body, "abandoned")? });
                Ok(())
            }
        }
    }

    fn check_checkpoint(&self) -> Result<(), Failure> {
        match self.anchors.checkpoint {
            Some(Checkpoint { size, root }) if size == self.checked() && root != self.frontier.root() => {
                Err(Failure::within(1..=size, "the events are not the ones that the checkpoint vouches for"))
            }
            _ => Ok(()),
        }
    }

    async fn finish(&self) -> Result<(), Failure> {
        let (size, vouched) = (self.head.size(), self.anchors.checkpoint.map_or(0, |checkpoint| checkpoint.size));
        if vouched > size {
            return Err(Failure::within(size + 1..=vouched, "the log ends before the checkpoint, so it was cut short"));
        }
        if self.head.check(&self.head.key).is_err() {
            let problem = "the head is not signed by the log's key, so nothing vouches for the events";
            return Err(Failure::within(vouched + 1..=size, problem));
        }
        let mut first = 1;
        let pairs = self.frontier.subtrees().iter().zip(self.head.frontier.subtrees());
        for (subtree, (ours, signed)) in merkle::subtrees(&(0..size)).into_iter().zip(pairs) {
            if ours != signed {
                let first = if vouched < subtree.position { first.max(vouched + 1) } else { first };
                return Err(Failure::within(first..=subtree.position, "the events do not match the signed head"));
            }
            first = subtree.position + 1;
        }
        if self.time.is_some_and(|time| time != self.head.time) {
            return Err(Failure::at(size, "the last event's time is not that of the signed head"));
        }
        if self.has_expired_keys || self.archives.has_expired_keys {
            keys::check_expired(&self.database).await?;
        }
        // One statement, so that it sees a commit whole or not at all.
        let beyond =
            "SELECT position FROM events WHERE position > (SELECT max(size) FROM head) ORDER BY position LIMIT 1";
        match self.database.count(Sql::new(beyond)).await? {
            0 => keys::check_roots(&self.database, self.master.as_ref()).await,
            position => Err(Failure::at(position, "an event was inserted behind the signed head")),
        }
    }
}
