//! What is read: `$all` or one stream. An event's key is its position in the one, and its revision in the other.

use std::ops::Range;

use annalist_events::{
    Error, Stream,
    store::{Log, Stored},
};

pub enum Source {
    All,
    Stream(Stream),
}

impl Source {
    pub fn name(&self) -> &str {
        match self {
            Self::All => "$all",
            Self::Stream(stream) => stream.as_str(),
        }
    }

    /// The keys that this node has seen committed.
    pub async fn keys(&self, log: &Log) -> Result<Range<u64>, Error> {
        match self {
            Self::All => Ok(1..log.head().size() + 1),
            Self::Stream(stream) => Ok(0..log.stream_length(stream).await?),
        }
    }

    pub fn key(&self, position: u64, revision: u64) -> u64 {
        match self {
            Self::All => position,
            Self::Stream(_) => revision,
        }
    }

    /// Those in an archive file that this node lacks have no body.
    pub async fn rows(&self, log: &Log, keys: Range<u64>) -> Result<Vec<Stored>, Error> {
        let count = keys.end - keys.start;
        match self {
            Self::All => log.read_all(keys.start - 1, count).await,
            Self::Stream(stream) => log.read_stream(stream, keys.start, count).await,
        }
    }
}
