//! Makes notices of withdrawal from the log, keeps them in a file before anyone is answered, and reads them back.

use std::{
    collections::HashMap,
    fs::File,
    io::{self, Write},
    os::unix::fs::{FileExt, OpenOptionsExt},
    path::{Path, PathBuf},
};

use base64::{Engine, engine::general_purpose::STANDARD};
use tokio::sync::Mutex;

use super::{Expected, Log, Prepared, Stored};
use crate::{
    Error, Event,
    withdrawal::{self, Notice, SealedPart},
};

/// How many positions one query looks through, and how many events it gives at most.
const WINDOW: u64 = 50_000;
const PAGE: u64 = 200;

/// Signed lines, for all the withdrawals up to a position.
pub struct Notices {
    pub lines: Vec<String>,
    pub up_to: u64,
}

pub(super) struct NoticeFile {
    path: PathBuf,
    /// The position up to which it is whole.
    kept: Mutex<u64>,
}

impl Prepared {
    /// What comes with a stream's first event replaces nothing.
    pub(super) fn withdraws(&self) -> bool {
        self.writes.iter().any(|write| {
            let considered = if write.expected == Expected::NoStream { 1 } else { usize::MAX };
            write.events.iter().take(considered).any(|event| event.new.event.description().withdraws)
        })
    }
}

fn append(path: &Path, lines: &[String]) -> io::Result<()> {
    let mut file = File::options().read(true).append(true).create(true).mode(0o600).open(path)?;
    let (length, mut last) = (file.metadata()?.len(), [b'\n']);
    if length > 0 {
        file.read_exact_at(&mut last, length - 1)?;
    }
    // A crash may have cut the last line short.
    let start = if last == [b'\n'] { "" } else { "\n" };
    file.write_all(format!("{start}{}\n", lines.join("\n")).as_bytes())?;
    file.sync_data()?;
    match path.parent() {
        Some(folder) if length == 0 => File::open(folder)?.sync_all(),
        _ => Ok(()),
    }
}

impl Log {
    /// From now on a withdrawal is answered only once it is in this file, which already has those up to a position.
    pub async fn keep_notices_in(&self, path: PathBuf, kept: u64) -> Result<(), Error> {
        self.0.notices.get_or_init(|| NoticeFile { path, kept: kept.into() });
        self.keep_notices().await
    }

    /// Brings the file level with all that this node has seen, whichever node wrote it.
    pub async fn keep_notices(&self) -> Result<(), Error> {
        let Some(file) = self.0.notices.get() else { return Ok(()) };
        let (goal, mut kept) = (self.head().size(), file.kept.lock().await);
        while *kept < goal {
            let (Notices { lines, up_to }, path) = (self.notices_after(*kept).await?, file.path.clone());
            if !lines.is_empty() {
                let appended = tokio::task::spawn_blocking(move || append(&path, &lines)).await;
                let unwritable = |error| Error::Open(format!("cannot write {}: {error}", file.path.display()));
                appended.map_err(io::Error::other).flatten().map_err(unwritable)?;
            }
            *kept = up_to;
        }
        Ok(())
    }

    /// The next notices, of which there are none only if no more follow.
    pub async fn notices_after(&self, position: u64) -> Result<Notices, Error> {
        let types: Vec<&str> = withdrawal::types().map(|description| description.name).collect();
        let (size, mut notices) = (self.head().size(), Notices { lines: Vec::new(), up_to: position });
        while notices.up_to < size && notices.lines.is_empty() {
            let end = size.min(notices.up_to + WINDOW);
            let rows = self.unproven_of_types(&types, notices.up_to, end, PAGE).await?;
            notices.up_to = rows.get(PAGE as usize - 1).map_or(end, |last| last.position);
            let rows = self.without_beginnings(self.sound_among(rows).await?).await?;
            let restores = if rows.is_empty() { Vec::new() } else { self.restores().await? };
            for row in rows {
                let earlier = restores.iter().filter(|restore| restore.position < row.position).count();
                if let Some(notice) = Notice::of(&row, earlier as u64)? {
                    notices.lines.push(notice.sign(self.key())?);
                }
            }
        }
        Ok(notices)
    }

    /// A forged row must not be signed, nor hold up the notices after it. Verification raises the alarm over it.
    async fn sound_among(&self, rows: Vec<Stored>) -> Result<Vec<Stored>, Error> {
        match self.proven(rows.clone()).await {
            Err(Error::Tampered(_)) => {}
            proven => return proven,
        }
        let mut sound = Vec::new();
        for row in rows {
            match self.proven(vec![row]).await {
                Err(error @ Error::Tampered(_)) => tracing::error!(%error, "a withdrawal gets no notice"),
                proven => sound.extend(proven?),
            }
        }
        Ok(sound)
    }

    /// Leaves out what was committed together with its stream's first event, such as a new account's password.
    async fn without_beginnings(&self, mut rows: Vec<Stored>) -> Result<Vec<Stored>, Error> {
        let may_begin = |row: &Stored| row.revision > 0 && row.stream != withdrawal::erased_names();
        let start_of = |row: &Stored| row.position.checked_sub(row.revision).filter(|_| may_begin(row));
        let starts: Vec<u64> = rows.iter().filter_map(start_of).collect();
        if starts.is_empty() {
            return Ok(rows);
        }
        let mut firsts = self.0.database.rows_at(starts).await?;
        firsts.retain(|first| first.revision == 0 && first.body.is_some());
        let commit_of = |row: &Stored| row.parse().ok().map(|body| (body.stream, body.time, body.correlation_id));
        let firsts = self.sound_among(firsts).await?;
        let firsts: HashMap<u64, _> = firsts.iter().filter_map(|it| Some((it.position, commit_of(it)?))).collect();
        rows.retain(|row| {
            start_of(row).and_then(|at| firsts.get(&at)).is_none_or(|it| commit_of(row).as_ref() != Some(it))
        });
        Ok(rows)
    }

    /// A notice's event, with those of its parts whose keys this log has.
    pub async fn event_of(&self, notice: &Notice) -> Result<Event, Error> {
        let keys = self.0.keyring.find(&notice.sealed.iter().map(|it| &it.part.key).collect::<Vec<_>>()).await?;
        let open = |SealedPart { part, ciphertext }: &SealedPart| {
            let cipher = keys.get(&part.key)?.as_ref()?;
            Some((part.name.clone(), part.open(notice.id, cipher, &STANDARD.decode(ciphertext).ok()?)?))
        };
        let parts: HashMap<String, _> = notice.sealed.iter().filter_map(open).collect();
        Event::decode(notice.stream.category(), &notice.kind, notice.data.get(), |name| Some(parts.get(name)?.json()))
    }
}
