//! Checks each row of a page of the `events` table against its own body. Pages need not wait for each other.

use std::collections::HashMap;

use super::{Failure, keys::Use};
use crate::{
    Digest, Error, Stream, Time,
    archive::{self, ARCHIVED},
    body::{Body, ERASURE},
    key_id::KeyId,
    merkle, sealing,
    store::{
        Database,
        rows::{Columns, Rows},
        run_blocking,
        sql::Sql,
    },
    system::{CORRECTED, EXPIRED, RESTORED},
};

/// Asks the stream index for a row and the one before it in its stream. That checks revisions with no memory of
/// streams, and checks that reading a stream finds all of it.
const NEIGHBOURS: &str = "(SELECT count(*) FROM events near WHERE near.stream = e.stream \
    AND near.revision BETWEEN e.revision - 1 AND e.revision AND near.position + 0 <= e.position)";

impl Columns<'_> {
    fn first_that_differs(&self, body: &Body) -> Option<&'static str> {
        let mut id = uuid::Uuid::encode_buffer();
        let same = [
            ("stream", self.stream == body.stream.as_str()),
            ("revision", self.revision == body.revision),
            ("id", self.id == body.id.0.hyphenated().encode_lower(&mut id)),
            ("type", self.kind == body.kind),
            ("archive", self.archive.is_none()),
            ("time", self.time.is_none()),
        ];
        same.into_iter().find_map(|(column, same)| (!same).then_some(column))
    }

    fn check_revision(&self, position: u64) -> Result<(), Failure> {
        match self.count == self.revision.min(1) + 1 {
            true => Ok(()),
            false => Err(Failure::at(position, "the event's revision does not follow the one before it in its stream")),
        }
    }
}

/// What the walk along the log needs of a row.
pub(super) struct Leaf {
    pub(super) hash: Digest,
    pub(super) hashes: Vec<u8>,
    pub(super) time: Time,
    pub(super) corrects_clock: bool,
}

/// What a row says of other rows.
pub(super) enum Claim {
    /// Its body was archived by the event at this position.
    Archived(u64),
    /// It destroys keys, archives events or declares a restore.
    Event(Box<Body>),
}

#[derive(Default)]
pub(super) struct Page {
    pub(super) leaves: Vec<Leaf>,
    pub(super) claims: Vec<(u64, Claim)>,
    pub(super) first_uses: HashMap<KeyId, Use>,
    /// What is wrong with the last row that was looked at. That row may have a leaf, whose fault would come first.
    pub(super) fault: Option<Failure>,
}

impl Page {
    /// Of the rows with `after < position <= up_to`, and one more if a position is there twice.
    pub(super) async fn read(database: Database, after: u64, up_to: u64) -> Result<Self, Error> {
        let condition = Sql::new("position > ? AND position <= ? ORDER BY position LIMIT ?");
        let rows = database.fetch_events(condition.bind(after).bind(up_to).bind(up_to - after + 1), NEIGHBOURS).await?;
        run_blocking(rows.len(), move || Self::examine(after, &rows)).await
    }

    fn examine(after: u64, rows: &Rows) -> Self {
        let mut page = Self { leaves: Vec::with_capacity(rows.len()), ..Self::default() };
        page.fault = (after + 1..).zip(rows.iter()).try_for_each(|(position, row)| page.check(position, row)).err();
        page
    }

    fn check(&mut self, position: u64, row: Result<Columns<'_>, Error>) -> Result<(), Failure> {
        let fault = |problem: &str| Failure::at(position, problem);
        let columns = row.map_err(|_| fault("a column holds a value of the wrong kind"))?;
        match columns.position {
            found if found > position => return Err(Failure::within(position..=found - 1, "the event is missing")),
            found if found < position => return Err(Failure::at(found, "two events have this position")),
            _ => {}
        }
        let Some(text) = columns.body else {
            self.take_stub(position, &columns).ok_or_else(|| fault("the event's body is missing"))?;
            return columns.check_revision(position);
        };
        let mut body = Body::parse(text).map_err(|_| fault("the event's body cannot be read"))?;
        if body.position != position {
            return Err(fault(&format!("the event here was written at position {}", body.position)));
        }
        let hash = merkle::leaf_hash(text.as_bytes());
        self.leaves.push(Leaf {
            hash,
            hashes: columns.hashes.to_vec(),
            time: body.time,
            corrects_clock: body.kind == CORRECTED,
        });
        if let Some(column) = columns.first_that_differs(&body) {
            return Err(fault(&format!("the {column} column does not match the event's body")));
        }
        columns.check_revision(position)?;
        let ciphertexts = sealing::ciphertexts(columns.sealed.unwrap_or_default())
            .filter(|found| found.len() == body.sealed.len())
            .ok_or_else(|| fault("the sealed column does not hold the parts that the body lists"))?;
        for (part, ciphertext) in std::mem::take(&mut body.sealed).into_iter().zip(ciphertexts) {
            if Digest::of(&[ciphertext]) != part.ciphertext_hash {
                return Err(fault(&format!("the sealed part {} was altered", part.name)));
            }
            let first_use = self.first_uses.entry(part.key.clone());
            first_use.or_insert_with(|| Use { position, event: body.id, part, ciphertext: ciphertext.to_vec() });
        }
        if [ERASURE, ARCHIVED, EXPIRED, RESTORED].contains(&body.kind.as_str()) {
            self.claims.push((position, Claim::Event(body.into())));
        }
        Ok(())
    }

    /// `None` unless the row has the shape that archiving leaves.
    fn take_stub(&mut self, position: u64, columns: &Columns<'_>) -> Option<()> {
        let listed_at = u64::try_from(columns.archive?).ok()?;
        let (hash, time) = (Digest(*columns.hashes.first_chunk()?), columns.time?.parse().ok()?);
        (columns.sealed.is_none() && archive::may_hold(&Stream::from(columns.stream))).then(|| {
            self.leaves.push(Leaf { hash, hashes: columns.hashes.to_vec(), time, corrects_clock: false });
            self.claims.push((position, Claim::Archived(listed_at)));
        })
    }
}
