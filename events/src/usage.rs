//! Where a grant's access tokens were presented. The stream is named after the grant, and apart from it, so that
//! recording a use never holds up a refresh.

use crate::{Digest, GrantId};

events! {
    pub enum UsageEvent in "usage" {
        /// A live token was accepted from an address for the first time. `endpoint` says where.
        TokenUsed(Success) { grant_id: GrantId, hash: Digest, endpoint: String },
        /// A live token was refused, for the first time from an address: it lacked its key, its scope or its audience.
        TokenUseRefused(Failure) { grant_id: GrantId, hash: Digest, endpoint: String, reason: String },
        /// A genuine token was presented after it had been revoked, or its session, user or client had been ended.
        RevokedTokenUsed(Failure) { grant_id: GrantId, hash: Digest, endpoint: String, reason: String },
    }
}
