//! The archive as the log sees it: which events are in it, and how a read gets them back.

use std::{collections::BTreeSet, sync::Arc};

use quick_cache::sync::Cache;
use serde::{Deserialize, Serialize};

use super::{
    Database, Log, Stored,
    sql::{Engine, Sql, Value},
};
use crate::{
    Error, Stream, Time,
    archive::{ARCHIVED, Contents, Folder, Manifest},
    system,
};

const CACHED_FILES: usize = 16;
const MANIFESTS_AT_ONCE: u64 = 100;

/// What a process does with the archive's files.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ArchiveUse {
    /// An event that is asked for by position is fetched if its file is there. No stream and no search has it.
    Lookup,
    /// Everything is as if nothing had been archived. For a process that makes no decision.
    Loaded,
}

pub(super) struct Attached {
    folder: Folder,
    usage: ArchiveUse,
    /// By the position of the event that lists the file.
    files: Cache<u64, Arc<Contents>>,
}

/// The times of the oldest and the newest event in any archive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Span {
    pub from: Time,
    pub until: Time,
}

#[derive(Deserialize)]
struct Data {
    archive: Manifest,
    span: Span,
}

impl Stored {
    fn archive_data(&self) -> Result<Data, Error> {
        match self.parse()? {
            body if body.kind == ARCHIVED => Ok(serde_json::from_str(body.data.get())?),
            _ => Err(Error::Tampered(format!("event {} lists no archive", self.position))),
        }
    }

    /// What this event, a `StreamsArchived`, says about its file.
    pub fn manifest(&self) -> Result<Manifest, Error> {
        Ok(self.archive_data()?.archive)
    }
}

/// Leaves only the hashes and the small columns of the events that the event at `position` lists.
pub(super) fn strip(engine: Engine, position: u64, manifest: &Manifest) -> Vec<Sql> {
    let listed = |statement: Sql, end: &str| {
        let statement = statement.push(" WHERE position IN (SELECT value FROM ?*)").push(end);
        statement.bind(Value::counts(manifest.each_position()))
    };
    let mut statements =
        vec![listed(Sql::new("DELETE FROM snapshots WHERE stream IN (SELECT stream FROM events"), ")")];
    match engine {
        Engine::Postgres => {
            let update = r#"UPDATE events SET time = substring(body FROM '"time":"([^"]+)"'),
                            body = NULL, sealed = NULL, archive = ?"#;
            statements.push(listed(Sql::new(update).bind(position), ""));
        }
        // SQLite frees a page when rows are deleted, and not when they shrink.
        Engine::Sqlite => statements.extend([
            Sql::new("CREATE TEMP TABLE IF NOT EXISTS stubs (position, stream, revision, id, type, hashes, time)"),
            listed(
                Sql::new(
                    "INSERT INTO stubs SELECT position, stream, revision, id, type, hashes, body ->> 'time' FROM events",
                ),
                "",
            ),
            Sql::new("DELETE FROM events WHERE position IN (SELECT position FROM stubs)"),
            Sql::new(
                "INSERT INTO events (position, stream, revision, id, type, hashes, time, archive) \
                 SELECT *, ? FROM stubs",
            )
            .bind(position),
            Sql::new("DELETE FROM stubs"),
        ]),
    }
    statements
}

impl Database {
    /// The rows of these streams as they are stored, in the order of their positions, after a position.
    pub async fn rows_of(&self, streams: &[Stream], after: u64, limit: u64) -> Result<Vec<Stored>, Error> {
        let sql = Sql::new(
            "position IN (SELECT position FROM events WHERE stream IN (SELECT value FROM ?*) AND position + 0 > ? \
             ORDER BY position + 0 LIMIT ?) ORDER BY position",
        );
        self.stored(sql.bind(Value::texts(streams.iter().map(Stream::as_str))).bind(after).bind(limit)).await
    }

    /// The streams that start with `after < position <= up_to` and are not archived, oldest first.
    pub async fn streams_begun(&self, after: u64, up_to: u64) -> Result<Vec<Stream>, Error> {
        let sql = Sql::new(
            "SELECT stream FROM events WHERE position > ? AND position <= ? AND revision + 0 = 0 AND archive IS NULL \
             ORDER BY position",
        );
        let rows = self.fetch(sql.bind(after).bind(up_to)).await?;
        rows.iter().map(|row| row.get::<&str>(0).map(Stream::from)).collect()
    }

    /// A stream's last event, as it is stored.
    pub async fn last_row(&self, stream: &Stream) -> Result<Option<Stored>, Error> {
        let sql = Sql::new("stream = ? ORDER BY revision DESC LIMIT 1");
        Ok(self.stored(sql.bind(stream.as_str())).await?.pop())
    }
}

impl Log {
    /// Only the first call counts.
    pub fn attach_archive(&self, folder: Folder, usage: ArchiveUse) {
        self.0.archive.get_or_init(|| Attached { folder, usage, files: Cache::new(CACHED_FILES) });
    }

    pub fn archive_folder(&self) -> Option<&Folder> {
        self.0.archive.get().map(|attached| &attached.folder)
    }

    pub fn has_loaded_archive(&self) -> bool {
        self.0.archive.get().is_some_and(|attached| attached.usage == ArchiveUse::Loaded)
    }

    /// The revision of the last `StreamsArchived` event and what all archives span, if there are any.
    pub async fn archived(&self) -> Result<Option<(u64, Span)>, Error> {
        let last = self.0.database.last_row(&system::archives()).await?;
        last.map(|row| Ok((row.revision, row.archive_data()?.span))).transpose()
    }

    /// Checks that the folder is the one that earlier files went to, and not what a missing mount has left.
    pub async fn check_may_archive_to(&self, folder: &Folder) -> Result<(), Error> {
        let newest = self.0.database.last_row(&system::archives()).await?.map(|row| row.manifest()).transpose()?;
        folder.check_continues(newest.as_ref()).await
    }

    pub async fn is_archived(&self, stream: &Stream) -> Result<bool, Error> {
        let sql = Sql::new("stream = ? AND revision = 0").bind(stream.as_str());
        Ok(self.0.database.stored(sql).await?.iter().any(Stored::is_archived))
    }

    /// Checks that the attached folder has a file for each `StreamsArchived` event. It does not read them.
    pub async fn check_archive_is_whole(&self) -> Result<(), Error> {
        let Some(folder) = self.archive_folder() else { return Ok(()) };
        let mut revision = 0;
        loop {
            let rows = self.read_stream(&system::archives(), revision, MANIFESTS_AT_ONCE).await?;
            if rows.is_empty() {
                return Ok(());
            }
            for row in rows {
                let path = folder.path(&row.manifest()?)?;
                if let Err(error) = tokio::fs::metadata(&path).await {
                    return Err(Error::Open(format!("the archive {} is missing: {error}", path.display())));
                }
                revision += 1;
            }
        }
    }

    /// Gives archived events their bodies back, as far as this process has their files.
    pub async fn fetch_archived(&self, mut rows: Vec<Stored>) -> Result<Vec<Stored>, Error> {
        let Some(attached) = self.0.archive.get() else { return Ok(rows) };
        let files: BTreeSet<u64> = rows.iter().filter(|row| row.is_archived()).filter_map(|row| row.archive).collect();
        for listed_at in files {
            if let Some(contents) = Box::pin(self.contents(attached, listed_at)).await? {
                let mut held = rows.iter_mut().filter(|row| row.is_archived() && row.archive == Some(listed_at));
                held.try_for_each(|row| contents.fill(row))?;
            }
        }
        Ok(rows)
    }

    async fn contents(&self, attached: &Attached, listed_at: u64) -> Result<Option<Arc<Contents>>, Error> {
        if let Some(contents) = attached.files.get(&listed_at) {
            return Ok(Some(contents));
        }
        let row = self.0.database.rows_at([listed_at]).await?.pop();
        let manifest = row.ok_or_else(|| Error::Tampered(format!("event {listed_at} is missing")))?.manifest()?;
        match attached.folder.read(&manifest).await?.map(Arc::new) {
            Some(contents) => {
                attached.files.insert(listed_at, contents.clone());
                Ok(Some(contents))
            }
            None if attached.usage == ArchiveUse::Lookup => Ok(None),
            None => Err(Error::Open(format!("the archive {} is missing", manifest.file))),
        }
    }
}
