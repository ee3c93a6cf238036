//! Says why a device did not do what was asked. No message holds a PIN.

use cryptoki::error::Error as Pkcs11Error;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DeviceError {
    #[error("too many calls are waiting for it")]
    Busy,
    #[error("it did not answer in time")]
    Timeout,
    #[error("the token does not hold the key")]
    NoKey,
    #[error("this node was started without --signing-keys-uri")]
    NotNamed,
    /// No new session would help.
    #[error("{0}")]
    Settings(String),
    #[error("{0}")]
    Failed(String),
}

impl DeviceError {
    pub(super) fn failed(why: impl ToString) -> Self {
        Self::Failed(why.to_string())
    }
}

impl From<Pkcs11Error> for DeviceError {
    fn from(error: Pkcs11Error) -> Self {
        match error {
            // The crate's own message is a paragraph of the specification.
            Pkcs11Error::Pkcs11(code, function) => Self::Failed(format!("C_{function:?} answered {code:?}")),
            other => Self::failed(other),
        }
    }
}

impl From<DeviceError> for annalist_events::Error {
    fn from(error: DeviceError) -> Self {
        if error == DeviceError::Busy { Self::Busy } else { Self::KeyDevice(error.to_string()) }
    }
}
