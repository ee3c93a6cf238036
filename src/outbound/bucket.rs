//! A place for files that the operator names: a folder, or `s3://bucket/prefix`.

use std::{fmt, fs::DirBuilder, os::unix::fs::DirBuilderExt, sync::Arc, time::Duration};

use anyhow::{Context, ensure};
use futures_util::TryStreamExt;
use object_store::{
    ObjectMeta, ObjectStore, ObjectStoreExt, RetryConfig, aws::AmazonS3Builder, local::LocalFileSystem, path::Path,
    prefix::PrefixStore,
};
use url::Url;

const RETRY_LIMIT: Duration = Duration::from_secs(20);

#[derive(Clone)]
pub struct Bucket {
    store: Arc<dyn ObjectStore>,
    name: String,
}

impl fmt::Display for Bucket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

impl Bucket {
    /// S3's endpoint, region and credentials come from the `AWS_` variables. A folder that is missing is made.
    pub fn open(place: &str) -> anyhow::Result<Self> {
        let store: Arc<dyn ObjectStore> = if place.contains("://") {
            let url = Url::parse(place).context("it is not a URL")?;
            let is_bare = url.username().is_empty() && url.password().is_none() && url.query().is_none();
            ensure!(url.scheme() == "s3" && is_bare, "it must be a folder, or like s3://bucket/prefix");
            let retry = RetryConfig { max_retries: 3, retry_timeout: RETRY_LIMIT, ..RetryConfig::default() };
            let bucket = url.host_str().context("it names no bucket")?;
            let s3 = AmazonS3Builder::from_env().with_bucket_name(bucket).with_retry(retry).build()?;
            Arc::new(PrefixStore::new(s3, Path::from_url_path(url.path())?))
        } else {
            DirBuilder::new()
                .recursive(true)
                .mode(0o700)
                .create(place)
                .with_context(|| format!("cannot make {place}"))?;
            Arc::new(LocalFileSystem::new_with_prefix(place)?)
        };
        Ok(Self { store, name: place.to_owned() })
    }

    /// A reader sees the old file or the new one, and never a part.
    pub async fn put(&self, name: &str, bytes: Vec<u8>) -> object_store::Result<()> {
        self.store.put(&name.into(), bytes.into()).await.map(drop)
    }

    pub async fn get(&self, name: &str) -> object_store::Result<Option<Vec<u8>>> {
        match self.store.get(&name.into()).await {
            Err(object_store::Error::NotFound { .. }) => Ok(None),
            found => Ok(Some(found?.bytes().await?.into())),
        }
    }

    pub async fn delete(&self, name: &str) -> object_store::Result<()> {
        self.store.delete(&name.into()).await
    }

    /// A file in a folder is written as `name#1` and then renamed. One that a crash left is in no list, and may hold
    /// someone who has since been erased.
    pub async fn remove_unfinished(&self) -> std::io::Result<()> {
        let mut folders = Vec::from_iter((!self.name.contains("://")).then(|| std::path::PathBuf::from(&self.name)));
        while let Some(folder) = folders.pop() {
            let mut entries = tokio::fs::read_dir(folder).await?;
            while let Some(entry) = entries.next_entry().await? {
                if entry.file_type().await?.is_dir() {
                    folders.push(entry.path());
                } else if entry.file_name().to_string_lossy().contains(".parquet#") {
                    tokio::fs::remove_file(entry.path()).await?;
                }
            }
        }
        Ok(())
    }

    /// The name and size of each file, at any depth.
    pub async fn list<C: Default + Extend<(String, u64)>>(&self) -> object_store::Result<C> {
        self.store.list(None).map_ok(|file: ObjectMeta| (file.location.into(), file.size)).try_collect().await
    }
}
