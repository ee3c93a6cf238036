//! Reads rows of the log.

use std::ops::Range;

use super::{
    Database, Log,
    rows::Columns,
    run_blocking,
    sql::{Sql, Value},
};
use crate::{Category, Digest, Error, Stream, Time, archive, body::Body, head::Head, merkle, sealing};

/// A row of the `events` table, unchecked.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stored {
    pub position: u64,
    pub stream: Stream,
    pub revision: u64,
    pub id: String,
    pub kind: String,
    pub body: Option<String>,
    pub sealed: Option<Vec<u8>>,
    pub hashes: Vec<u8>,
    /// For an archived event, the position of the event that lists it.
    pub archive: Option<u64>,
    /// For an archived event, its time.
    time: Option<String>,
    /// The latest that it can have happened, if the clock has been corrected since.
    pub(super) not_after: Option<Time>,
}

impl Stored {
    pub(super) fn new(row: Columns<'_>) -> Self {
        Self {
            position: row.position,
            stream: row.stream.into(),
            revision: row.revision,
            id: row.id.into(),
            kind: row.kind.into(),
            body: row.body.map(String::from),
            sealed: row.sealed.map(Vec::from),
            hashes: row.hashes.into(),
            archive: row.archive.and_then(|position| position.try_into().ok()),
            time: row.time.map(String::from),
            not_after: None,
        }
    }

    pub(super) fn tampered(&self, how: &str) -> Error {
        Error::Tampered(format!("event {} {how}", self.position))
    }

    /// Whether its body is in an archive file, and not here.
    pub fn is_archived(&self) -> bool {
        self.body.is_none() && self.archive.is_some() && archive::may_hold(&self.stream)
    }

    pub fn text(&self) -> Result<&str, Error> {
        self.body.as_deref().ok_or_else(|| match self.is_archived() {
            true => {
                Error::Open(format!("event {} is archived, and --archive-dir does not have its file", self.position))
            }
            false => self.tampered("has no body"),
        })
    }

    pub fn time(&self) -> Result<Time, Error> {
        match self.time.as_ref().filter(|_| self.is_archived()) {
            Some(text) => text.parse().map(|time| self.corrected(time)).map_err(|_| self.tampered("has no time")),
            None => Ok(self.parse()?.time),
        }
    }

    fn corrected(&self, time: Time) -> Time {
        self.not_after.map_or(time, |latest| time.min(latest))
    }

    /// The hash of its body or, if that is archived, the one that was kept.
    pub fn leaf(&self) -> Result<Digest, Error> {
        match self.hashes.first_chunk().filter(|_| self.is_archived()) {
            Some(kept) => Ok(Digest(*kept)),
            None => Ok(merkle::leaf_hash(self.text()?.as_bytes())),
        }
    }

    /// Checks the columns against the body, so that an edit is never carried into an archive.
    pub(crate) fn check(&self) -> Result<(), Error> {
        let body = self.parse()?;
        let ciphertexts = sealing::ciphertexts(self.sealed.as_deref().unwrap_or_default()).unwrap_or_default();
        let is_sound = self.hashes.starts_with(&self.leaf()?.0)
            && (&self.id, &self.kind) == (&body.id.to_string(), &body.kind)
            && ciphertexts.into_iter().map(|it| Digest::of(&[it])).eq(body.sealed.iter().map(|it| it.ciphertext_hash));
        if is_sound { Ok(()) } else { Err(self.tampered("was altered")) }
    }

    /// Parses the body, and checks that the row is where the body says it is.
    pub fn parse(&self) -> Result<Body, Error> {
        let body = Body::parse(self.text()?)?;
        match (body.position, &body.stream, body.revision) == (self.position, &self.stream, self.revision) {
            true => Ok(Body { time: self.corrected(body.time), ..body }),
            false => Err(self.tampered("is not at the position, stream or revision that its body names")),
        }
    }
}

/// The rows must follow each other from the start of a range of revisions, at least to its end.
fn check_revisions(stream: &Stream, least: Range<u64>, rows: &[Stored]) -> Result<(), Error> {
    let gap = (least.start..).zip(rows).find(|(revision, row)| row.revision != *revision).map(|(revision, _)| revision);
    match gap.or(Some(least.start + rows.len() as u64).filter(|next| least.contains(next))) {
        Some(revision) => Err(Error::Tampered(format!("revision {revision} of {stream} is missing"))),
        None => Ok(()),
    }
}

impl Database {
    pub async fn head(&self) -> Result<Head, Error> {
        Head::from_rows(self.fetch(Head::select()).await?)
    }

    /// Up to `limit` rows with `after < position <= up_to`. It needs no key.
    pub async fn rows(&self, after: u64, up_to: u64, limit: u64) -> Result<Vec<Stored>, Error> {
        let sql = Sql::new("position > ? AND position <= ? ORDER BY position LIMIT ?");
        self.stored(sql.bind(after).bind(up_to).bind(limit)).await
    }

    /// The rows at these positions, oldest first.
    pub(crate) async fn rows_at(&self, positions: impl IntoIterator<Item = u64>) -> Result<Vec<Stored>, Error> {
        let sql = Sql::new("position IN (SELECT value FROM ?*) ORDER BY position");
        self.stored(sql.bind(Value::counts(positions))).await
    }

    /// `condition` is all that follows `WHERE`.
    pub(super) async fn stored(&self, condition: Sql) -> Result<Vec<Stored>, Error> {
        let rows = self.fetch_events(condition, "0").await?;
        run_blocking(rows.len(), move || rows.iter().map(|row| row.map(Stored::new)).collect()).await?
    }
}

impl Log {
    /// Up to `limit` events of `$all` after a position. A gap is an error: nothing that follows the log may skip.
    /// An archived event has no body, unless this process has its file.
    pub async fn read_all(&self, after: u64, limit: u64) -> Result<Vec<Stored>, Error> {
        let up_to = self.readable().min(after.saturating_add(limit));
        if up_to <= after {
            return Ok(Vec::new());
        }
        let rows = self.0.database.rows(after, up_to, limit).await?;
        match rows.len() as u64 == up_to - after {
            true => self.fetch_archived(self.redate(rows)).await,
            false => Err(Error::Tampered(format!("an event between {} and {up_to} is missing", after + 1))),
        }
    }

    /// The same, each proved to be in the log.
    pub async fn read_proven(&self, after: u64, limit: u64) -> Result<Vec<Stored>, Error> {
        self.proven(self.read_all(after, limit).await?).await
    }

    /// Up to `limit` events of these types with `after < position <= up_to`. No other body is fetched, and
    /// archived events are left out.
    pub async fn read_types(&self, types: &[&str], after: u64, up_to: u64, limit: u64) -> Result<Vec<Stored>, Error> {
        self.proven(self.unproven_of_types(types, after, up_to, limit).await?).await
    }

    pub(super) async fn unproven_of_types(
        &self,
        types: &[&str],
        after: u64,
        up_to: u64,
        limit: u64,
    ) -> Result<Vec<Stored>, Error> {
        let up_to = up_to.min(self.readable());
        if self.has_none_of(types, after, up_to) {
            return Ok(Vec::new());
        }
        let sql = Sql::new(
            "position > ? AND position <= ? AND type IN (SELECT value FROM ?*) AND archive IS NULL \
                   ORDER BY position LIMIT ?",
        );
        let sql = sql.bind(after).bind(up_to).bind(Value::texts(types.iter().copied()));
        self.0.database.stored(sql.bind(limit)).await
    }

    /// Up to `limit` events of a stream, from a revision on, each proved to be in the log. None of a guarded stream's
    /// can be hidden. An archived stream gives none, so no decision is made on a part of one. Its revisions stay
    /// taken, so it cannot be started again either.
    pub async fn read_stream(&self, stream: &Stream, from: u64, limit: u64) -> Result<Vec<Stored>, Error> {
        let length = self.least_lengths(std::slice::from_ref(stream)).await?.remove(stream).unwrap_or_default();
        let sql = Sql::new("stream = ? AND revision >= ? AND position + 0 <= ? ORDER BY revision LIMIT ?");
        let rows =
            self.0.database.stored(sql.bind(stream.as_str()).bind(from).bind(self.readable()).bind(limit)).await?;
        check_revisions(stream, from..length.min(from.saturating_add(limit)), &rows)?;
        match rows.iter().any(Stored::is_archived) {
            false => self.proven(rows).await,
            true if self.has_loaded_archive() => self.proven(self.fetch_archived(rows).await?).await,
            true => Ok(Vec::new()),
        }
    }

    /// How many events of a stream can be read, archived or not.
    pub async fn stream_length(&self, stream: &Stream) -> Result<u64, Error> {
        let sql = Sql::new("SELECT revision + 1 FROM events WHERE stream = ? AND position + 0 <= ? ");
        let sql = sql.push("ORDER BY revision DESC LIMIT 1").bind(stream.as_str()).bind(self.readable());
        self.0.database.count(sql).await
    }

    /// Up to `limit` events from the start of each of these streams, oldest first. Unlike `read_stream`, it gives an
    /// archived event without its body.
    pub async fn read_beginnings(&self, streams: &[Stream], limit: u64) -> Result<Vec<Stored>, Error> {
        if streams.is_empty() {
            return Ok(Vec::new());
        }
        let mut lengths = self.least_lengths(streams).await?;
        let sql = Sql::new("stream IN (SELECT value FROM ?*) AND revision < ? AND position + 0 <= ?");
        let sql = sql.bind(Value::texts(streams.iter().map(Stream::as_str))).bind(limit).bind(self.readable());
        let mut rows = self.0.database.stored(sql.push(" ORDER BY stream, revision")).await?;
        for own in rows.chunk_by(|one, other| one.stream == other.stream) {
            check_revisions(&own[0].stream, 0..lengths.remove(&own[0].stream).unwrap_or_default().min(limit), own)?;
        }
        lengths.iter().try_for_each(|(stream, length)| check_revisions(stream, 0..limit.min(*length), &[]))?;
        rows.sort_unstable_by_key(|row| row.position);
        self.proven(rows).await
    }

    /// The events at these positions, oldest first.
    pub async fn read_positions(&self, positions: &[u64]) -> Result<Vec<Stored>, Error> {
        let readable = self.readable();
        let wanted: Vec<u64> = positions.iter().copied().filter(|position| *position <= readable).collect();
        self.fetch_archived(self.redate(self.0.database.rows_at(wanted).await?)).await
    }

    /// Up to `limit` streams of a category, in the order of their names.
    pub async fn streams<C: Category>(&self, after: Option<&Stream>, limit: u64) -> Result<Vec<Stream>, Error> {
        let start = after.cloned().unwrap_or_else(|| Stream::of::<C>(""));
        let sql = Sql::new("SELECT stream FROM events WHERE stream < ? AND revision = 0");
        self.page_of_streams(sql.bind(format!("{}.", C::NAME)), Some(&start), limit).await
    }

    pub(super) async fn page_of_streams(
        &self,
        select: Sql,
        after: Option<&Stream>,
        limit: u64,
    ) -> Result<Vec<Stream>, Error> {
        let sql = select.maybe(" AND stream > ?", after.map(Stream::as_str)).push(" ORDER BY stream LIMIT ?");
        let rows = self.0.database.fetch(sql.bind(limit)).await?;
        rows.iter().map(|row| row.get::<&str>(0).map(Stream::from)).collect()
    }

    /// How many events happened at or before `time`. Time never runs backwards along the log, so this bisects.
    pub async fn position_at(&self, time: Time) -> Result<u64, Error> {
        let head = self.head();
        if let Some(position) = (time >= head.time).then(|| head.size()).or_else(|| self.0.positions.get(&time)) {
            return Ok(position);
        }
        let (mut low, mut high) = (0, head.size());
        while low < high {
            let middle = low + (high - low) / 2;
            match self.redate(self.0.database.rows(middle, middle + 1, 1).await?).first() {
                Some(row) if row.time()? <= time => low = middle + 1,
                Some(_) => high = middle,
                None => return Err(Error::Tampered(format!("event {} is missing", middle + 1))),
            }
        }
        self.0.positions.insert(time, low);
        Ok(low)
    }
}
