//! Why a sign-in through a provider let nobody in.

use crate::domain::ValidationError;

/// The texts are for the operator's log, so they hold no token and nothing about the person.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Failure {
    /// The person, or the provider's policy, said no.
    Denied,
    /// The provider answered with another error.
    Refused(String),
    Unreachable(String),
    /// Its settings or its discovery document cannot be worked with.
    Unusable(String),
    /// Our own request to it could not be signed.
    Unsigned(String),
    /// Its answer did not pass a check.
    Invalid(String),
    /// It did not show a sign-in as recent as the client asked for.
    Stale,
    /// A stranger, and the provider is not allowed to create accounts.
    NoAccount,
    /// An account has the same e-mail address, and its owner has yet to prove it.
    LinkRequired,
    Blocked(&'static str),
}

impl Failure {
    pub(super) fn invalid(why: impl Into<String>) -> Self {
        Self::Invalid(why.into())
    }

    /// An OAuth error code is a short word. Anything else in its place is not repeated.
    pub(super) fn refused(place: &str, code: &str) -> Self {
        let is_word = code.len() <= 64 && code.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'_');
        Self::Refused(format!("its {place} answered {}", if is_word { code } else { "with an error" }))
    }

    /// The word in login history.
    pub fn reason(&self) -> &'static str {
        match self {
            Self::Denied => "upstream_denied",
            Self::Refused(_) => "upstream_error",
            Self::Unreachable(_) => "upstream_unreachable",
            Self::Unusable(_) | Self::Unsigned(_) => "upstream_misconfigured",
            Self::Invalid(_) => "upstream_invalid",
            Self::Stale => "upstream_stale",
            Self::NoAccount => "unknown_user",
            Self::LinkRequired => "link_required",
            Self::Blocked(reason) => reason,
        }
    }

    /// The catalogues' key for what the person is told.
    pub fn notice(&self) -> &'static str {
        match self {
            Self::Denied => "upstream.denied",
            Self::Refused(_) => "upstream.refused",
            Self::Unreachable(_) | Self::Unusable(_) | Self::Unsigned(_) => "upstream.unavailable",
            Self::Invalid(_) => "upstream.invalid",
            Self::Stale => "upstream.stale",
            Self::NoAccount => "upstream.no_account",
            Self::LinkRequired => "upstream.link",
            Self::Blocked(_) => "upstream.blocked",
        }
    }

    /// What an operator would need to know to mend it.
    pub fn cause(&self) -> Option<&str> {
        match self {
            Self::Refused(why) | Self::Unreachable(why) | Self::Unusable(why) | Self::Invalid(why) => Some(why),
            _ => None,
        }
    }
}

impl From<ValidationError> for Failure {
    fn from(invalid: ValidationError) -> Self {
        Self::Unusable(invalid.to_string())
    }
}
