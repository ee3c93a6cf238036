//! The answer of a rule: what to record, and what to tell the caller.

use super::ValidationError;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("it is not one that this realm issued")]
    NotValid,
    #[error("it has expired")]
    Expired,
    #[error("it was already used, so its grant is now revoked")]
    Reused,
    #[error("it was issued to another client")]
    OtherClient,
    #[error("redirect_uri must be the one of the authorization request")]
    WrongRedirectUri,
    #[error("code_verifier must be sent if, and only if, there was a code_challenge, and must match it")]
    WrongVerifier,
    #[error("it is bound to a key that this request does not prove")]
    WrongKey,
    /// Holds the reason as the log words it, which the client is not told.
    #[error("its grant has ended")]
    Ended(&'static str),
    #[error("it does not exist")]
    NotFound,
    #[error("it has been changed since that revision; read it again, and make your change on what is there now")]
    Stale,
    #[error("{0}")]
    Conflict(&'static str),
    #[error("{0}")]
    Invalid(ValidationError),
}

impl Refusal {
    /// The word that the log uses.
    pub fn reason(&self) -> &'static str {
        match self {
            Self::NotValid | Self::NotFound => "unknown",
            Self::Expired => "expired",
            Self::Reused => "reused",
            Self::OtherClient => "other_client",
            Self::WrongRedirectUri => "wrong_redirect_uri",
            Self::WrongVerifier => "wrong_verifier",
            Self::WrongKey => "wrong_key",
            Self::Ended(reason) => reason,
            Self::Stale | Self::Conflict(_) => "conflict",
            Self::Invalid(_) => "invalid",
        }
    }
}

impl From<ValidationError> for Refusal {
    fn from(error: ValidationError) -> Self {
        Self::Invalid(error)
    }
}

/// A refusal may have events too: the attempt is part of the trail.
#[derive(Debug)]
pub struct Decision<E, T = ()> {
    pub events: Vec<E>,
    pub result: Result<T, Refusal>,
}

impl<E> Decision<E> {
    pub fn accept(events: impl IntoIterator<Item = E>) -> Self {
        Self { events: events.into_iter().collect(), result: Ok(()) }
    }

    pub fn giving<T>(self, value: T) -> Decision<E, T> {
        Decision { events: self.events, result: self.result.map(|()| value) }
    }
}

impl<E, T> Decision<E, T> {
    pub fn refuse(refusal: Refusal) -> Self {
        Self { events: Vec::new(), result: Err(refusal) }
    }

    pub fn recording(mut self, events: impl IntoIterator<Item = E>) -> Self {
        self.events.extend(events);
        self
    }
}

impl<E> From<Result<Vec<E>, Refusal>> for Decision<E> {
    fn from(result: Result<Vec<E>, Refusal>) -> Self {
        result.map_or_else(Self::refuse, Self::accept)
    }
}
