//! Archive files: the bodies and ciphertexts of old events, as gzipped JSON Lines.

use std::{
    collections::HashMap,
    fs::{self, File},
    io::{self, BufRead, BufReader, Read, Write},
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
    sync::Arc,
};

use base64::{Engine, engine::general_purpose::STANDARD};
use flate2::{Compression, read::GzDecoder, write::GzEncoder};
use serde::{Deserialize, Serialize};

use crate::{
    Category, Digest, Error, Stream, attempt::AttemptEvent, audit::AuditEvent, clock, grant::GrantEvent, merkle,
    random, session::SessionEvent, store::Stored, usage::UsageEvent,
};

/// The type of the event whose commit takes bodies out of the log.
pub const ARCHIVED: &str = crate::EventKind::StreamsArchived.name();
/// Several times what a writer puts in one file.
const MAX_FILE_BYTES: u64 = 256 << 20;

/// Nothing is allowed because a stream of these is absent. That is not so for users, clients or administrators.
pub fn may_hold(stream: &Stream) -> bool {
    [GrantEvent::NAME, UsageEvent::NAME, SessionEvent::NAME, AttemptEvent::NAME, AuditEvent::NAME]
        .contains(&stream.category())
}

/// What a `StreamsArchived` event says about its file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Manifest {
    pub file: String,
    /// SHA-256 of the file.
    pub digest: Digest,
    /// The first and the last position of each run of events, in order.
    pub positions: Vec<[u64; 2]>,
    /// The hash of the columns that stay in the table, so that they can be checked without the file.
    pub columns: Digest,
}

impl Manifest {
    pub fn each_position(&self) -> impl Iterator<Item = u64> {
        self.positions.iter().flat_map(|&[first, last]| first..=last)
    }

    pub fn events(&self) -> u64 {
        self.positions
            .iter()
            .map(|[first, last]| last.saturating_sub(*first))
            .fold(0, u64::saturating_add)
            .saturating_add(self.positions.len() as u64)
    }

    pub(crate) fn lists(&self, position: u64) -> bool {
        let run = self.positions.partition_point(|[_, last]| *last < position);
        self.positions.get(run).is_some_and(|[first, _]| *first <= position)
    }
}

pub(crate) fn hash_of_columns(rows: &[Stored]) -> Result<Digest, Error> {
    let mut text = String::new();
    for row in rows {
        let Stored { position, stream, revision, id, kind, .. } = row;
        text += &format!("{position} {stream} {revision} {id} {kind} {}\n", clock::format(row.time()?));
    }
    Ok(Digest::of(&[text.as_bytes()]))
}

#[derive(Serialize, Deserialize)]
struct Line {
    position: u64,
    body: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    sealed: Option<String>,
}

/// The events of one file, by position.
pub(crate) struct Contents(HashMap<u64, Line>);

impl Contents {
    /// Gives a row its body and its ciphertexts back, if the body is the leaf that the tree holds.
    pub(crate) fn fill(&self, row: &mut Stored) -> Result<(), Error> {
        let differs = || Error::Tampered(format!("its archive does not hold event {}", row.position));
        let line = self.0.get(&row.position).ok_or_else(differs)?;
        if !row.hashes.starts_with(&merkle::leaf_hash(line.body.as_bytes()).0) {
            return Err(differs());
        }
        row.sealed = line.sealed.as_ref().map(|text| STANDARD.decode(text)).transpose().map_err(|_| differs())?;
        row.body = Some(line.body.clone());
        Ok(())
    }
}

/// A folder of archive files.
#[derive(Clone, Debug)]
pub struct Folder(Arc<Path>);

impl Folder {
    pub fn at(path: &Path) -> Self {
        Self(path.into())
    }

    /// Tries writing to the folder. It is never made: where a mount is missing, that would hide the only copies.
    pub async fn probe(&self) -> Result<(), Error> {
        let folder = self.0.clone();
        off_thread(move || {
            let probe = format!(".{}.probe", hex::encode(random::<8>()));
            write(&folder, &probe, b"").and_then(|()| fs::remove_file(folder.join(probe))).map_err(|error| {
                Error::Open(format!(
                    "cannot write to the archive directory {}, which must exist: {error}",
                    folder.display()
                ))
            })
        })
        .await
    }

    /// Fails unless the folder is there and holds the newest file that the log lists.
    pub(crate) async fn check_continues(&self, newest: Option<&Manifest>) -> Result<(), Error> {
        let (folder, file) = (self.0.clone(), newest.map(|manifest| self.path(manifest)).transpose()?);
        off_thread(move || {
            let absent = match file {
                _ if !folder.is_dir() => format!("the archive directory {}", folder.display()),
                Some(file) if !file.is_file() => format!("the newest archive {}", file.display()),
                _ => return Ok(()),
            };
            Err(Error::Open(format!("{absent} is not there, so nothing is archived; is its volume mounted?")))
        })
        .await
    }

    /// The name comes from the database, so it must not lead out of the folder.
    pub fn path(&self, manifest: &Manifest) -> Result<PathBuf, Error> {
        match Path::new(&manifest.file).file_name().is_some_and(|name| *name == *manifest.file) {
            true => Ok(self.0.join(&manifest.file)),
            false => Err(Error::Tampered("an archive's name is a path".into())),
        }
    }

    /// `None` if the file is not there.
    pub(crate) async fn read(&self, manifest: &Manifest) -> Result<Option<Contents>, Error> {
        let (path, digest) = (self.path(manifest)?, manifest.digest);
        off_thread(move || read(&path, digest)).await
    }

    /// Makes a durable file of these rows, which are in the order of their positions, and reads it back. The same
    /// rows give the same file, so doing it again after a crash leaves no second copy.
    pub async fn write(&self, rows: Vec<Stored>) -> Result<Manifest, Error> {
        let folder = self.0.clone();
        off_thread(move || {
            let failed = |error| Error::Open(format!("cannot write an archive in {}: {error}", folder.display()));
            rows.iter().try_for_each(Stored::check)?;
            let bytes = pack(&rows).map_err(failed)?;
            let (digest, first) = (Digest::of(&[&bytes]), rows.first().map_or(0, |row| row.position));
            let file = format!("{first:020}-{}.jsonl.gz", hex::encode(&digest.0[..8]));
            write(&folder, &file, &bytes).map_err(failed)?;
            read(&folder.join(&file), digest)?.ok_or_else(|| failed(io::ErrorKind::NotFound.into()))?;
            let runs = rows.chunk_by(|one, next| one.position + 1 == next.position);
            let positions = runs.map(|run| [run[0].position, run[run.len() - 1].position]).collect();
            Ok(Manifest { file, digest, positions, columns: hash_of_columns(&rows)? })
        })
        .await
    }
}

async fn off_thread<T: Send + 'static>(work: impl FnOnce() -> Result<T, Error> + Send + 'static) -> Result<T, Error> {
    tokio::task::spawn_blocking(work).await.map_err(|error| Error::Open(error.to_string()))?
}

fn pack(rows: &[Stored]) -> io::Result<Vec<u8>> {
    let mut packed = GzEncoder::new(Vec::new(), Compression::default());
    for row in rows {
        let (body, sealed) = (row.body.clone().unwrap_or_default(), row.sealed.as_ref().map(|it| STANDARD.encode(it)));
        let mut line = serde_json::to_vec(&Line { position: row.position, body, sealed })?;
        line.push(b'\n');
        packed.write_all(&line)?;
    }
    packed.finish()
}

fn write(folder: &Path, name: &str, bytes: &[u8]) -> io::Result<()> {
    let draft = folder.join(format!(".{}.draft", hex::encode(random::<8>())));
    let mut file = File::options().write(true).create_new(true).mode(0o600).open(&draft)?;
    let written = file.write_all(bytes).and_then(|()| file.sync_all());
    written.and_then(|()| fs::rename(&draft, folder.join(name))).inspect_err(|_| drop(fs::remove_file(&draft)))?;
    File::open(folder)?.sync_all()
}

fn read(path: &Path, digest: Digest) -> Result<Option<Contents>, Error> {
    let unreadable = |error: io::Error| Error::Open(format!("cannot read the archive {}: {error}", path.display()));
    let mut bytes = Vec::new();
    match File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        file => file.and_then(|file| file.take(MAX_FILE_BYTES).read_to_end(&mut bytes)).map_err(unreadable)?,
    };
    if Digest::of(&[&bytes]) != digest {
        return Err(Error::Tampered(format!("the archive {} was altered", path.display())));
    }
    let entry = |text: io::Result<String>| {
        let line: Line = serde_json::from_str(&text.map_err(unreadable)?)?;
        Ok((line.position, line))
    };
    let lines = BufReader::new(GzDecoder::new(bytes.as_slice()).take(MAX_FILE_BYTES)).lines();
    Ok(Some(Contents(lines.map(entry).collect::<Result<_, Error>>()?)))
}
