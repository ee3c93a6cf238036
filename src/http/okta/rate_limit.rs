//! The `X-Rate-Limit-*` headers, which Okta's log collectors read from every answer.

use actix_web::http::header::{HeaderMap, HeaderName};

use crate::http::load::Allowance;

const LIMIT: HeaderName = HeaderName::from_static("x-rate-limit-limit");

/// A limit that the answer names already is the one that refused it, so it stays.
pub(in crate::http) fn state(allowance: &Allowance, headers: &mut HeaderMap) {
    if !headers.contains_key(LIMIT) {
        headers.insert(LIMIT, allowance.limit.into());
        headers.insert(HeaderName::from_static("x-rate-limit-remaining"), allowance.remaining.into());
        headers.insert(HeaderName::from_static("x-rate-limit-reset"), allowance.resets_at.into());
    }
}
