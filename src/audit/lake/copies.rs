//! Copies a folder's files, which never change, to a bucket. Nothing there is replaced or removed.

use std::{collections::HashMap, path::PathBuf};

use anyhow::Context;

use crate::outbound::Bucket;

pub(super) struct Copies {
    folder: PathBuf,
    bucket: Bucket,
    /// What the bucket is known to hold.
    copied: Option<HashMap<String, u64>>,
}

impl Copies {
    pub(super) fn new(folder: PathBuf, bucket: Bucket) -> Self {
        Self { folder, bucket, copied: None }
    }

    pub(super) async fn pass(&mut self) -> anyhow::Result<()> {
        anyhow::ensure!(self.folder.is_dir(), "{} is not there", self.folder.display());
        let source = Bucket::open(self.folder.to_str().context("the folder's name is not UTF-8")?)?;
        let mut copied = match self.copied.take() {
            Some(copied) => copied,
            None => self.bucket.list().await?,
        };
        for (name, size) in source.list::<Vec<_>>().await? {
            // A name that begins with a dot is of a file that is still being written.
            if !name.starts_with('.')
                && !copied.contains_key(&name)
                && let Some(bytes) = source.get(&name).await?
            {
                self.bucket.put(&name, bytes).await?;
                copied.insert(name, size);
            }
        }
        self.copied = Some(copied);
        Ok(())
    }
}
