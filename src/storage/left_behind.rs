//! The SQLite files that `annalist move` leaves behind. No erasure reaches them, so they must not stay readable.

use std::{fs, io::ErrorKind};

use annalist_events::store::{Database, Location, Mode};
use anyhow::{Context, ensure};

use super::{DataDir, StoreOptions};

impl StoreOptions {
    /// Whether the data directory has a log that was moved to this database.
    pub fn has_log_left_behind(&self) -> anyhow::Result<bool> {
        let (dir, place) = (self.dir(), self.location().describe());
        let is_moved_here = dir.read(DataDir::MOVED)?.is_some_and(|moved| moved.expose() == place);
        Ok(self.database.is_some() && is_moved_here && dir.path(DataDir::LOG).exists())
    }

    /// Destroys the old log's keys and removes its search tables, if the new log holds all that the old one does.
    /// Returns whether it had any keys left.
    pub async fn destroy_left_behind(&self, new: &Database) -> anyhow::Result<bool> {
        let dir = self.dir();
        let old = Database::connect(&Location::Sqlite(dir.path(DataDir::LOG)), Mode::Durable).await?;
        let destroyed = async {
            let left = old.head().await?.checkpoint();
            let root = new.roots(std::slice::from_ref(&(0..left.size))).await.ok().and_then(|mut roots| roots.pop());
            ensure!(root == Some(left.root), "{} does not hold the log that was moved", self.location().describe());
            Ok(old.destroy_all_keys().await?)
        };
        let destroyed = destroyed.await;
        old.close().await;
        let had_keys = destroyed?;
        for path in ["", "-wal", "-shm"].map(|suffix| dir.path(&format!("{}{suffix}", DataDir::SEARCH))) {
            match fs::remove_file(&path) {
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                removed => removed.with_context(|| format!("cannot remove {}", path.display()))?,
            }
        }
        Ok(had_keys)
    }
}
