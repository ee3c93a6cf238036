//! Refusals and requests that change no entity. Each has a stream of its own, so that a flood of them holds up nothing else.

use std::collections::BTreeMap;

use crate::{GrantId, Time};

events! {
    pub enum AttemptEvent in "attempt" {
        /// A credential was checked and the person was not let in.
        /// If a `policy` refused them, `amr` is what they had proved, and a `fault` says why it could not be evaluated.
        LoginFailed(Failure) {
            method: String,
            reason: String,
            #[serde(default, skip_serializing_if = "Option::is_none")]
            policy: Option<String>,
            #[serde(default, skip_serializing_if = "Option::is_none")]
            amr: Option<Vec<String>>,
            #[serde(default, skip_serializing_if = "Option::is_none")]
            fault: Option<String>,
        } sealed { username: String as TypedName },
        /// A policy that only reports would have done this to a `sign_in`, a `refresh` or a `delegation`.
        PolicyReported(Success) { policy: String, then: String, request: String },
        /// Someone began an eID sign-in. If it has a user, that person's phone was made to ask for a PIN.
        EidRequested(Success) { method: String },
        /// An eID signature was verified. `evidence` has all that is needed to verify it again.
        EidVerified(Success) { method: String } sealed { evidence: serde_json::Value as Profile },
        /// A person refused a client's request, or cancelled signing in.
        ConsentDenied(Failure) { scopes: Vec<String> },
        /// A person who is signed in was not let into a client.
        AccessRefused(Failure) { reason: String },
        /// A client or an API presented a credential that was not accepted.
        ClientAuthenticationFailed(Failure) {
            reason: String,
            #[serde(default, skip_serializing_if = "Option::is_none")]
            api: Option<String>,
        },
        /// A client was refused at the token endpoint. `grant_id` is set only if what it presented was genuine.
        TokenRefused(Failure) {
            grant_type: String,
            error: String,
            reason: String,
            #[serde(default, skip_serializing_if = "Option::is_none")]
            grant_id: Option<GrantId>,
            #[serde(default, skip_serializing_if = "Option::is_none")]
            policy: Option<String>,
        },
        /// A client lodged a request ahead of the person's visit. `endpoint` is `par` or `device_authorization`.
        RequestLodged(Success) { endpoint: String, scopes: Vec<String> },
        /// The admin API was called with a token that was not accepted.
        AdminAuthenticationFailed(Failure) {},
        /// Counts, by reason, one address's requests that were refused since `since` without an event of their own.
        RequestsRefused(Failure) { since: Time, counts: BTreeMap<String, u64> },
    }
}

impl AttemptEvent {
    /// For any reason but a policy.
    pub fn login_failed(method: impl Into<String>, reason: impl Into<String>, username: Option<String>) -> Self {
        Self::LoginFailed {
            method: method.into(),
            reason: reason.into(),
            policy: None,
            amr: None,
            fault: None,
            username,
        }
    }
}
