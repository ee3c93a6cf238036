//! Evidence bundles: chosen events with all that a stranger needs to check them offline, as JSON Lines.

use std::{collections::BTreeMap, sync::Arc};

use aws_lc_rs::digest;
use base64::{Engine, engine::general_purpose::STANDARD};
use serde::{Deserialize, Serialize};

use crate::{
    Digest, Error, Time,
    body::{Body, Opened, Opening},
    checkpoint::{Checkpoint, VerifierKey},
    head::Head,
    merkle,
    sealing::{PartKind, SALT_BYTES},
    store::{Access, Log},
    verify::Failure,
};

const FORMAT: &str = "annalist-evidence/1";
/// An event of the largest size, with every character escaped, fits.
pub const MAX_LINE_BYTES: usize = 2 << 20;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Header {
    format: String,
    pub key: String,
    pub checkpoint: String,
    pub created_at: Time,
    /// The search that chose the events.
    pub query: serde_json::Value,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    attested: Vec<Link>,
}

/// A checkpoint with what others have signed of it. Nothing here says that those signatures are right.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Attested {
    pub checkpoint: Checkpoint,
    /// The signed note, with any cosignatures.
    pub note: String,
    /// An RFC 3161 response about the note's bytes, in base64.
    pub timestamp: Option<String>,
}

/// An attested checkpoint, and the proof that the bundle's own extends it.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Link {
    checkpoint: String,
    timestamp: Option<String>,
    proof: Vec<Digest>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    position: u64,
    body: String,
    /// The personal parts that were not erased, by name.
    parts: BTreeMap<String, Disclosed>,
    proof: Vec<Digest>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Disclosed {
    salt: String,
    json: String,
}

/// A proof shows that an event is in the log. This shows that none was taken out of the bundle.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Trailer {
    events: u64,
    signature: String,
}

/// The lines so far.
struct Transcript {
    hash: digest::Context,
    events: u64,
}

impl Transcript {
    fn new(header: &[u8]) -> Self {
        let mut hash = digest::Context::new(&digest::SHA256);
        hash.update(header);
        Self { hash, events: 0 }
    }

    fn add(&mut self, entry: &[u8]) {
        self.hash.update(entry);
        self.events += 1;
    }

    fn message(&self) -> String {
        format!("annalist evidence v1\n{}\n{}\n", self.events, STANDARD.encode(self.hash.clone().finish()))
    }
}

fn line(value: &impl Serialize) -> Result<String, Error> {
    Ok(serde_json::to_string(value)? + "\n")
}

fn disclose(opened: &Opened) -> BTreeMap<String, Disclosed> {
    let parts = opened.body.sealed.iter().zip(&opened.parts).filter_map(|(part, opening)| {
        let Opening::Open(salted) = opening else { return None };
        let (salt, json) = salted.0.split_at_checked(SALT_BYTES)?;
        Some((part.name.clone(), Disclosed { salt: STANDARD.encode(salt), json: String::from_utf8_lossy(json).into() }))
    });
    parts.collect()
}

/// Makes a bundle piece by piece, against the head as it was at the start.
pub struct Writer {
    log: Log,
    head: Arc<Head>,
    transcript: Transcript,
}

impl Writer {
    /// Returns the first line too. The log must extend each of the `earlier` checkpoints.
    pub async fn begin(log: &Log, query: serde_json::Value, earlier: Vec<Attested>) -> Result<(Self, String), Error> {
        let (head, mut attested) = (log.head(), Vec::new());
        for Attested { checkpoint, note, timestamp } in earlier {
            let (_, proof) = log.prove_prefix(checkpoint.size, head.checkpoint()).await?;
            attested.push(Link { checkpoint: note, timestamp, proof });
        }
        let (key, checkpoint) = (log.verifier_key().to_string(), log.key().sign_checkpoint(head.checkpoint()));
        let created_at = log.clock().now();
        let header = line(&Header { format: FORMAT.into(), key, checkpoint, created_at, query, attested })?;
        Ok((Self { log: log.clone(), head, transcript: Transcript::new(header.as_bytes()) }, header))
    }

    /// The last position that the bundle can hold.
    pub fn size(&self) -> u64 {
        self.head.size()
    }

    /// The lines of these events, which must follow those before. One that cannot be proved is an error.
    pub async fn events(&mut self, positions: &[u64]) -> Result<String, Error> {
        let Checkpoint { size, root } = self.head.checkpoint();
        let rows = self.log.read_positions(positions).await?;
        if rows.len() != positions.len() || rows.last().is_some_and(|row| row.position > size) {
            return Err(Error::Tampered("an event that the search found is not in the log".into()));
        }
        let opened = self.log.open_page(rows.clone(), Access::Personal, Ok).await?;
        let paths: Vec<_> = rows.iter().map(|row| merkle::inclusion_ranges(row.position - 1, size)).collect();
        let mut hashes = self.log.database().roots(&paths.concat()).await?.into_iter();
        let mut lines = String::new();
        for ((row, opened), path) in rows.iter().zip(&opened).zip(&paths) {
            let (position, body) = (row.position, row.text()?.to_owned());
            let proof: Vec<Digest> = hashes.by_ref().take(path.len()).collect();
            if !merkle::verify_inclusion(
                merkle::leaf_hash(body.as_bytes()),
                position - 1,
                merkle::TreeHead { size, root },
                &proof,
            ) {
                return Err(Error::Tampered(format!("event {position} does not match the signed head")));
            }
            let entry = line(&Entry { position, body, parts: disclose(opened), proof })?;
            self.transcript.add(entry.as_bytes());
            lines.push_str(&entry);
        }
        Ok(lines)
    }

    /// The last line.
    pub fn finish(self) -> Result<String, Error> {
        let signature = STANDARD.encode(self.log.key().sign(&self.transcript.message()));
        line(&Trailer { events: self.transcript.events, signature })
    }
}

/// What a sound bundle holds.
#[derive(Clone, Debug)]
pub struct Proven {
    pub header: Header,
    pub key: VerifierKey,
    pub checkpoint: Checkpoint,
    /// Checkpoints of this log that the bundle's own extends.
    pub attested: Vec<Attested>,
    pub events: u64,
    pub parts: u64,
    /// Of its last event, or 0.
    pub last_position: u64,
}

/// Checks a bundle line by line. Each line is given with its line feed.
pub struct Checker {
    proven: Proven,
    transcript: Transcript,
    ended: bool,
}

impl Checker {
    pub fn begin(line: &[u8], trusted: Option<&VerifierKey>) -> Result<Self, Failure> {
        let header = serde_json::from_slice::<Header>(line).ok().filter(|header| header.format == FORMAT);
        let header = header.ok_or_else(|| Failure::overall(format!("its first line is not a header of {FORMAT}")))?;
        let key: VerifierKey = header.key.parse().map_err(Failure::overall)?;
        if trusted.is_some_and(|trusted| *trusted != key) {
            return Err(Failure::overall("it is signed by another key than the one given"));
        }
        let checkpoint =
            key.open(&header.checkpoint).map_err(|why| Failure::overall(format!("its checkpoint is bad: {why}")))?;
        let follow = |Link { checkpoint: note, timestamp, proof }: Link| {
            let bad = |why| Failure::overall(format!("a cosigned or stamped checkpoint in it is bad: {why}"));
            let earlier = key.open(&note).map_err(bad)?;
            match checkpoint.extends(earlier, &proof) {
                true => Ok(Attested { checkpoint: earlier, note, timestamp }),
                false => Err(bad("the bundle is of another history")),
            }
        };
        let attested = header.attested.iter().cloned().map(follow).collect::<Result<_, _>>()?;
        let proven = Proven { header, key, checkpoint, attested, events: 0, parts: 0, last_position: 0 };
        Ok(Self { proven, transcript: Transcript::new(line), ended: false })
    }

    pub fn check(&mut self, line: &[u8]) -> Result<(), Failure> {
        if self.ended {
            return Err(Failure::overall("something follows its signature"));
        }
        if let Ok(entry) = serde_json::from_slice::<Entry>(line) {
            self.transcript.add(line);
            return self.check_entry(&entry).map_err(|problem| Failure::at(entry.position, problem));
        }
        let Ok(Trailer { events, signature }) = serde_json::from_slice(line) else {
            return Err(Failure::overall(format!("line {} cannot be read", self.transcript.events + 2)));
        };
        let signature = STANDARD.decode(signature).unwrap_or_default();
        self.ended =
            events == self.transcript.events && self.proven.key.verifies(&self.transcript.message(), &signature);
        self.ended.then_some(()).ok_or_else(|| Failure::overall("a line was removed or changed after it was signed"))
    }

    fn check_entry(&mut self, entry: &Entry) -> Result<(), String> {
        if entry.position <= std::mem::replace(&mut self.proven.last_position, entry.position) {
            return Err("the event is out of order".into());
        }
        let (Checkpoint { size, root }, leaf) = (self.proven.checkpoint, merkle::leaf_hash(entry.body.as_bytes()));
        if !merkle::verify_inclusion(leaf, entry.position - 1, merkle::TreeHead { size, root }, &entry.proof) {
            return Err("the event is not the one in the log".into());
        }
        let body = Body::parse(&entry.body).map_err(|_| "the event's body cannot be read")?;
        for (name, Disclosed { salt, json }) in &entry.parts {
            let part = body.sealed.iter().find(|part| part.name == *name && part.kind == PartKind::Personal);
            // With a salt of another length, the same hash would vouch for a piece of the JSON.
            let salt = STANDARD.decode(salt).ok().filter(|salt| salt.len() == SALT_BYTES);
            if part.zip(salt).is_none_or(|(part, salt)| Digest::of(&[&salt, json.as_bytes()]) != part.plaintext_hash) {
                return Err(format!("the part {name} is not the one that the event sealed"));
            }
            self.proven.parts += 1;
        }
        Ok(())
    }

    pub fn finish(self) -> Result<Proven, Failure> {
        match self.ended {
            true => Ok(Proven { events: self.transcript.events, ..self.proven }),
            false => Err(Failure::overall("it ends before its signature, so it was cut short")),
        }
    }
}
