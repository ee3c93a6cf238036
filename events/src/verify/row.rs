//! Checks one row of the `events` table against its body, and against the rows before it.

use std::collections::HashMap;

use super::{Failure, keys::Use};
use crate::{
    Digest, Error, Stream, Time,
    body::{Body, ERASURE},
    key_id::KeyId,
    merkle::{self, Frontier},
    sealing,
    store::sql::{Row, Sql},
};

/// The rows with `after < position <= up_to`, and one more if a position is there twice.
///
/// The last column asks the stream index for the row and the one before it in its stream. That checks revisions
/// with no memory of streams, and checks that reading a stream finds all of it.
pub(super) fn select(after: u64, up_to: u64) -> Sql {
    let sql = Sql::new(
        "SELECT position, stream, revision, id, type, body, sealed, hashes, \
         (SELECT count(*) FROM events near WHERE near.stream = e.stream \
          AND near.revision BETWEEN e.revision - 1 AND e.revision AND near.position + 0 <= e.position) \
         FROM events e WHERE position > ? AND position <= ? ORDER BY position LIMIT ?",
    );
    sql.bind(after).bind(up_to).bind(up_to - after + 1)
}

struct Columns<'r> {
    stream: &'r str,
    revision: u64,
    id: &'r str,
    kind: &'r str,
    body: Option<&'r str>,
    sealed: Option<&'r [u8]>,
    hashes: &'r [u8],
    neighbours: u64,
}

impl<'r> Columns<'r> {
    fn of(row: &'r Row) -> Result<Self, Error> {
        Ok(Self {
            stream: row.get(1)?,
            revision: row.count(2)?,
            id: row.get(3)?,
            kind: row.get(4)?,
            body: row.get(5)?,
            sealed: row.get(6)?,
            hashes: row.get(7)?,
            neighbours: row.count(8)?,
        })
    }

    fn first_that_differs(&self, body: &Body) -> Option<&'static str> {
        let mut id = uuid::Uuid::encode_buffer();
        let same = [
            ("stream", self.stream == body.stream.as_str()),
            ("revision", self.revision == body.revision),
            ("id", self.id == body.id.0.hyphenated().encode_lower(&mut id)),
            ("type", self.kind == body.kind),
        ];
        same.into_iter().find_map(|(column, same)| (!same).then_some(column))
    }
}

/// All that is remembered of the rows so far.
#[derive(Default)]
pub(super) struct Walk {
    pub(super) frontier: Frontier,
    pub(super) time: Option<Time>,
}

/// What the rows of one page ask of the key table.
#[derive(Default)]
pub(super) struct Needs<'r> {
    pub(super) first_uses: HashMap<KeyId, Use<'r>>,
    pub(super) erasures: Vec<(u64, Stream)>,
}

impl Walk {
    pub(super) fn check<'r>(&mut self, row: &'r Row, needs: &mut Needs<'r>) -> Result<(), Failure> {
        let position = self.frontier.size() + 1;
        let fault = |problem: &str| Failure::at(position, problem);
        match row.count(0).map_err(|_| fault("its position is not a number"))? {
            found if found > position => return Err(Failure::within(position..=found - 1, "the event is missing")),
            found if found < position => return Err(Failure::at(found, "two events have this position")),
            _ => {}
        }
        let columns = Columns::of(row).map_err(|_| fault("a column holds a value of the wrong kind"))?;
        let text = columns.body.ok_or_else(|| fault("the event's body is missing"))?;
        let body = Body::parse(text).map_err(|_| fault("the event's body cannot be read"))?;
        if body.position != position {
            return Err(fault(&format!("the event here was written at position {}", body.position)));
        }
        self.check_hashes(text, columns.hashes)?;
        if let Some(column) = columns.first_that_differs(&body) {
            return Err(fault(&format!("the {column} column does not match the event's body")));
        }
        if columns.neighbours != body.revision.min(1) + 1 {
            return Err(fault("the event's revision does not follow the one before it in its stream"));
        }
        if self.time.replace(body.time).is_some_and(|before| before > body.time) {
            return Err(fault("the event is older than the one before it"));
        }
        let ciphertexts = sealing::ciphertexts(columns.sealed.unwrap_or_default())
            .filter(|found| found.len() == body.sealed.len())
            .ok_or_else(|| fault("the sealed column does not hold the parts that the body lists"))?;
        for (part, ciphertext) in body.sealed.into_iter().zip(ciphertexts) {
            if Digest::of(&[ciphertext]) != part.ciphertext_hash {
                return Err(fault(&format!("the sealed part {} was altered", part.name)));
            }
            needs.first_uses.entry(part.key.clone()).or_insert(Use { position, event: body.id, part, ciphertext });
        }
        if body.kind == ERASURE {
            needs.erasures.push((position, body.stream));
        }
        Ok(())
    }

    /// Whoever edits a body may mend its own hash. Then the lowest subtree that differs says roughly where.
    fn check_hashes(&mut self, body: &str, stored: &[u8]) -> Result<(), Failure> {
        let computed = self.frontier.push(merkle::leaf_hash(body.as_bytes()));
        let position = self.frontier.size();
        if computed == stored {
            return Ok(());
        }
        Err(match computed.chunks(32).zip(stored.chunks(32)).position(|(ours, theirs)| ours != theirs) {
            None => Failure::at(position, "the hashes column has the wrong length"),
            Some(0) => Failure::at(position, "the event's body does not match its hash"),
            Some(level) => {
                Failure::within(position - (1 << level) + 1..=position, "the events do not match their hash")
            }
        })
    }
}
