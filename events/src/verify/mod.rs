//! Verifies a whole store, page by page, with no secret and beside a running server.

mod fault;
mod keys;
mod row;

use tokio::task::JoinHandle;

pub use fault::{Failure, Fault};

use self::row::{Needs, Walk};
use crate::{
    Error,
    checkpoint::{Checkpoint, VerifierKey},
    head::Head,
    merkle,
    store::{
        Database, MasterKey,
        sql::{Row, Sql},
    },
};

const PAGE: u64 = 1000;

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
    walk: Walk,
    /// The next page, which is read while this one is checked.
    ahead: Option<JoinHandle<Result<Vec<Row>, Error>>>,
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
        Ok(Self { database: database.clone(), anchors, master: None, head, walk: Walk::default(), ahead: None })
    }

    pub(crate) fn with_master_key(self, master: MasterKey) -> Self {
        Self { master: Some(master), ..self }
    }

    pub fn head(&self) -> &Head {
        &self.head
    }

    pub fn checked(&self) -> u64 {
        self.walk.frontier.size()
    }

    /// Checks the next page. It returns `false` once all is checked and sound.
    pub async fn step(&mut self) -> Result<bool, Failure> {
        self.check_checkpoint()?;
        let (after, size) = (self.checked(), self.head.size());
        if after == size {
            return self.finish().await.map(|()| false);
        }
        let up_to = size.min(after + PAGE);
        let page = self.ahead.take().unwrap_or_else(|| self.read(after));
        let rows = page.await.map_err(|error| Error::Open(error.to_string()))??;
        self.ahead = (up_to < size).then(|| self.read(up_to));

        let mut needs = Needs::default();
        let walked = rows.iter().try_for_each(|row| {
            self.walk.check(row, &mut needs)?;
            self.check_checkpoint()
        });
        // The keys are those of rows before any bad one, so a fault of theirs comes first.
        keys::check(&self.database, self.master.as_ref(), needs).await?;
        walked?;
        if self.checked() < up_to {
            let next = Sql::new("SELECT position FROM events WHERE position > ? ORDER BY position LIMIT 1");
            let last = self.database.count(next.bind(up_to)).await?.checked_sub(1).map_or(size, |last| last.min(size));
            return Err(Failure::within(self.checked() + 1..=last, "the event is missing"));
        }
        Ok(true)
    }

    /// Checks all that is left, and returns the state that was verified.
    pub async fn run(mut self) -> Result<Checkpoint, Failure> {
        while self.step().await? {}
        Ok(self.head.checkpoint())
    }

    fn read(&self, after: u64) -> JoinHandle<Result<Vec<Row>, Error>> {
        let (database, sql) = (self.database.clone(), row::select(after, self.head.size().min(after + PAGE)));
        tokio::spawn(async move { database.fetch(sql).await })
    }

    fn check_checkpoint(&self) -> Result<(), Failure> {
        match self.anchors.checkpoint {
            Some(Checkpoint { size, root }) if size == self.checked() && root != self.walk.frontier.root() => {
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
        let pairs = self.walk.frontier.subtrees().iter().zip(self.head.frontier.subtrees());
        for (subtree, (ours, signed)) in merkle::subtrees(&(0..size)).into_iter().zip(pairs) {
            if ours != signed {
                let first = if vouched < subtree.position { first.max(vouched + 1) } else { first };
                return Err(Failure::within(first..=subtree.position, "the events do not match the signed head"));
            }
            first = subtree.position + 1;
        }
        if self.walk.time.is_some_and(|time| time != self.head.time) {
            return Err(Failure::at(size, "the last event's time is not that of the signed head"));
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
