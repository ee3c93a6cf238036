//! `annalist verify`.

use std::{
    fs::File,
    io::{BufRead, BufReader, Read},
    path::{Path, PathBuf},
    process::ExitCode,
};

use annalist_events::{
    Error,
    archive::Folder,
    checkpoint::{Checkpoint, VerifierKey},
    clock,
    evidence::{Attested, Checker, MAX_LINE_BYTES, Proven},
    store::{Database, Mode, Restore},
    verify::{Anchors, Failure, Fault, Verification},
};
use anyhow::{Context, ensure};
use base64::{Engine, engine::general_purpose::STANDARD};
use serde_json::{Value, json};

use super::{
    attesters::{Attestations, Subject, TrustedAttesters},
    checkpoint,
    key::TrustedKey,
    progress,
};
use crate::{
    audit::{history::escape_controls, proof::CheckpointFolder},
    cli::output,
    storage::StoreOptions,
};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    store: StoreOptions,
    /// An earlier checkpoint that the log must extend, or a directory whose newest is taken
    #[arg(long, env = "ANNALIST_CHECKPOINT", value_name = "FILE")]
    checkpoint: Option<PathBuf>,
    #[command(flatten)]
    trusted: TrustedKey,
    #[command(flatten)]
    attesters: TrustedAttesters,
    /// Check this evidence bundle, and open no store
    #[arg(long, env = "ANNALIST_BUNDLE", value_name = "FILE", conflicts_with = "checkpoint")]
    bundle: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// What was found sound.
struct Sound {
    key: VerifierKey,
    checkpoint: Checkpoint,
    /// The number of events that were checked, which for a bundle is not the checkpoint's.
    events: u64,
    /// The size of the earlier checkpoint that it extends.
    extends: Option<u64>,
    archived: u64,
    /// The archived events whose file was not at hand.
    unchecked: u64,
    restores: Vec<Restore>,
    /// The checkpoints that others may have signed, which it is proved to extend.
    attested: Vec<Attested>,
    /// The position up to which they must have.
    to_cover: u64,
}

enum Verdict {
    Sound(Box<Sound>, Attestations),
    Broken(Fault),
    /// Nothing is wrong with the events, but a cosignature or a stamp that was demanded is missing or bad.
    Unattested(String),
}

/// A checkpoint's file, and the stamp beside it in base64.
struct Kept {
    note: String,
    timestamp: Option<String>,
}

impl Kept {
    fn read(path: &Path) -> anyhow::Result<Self> {
        let file = checkpoint::file(path)?;
        let note = CheckpointFolder::read(&file)?;
        Ok(Self { note, timestamp: CheckpointFolder::read_stamp(&file)?.map(|stamp| STANDARD.encode(stamp)) })
    }
}

/// Connects without writing, and so without starting a log where there is none.
pub async fn existing_log(store: &StoreOptions) -> anyhow::Result<Database> {
    let location = store.location();
    let no_log = || format!("there is no log at {}; give --data or --database", location.describe());
    ensure!(store.database.is_some() || Path::new(&location.describe()).exists(), no_log());
    let database = Database::connect(&location, Mode::ReadOnly).await?;
    match database.head().await {
        Err(error @ Error::Database(_)) => {
            Err(error).with_context(|| format!("cannot read a log at {}", location.describe()))
        }
        _ => Ok(database),
    }
}

pub async fn with_progress(verification: &mut Verification) -> Result<Checkpoint, Failure> {
    let bar = progress::bar("verifying", Some(verification.head().size()));
    while verification.step().await? {
        bar.set_position(verification.checked());
    }
    Ok(verification.head().checkpoint())
}

async fn check_store(
    database: &Database,
    trusted: Option<VerifierKey>,
    kept: Option<Kept>,
    archive: Option<Folder>,
) -> Result<Sound, Failure> {
    let head = database.head().await?;
    let key = trusted.clone().unwrap_or_else(|| head.key.clone());
    let earlier = kept.as_ref().map(|kept| key.open(&kept.note)).transpose().map_err(|why| {
        // Either is forged. If the key is not in doubt, it is the checkpoint.
        let positions = (trusted.is_none() && head.size() > 0).then(|| 1..=head.size());
        Failure::Found(Fault { positions, problem: format!("the checkpoint does not fit the log: {why}") })
    })?;
    let verification = Verification::begin(database, Anchors { key: Some(key.clone()), checkpoint: earlier }).await?;
    let mut verification = verification.at_full_speed().with_archive(archive);
    let verified = with_progress(&mut verification).await;
    let (archived, restores) = (verification.archived(), verification.restores().to_vec());
    let declared = restores.iter().find(|restore| earlier.is_some_and(|earlier| restore.abandoned.contains(&earlier)));
    let checkpoint = verified.map_err(|failure| match (failure, declared) {
        (Failure::Found(Fault { positions, problem }), Some(Restore { position, .. })) => {
            let problem = format!("{problem}; event {position} declares a restore that gave this checkpoint up");
            Failure::Found(Fault { positions, problem })
        }
        (failure, _) => failure,
    })?;
    let (extends, unchecked) = (earlier.map(|earlier| earlier.size), verification.unchecked());
    let attested =
        earlier.zip(kept).map(|(checkpoint, Kept { note, timestamp })| Attested { checkpoint, note, timestamp });
    let attested = Vec::from_iter(attested);
    Ok(Sound {
        key,
        checkpoint,
        events: checkpoint.size,
        extends,
        archived,
        unchecked,
        restores,
        attested,
        to_cover: 0,
    })
}

pub fn check_bundle(path: &Path, trusted: Option<&VerifierKey>) -> Result<Proven, Failure> {
    let unreadable = |error| Error::Open(format!("cannot read {}: {error}", path.display()));
    let mut file = BufReader::new(File::open(path).map_err(unreadable)?);
    let mut next_line = || {
        let mut line = Vec::new();
        (&mut file).take(MAX_LINE_BYTES as u64).read_until(b'\n', &mut line).map(|_| line).map_err(unreadable)
    };
    let mut checker = Checker::begin(&next_line()?, trusted)?;
    loop {
        match next_line()? {
            line if line.is_empty() => return checker.finish(),
            line => checker.check(&line)?,
        }
    }
}

fn as_json(verdict: &Verdict, is_trusted: bool) -> Value {
    match verdict {
        Verdict::Sound(sound, attestations) => {
            let Sound { key, checkpoint, events, extends, archived, unchecked, restores, .. } = &**sound;
            json!({
                "intact": true, "key_trusted": is_trusted, "key": key.to_string(),
                "events": events, "size": checkpoint.size, "root": checkpoint.root, "extends": extends,
                "archived": archived, "unchecked": unchecked, "restores": restores, "attestations": attestations,
            })
        }
        Verdict::Broken(Fault { positions, problem }) => {
            let (first, last) = positions.clone().map(|range| range.into_inner()).unzip();
            json!({"intact": false, "first": first, "last": last, "problem": problem})
        }
        Verdict::Unattested(problem) => json!({"intact": false, "first": null, "last": null, "problem": problem}),
    }
}

pub fn unchecked_note(unchecked: u64) -> Option<String> {
    (unchecked > 0)
        .then(|| format!("{unchecked} archived bodies could not be checked; give --archive-dir to check their files."))
}

fn in_words(verdict: &Verdict, is_trusted: bool, is_bundle: bool) -> Vec<String> {
    let subject = if is_bundle { "bundle" } else { "log" };
    let (sound, attestations) = match verdict {
        Verdict::Sound(sound, attestations) => (&**sound, attestations),
        Verdict::Broken(fault) => return vec![format!("The {subject} is NOT intact: {fault}")],
        Verdict::Unattested(problem) => return vec![format!("The {subject} is NOT proven: {problem}")],
    };
    let Sound { key, checkpoint: Checkpoint { size, root }, events, extends, archived, unchecked, restores, .. } =
        sound;
    let mut lines = vec![
        format!("The {subject} is {}.", if is_trusted { "intact" } else { "self-consistent" }),
        if is_bundle { format!("  events   {events} of the log's {size}") } else { format!("  events   {events}") },
        format!("  root     {root}"),
        format!("  key      {key}"),
    ];
    lines.extend(extends.map(|earlier| format!("  extends  the checkpoint of {earlier} events")));
    lines.extend(attestations.in_words());
    for Restore { position, time, abandoned } in restores {
        let reached = abandoned.iter().map(|checkpoint| checkpoint.size).max();
        let loss = match reached {
            Some(size) if size < *position => format!("; another history of {size} events was given up"),
            Some(size) => format!("; it had reached {size}, and the rest are lost"),
            None => String::new(),
        };
        lines.push(format!("  restored {} from a backup of {} events{loss}", clock::format(*time), position - 1));
    }
    if *archived > 0 {
        lines.push(format!("  archived {archived}"));
    }
    lines.extend(unchecked_note(*unchecked));
    lines.extend(attestations.advice());
    if !is_trusted {
        lines.push(format!("Give --key to rule out that the whole {subject} was replaced."));
    }
    if extends.is_none() && !is_bundle {
        lines.push("Give --checkpoint to rule out that it was cut short, or rewritten by the key's holder.".into());
    }
    lines
}

impl From<Proven> for Sound {
    /// A bundle's events must all be covered: one after an attested checkpoint could be of any history.
    fn from(Proven { key, checkpoint, events, attested, last_position, .. }: Proven) -> Self {
        let restores = Vec::new();
        Self {
            key,
            checkpoint,
            events,
            extends: None,
            archived: 0,
            unchecked: 0,
            restores,
            attested,
            to_cover: last_position,
        }
    }
}

pub async fn run(arguments: Arguments) -> anyhow::Result<ExitCode> {
    let Arguments { store, checkpoint, trusted, attesters, bundle, json } = arguments;
    ensure!(
        !attesters.demands_any() || checkpoint.is_some() || bundle.is_some(),
        "cosignatures and time stamps are on checkpoints, so --witness and --timestamp-ca need --checkpoint or --bundle"
    );
    let is_trusted = trusted.key.is_some();
    let checked = match &bundle {
        Some(path) => check_bundle(path, trusted.key.as_ref()).map(Sound::from),
        None => {
            let kept = checkpoint.as_deref().map(Kept::read).transpose()?;
            let database = existing_log(&store).await?;
            if let Err(moved) = store.check_not_moved() {
                eprintln!("warning: {}", escape_controls(&moved.to_string()));
            }
            let checked = check_store(&database, trusted.key, kept, store.archive()).await;
            database.close().await;
            checked
        }
    };
    let verdict = match checked {
        Ok(sound) => {
            let subject =
                Subject { offered: &sound.attested, log_size: sound.checkpoint.size, last_position: sound.to_cover };
            match attesters.check(&subject) {
                Ok(attestations) => Verdict::Sound(Box::new(sound), attestations),
                Err(problem) => Verdict::Unattested(problem),
            }
        }
        Err(Failure::Found(fault)) => Verdict::Broken(fault),
        Err(Failure::Unchecked(error)) => return Err(error).context("the verification could not be finished"),
    };
    let printed = match json {
        true => output::json(&as_json(&verdict, is_trusted)),
        false => in_words(&verdict, is_trusted, bundle.is_some()).iter().try_for_each(|line| output::line(line)),
    };
    // A closed pipe counts as success, which must never replace a bad verdict.
    if matches!(verdict, Verdict::Sound(..)) { Ok(printed.map(|()| ExitCode::SUCCESS)?) } else { Ok(ExitCode::FAILURE) }
}
