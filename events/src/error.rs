//! Everything that can go wrong in the log.

use std::sync::Arc;

use crate::{Stream, key_id::KeyId};

#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    #[error("stream {0} is not at the expected revision")]
    WrongRevision(Stream),
    #[error("the {0} is already taken")]
    NameTaken(&'static str),
    #[error("a one-time value was already used")]
    Consumed,
    #[error("{0}")]
    Limit(String),
    #[error("the server is too busy")]
    Busy,
    #[error("the database failed: {0}")]
    Database(Arc<sqlx::Error>),
    #[error("the database did not say whether the commit happened: {0}")]
    OutcomeUnknown(Box<Error>),
    #[error("{0}")]
    Open(String),
    #[error("the master key is not this log's; if it was rotated, give the new one")]
    WrongMasterKey,
    #[error("key {0} is missing from the key table")]
    MissingKey(KeyId),
    #[error("this version cannot read the stored data: {0}")]
    Format(String),
    #[error("the log is not intact: {0}")]
    Tampered(String),
    #[error("{0}")]
    Clock(String),
    #[error("the key device failed: {0}")]
    KeyDevice(String),
    #[error("the cryptographic library failed")]
    Crypto,
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        Self::Database(Arc::new(error))
    }
}

impl From<serde_json::Error> for Error {
    /// serde quotes the value that it could not read, and that value may be a secret, so only the place is kept.
    fn from(error: serde_json::Error) -> Self {
        Self::Format(format!("JSON {:?} error at column {}", error.classify(), error.column()))
    }
}

impl From<aws_lc_rs::error::Unspecified> for Error {
    fn from(_: aws_lc_rs::error::Unspecified) -> Self {
        Self::Crypto
    }
}
