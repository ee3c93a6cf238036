//! The actor of one grant, and its commands.

use annalist_events::{Digest, Time, grant::RevocationReason};
use annalist_projections::grant::Grant;

use super::{Command, Decided, entity::EntityActor};
pub use crate::domain::grant::{Redemption, RefreshCommand};
use crate::domain::{grant, token::Token};

pub type GrantActor = EntityActor<Grant>;

impl Command for Redemption {
    type Entity = Grant;
    type Reply = ();

    fn decide(&self, grant: Option<&Grant>, now: Time) -> Decided<Self> {
        grant::redeem(grant, self, now)
    }
}

impl Command for RefreshCommand {
    type Entity = Grant;
    /// The refresh token that the client is to use next.
    type Reply = Token;

    fn decide(&self, grant: Option<&Grant>, now: Time) -> Decided<Self> {
        grant::refresh(grant, self, now)
    }
}

pub struct RevokeGrant {
    pub reason: RevocationReason,
}

impl Command for RevokeGrant {
    type Entity = Grant;
    type Reply = ();

    fn decide(&self, grant: Option<&Grant>, _: Time) -> Decided<Self> {
        grant::revoke(grant, self.reason)
    }
}

pub struct RevokeAccessToken {
    pub hash: Digest,
}

impl Command for RevokeAccessToken {
    type Entity = Grant;
    type Reply = ();

    fn decide(&self, grant: Option<&Grant>, _: Time) -> Decided<Self> {
        grant::revoke_access_token(grant, self.hash)
    }
}
