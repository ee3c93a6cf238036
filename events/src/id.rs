//! Identifiers. Those that we mint are time-ordered, so that indexes grow at one end.

use std::{fmt, str::FromStr, sync::Arc};

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::{Time, random};

/// RFC 9562 §6.2, method 3: the twelve bits after the milliseconds hold the fraction of a millisecond.
fn time_ordered(now: Time) -> Uuid {
    let mut rest: [u8; 10] = random();
    let fraction = (now.timestamp_subsec_micros() % 1000 * 4096 / 1000) as u16;
    rest[..2].copy_from_slice(&fraction.to_be_bytes());
    uuid::Builder::from_unix_timestamp_millis(now.timestamp_millis().unsigned_abs(), &rest).into_uuid()
}

macro_rules! minted_ids {
    ($($(#[$doc:meta])* $Name:ident),*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub struct $Name(pub Uuid);

        impl $Name {
            pub fn new(now: Time) -> Self {
                Self(time_ordered(now))
            }
        }

        impl fmt::Display for $Name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }

        impl FromStr for $Name {
            type Err = uuid::Error;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                text.parse().map(Self)
            }
        }
    )*};
}

minted_ids!(
    EventId,
    UserId,
    SessionId,
    GrantId,
    /// Our id for one registration of a client. A `client_id` that is removed and registered again gets a new one.
    ClientUid,
    /// Names a client's or an API's secret in the log without revealing it.
    SecretId,
    /// The correlation id: one for all the events of a sign-in, a grant or an administrative request.
    FlowId
);

macro_rules! chosen_names {
    ($($(#[$doc:meta])* $Name:ident),*) => {$(
        $(#[$doc])*
        #[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub struct $Name(Arc<str>);

        impl $Name {
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl From<&str> for $Name {
            fn from(text: &str) -> Self {
                Self(text.into())
            }
        }

        impl fmt::Display for $Name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(&self.0)
            }
        }

        impl FromStr for $Name {
            type Err = std::convert::Infallible;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                Ok(text.into())
            }
        }
    )*};
}

chosen_names!(
    /// A realm's name, which is also its id.
    RealmName,
    /// The OAuth `client_id`.
    ClientId
);
