//! What was kept outside the database: checkpoints, and notices of withdrawal and erasure.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs::File,
    io::{BufRead, BufReader},
    path::{Path, PathBuf},
};

use annalist_events::{EventId, EventKind, UserId, checkpoint::VerifierKey, withdrawal::Notice};
use anyhow::{Context, ensure};

use crate::audit::proof::CheckpointFolder;

pub struct Outside {
    /// Checkpoint files and directories.
    pub checkpoints: Vec<PathBuf>,
    /// Files with one notice on each line.
    pub notices: Vec<PathBuf>,
    /// The operator knows that events after the backup are lost.
    pub accepts_loss: bool,
    /// The operator knows that the checkpoints are of a history that the backup has left, and gives that up.
    pub accepts_fork: bool,
}

#[derive(Default)]
pub(super) struct Noticed {
    /// Each once, in the order in which they happened. Erasures are not among them.
    pub(super) withdrawals: BTreeMap<(u64, u64, EventId), Notice>,
    pub(super) erased: BTreeSet<UserId>,
    /// Lines of nodes' files that a crash cut short, or that another log signed.
    pub(super) unreadable: u64,
}

impl Noticed {
    fn add(&mut self, line: &str, key: &VerifierKey) -> bool {
        match (Notice::open(line, key), key.open_erasure(line)) {
            (Some(notice), _) if notice.kind == EventKind::UserErased => {
                self.erased.extend(notice.stream.id::<UserId>())
            }
            (Some(notice), _) => drop(self.withdrawals.insert((notice.restores, notice.position, notice.id), notice)),
            (None, Some(user)) => drop(self.erased.insert(user)),
            (None, None) => return false,
        }
        true
    }

    /// Only a file that a node appends to may have lines that are no notices.
    fn read(&mut self, path: &Path, key: &VerifierKey, is_a_nodes: bool) -> anyhow::Result<()> {
        let (name, unreadable) = (path.display(), || format!("cannot read {}", path.display()));
        for (number, line) in (1..).zip(BufReader::new(File::open(path).with_context(unreadable)?).split(b'\n')) {
            let line = String::from_utf8_lossy(&line.with_context(unreadable)?).into_owned();
            if !line.trim().is_empty() && !self.add(&line, key) {
                ensure!(
                    is_a_nodes,
                    "line {number} of {name} is no notice of erasure from this log, nor one of withdrawal"
                );
                self.unreadable += 1;
            }
        }
        Ok(())
    }
}

impl Outside {
    /// All the notices in the named files, beside the checkpoints, and in the node's own file.
    pub(super) fn noticed(&self, key: &VerifierKey, own: &Path) -> anyhow::Result<Noticed> {
        let (mut files, mut noticed) = (self.notices.clone(), Noticed::default());
        files.extend(own.exists().then(|| own.to_owned()));
        for path in &self.checkpoints {
            let folder = if path.is_dir() { path } else { path.parent().unwrap_or(Path::new(".")) };
            files.extend(CheckpointFolder::at(folder).notices()?);
            // Beside another node's `head`.
            files.extend(own.file_name().map(|name| folder.join(name)).filter(|file| file.is_file()));
        }
        for path in files.into_iter().collect::<BTreeSet<_>>() {
            noticed.read(&path, key, path.file_name() == own.file_name())?;
        }
        Ok(noticed)
    }
}
