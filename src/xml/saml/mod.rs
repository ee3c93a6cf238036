//! What both of SAML's roles need: its names, its bindings, and metadata.

pub mod binding;
pub mod metadata;
pub mod names;
pub mod own_metadata;

use annalist_events::{Time, random};
use chrono::{SecondsFormat, TimeDelta};

use super::Element;

/// How far a peer's clock may be from ours.
pub const CLOCK_SKEW: TimeDelta = TimeDelta::minutes(3);

pub fn instant(time: Time) -> String {
    time.to_rfc3339_opts(SecondsFormat::Millis, true)
}

/// An XML id cannot begin with a digit.
pub fn new_id() -> String {
    format!("_{}", hex::encode(random::<20>()))
}

/// The start that requests, responses and assertions share. It may use the prefixes `samlp` and `saml`.
pub fn issued(name: &'static str, id: &str, issuer: &str, now: Time) -> Element {
    Element::new(name)
        .with_some("xmlns:samlp", name.starts_with("samlp:").then_some(names::PROTOCOL))
        .with("xmlns:saml", names::ASSERTIONS)
        .with("ID", id)
        .with("Version", "2.0")
        .with("IssueInstant", instant(now))
        .child(Element::new("saml:Issuer").text(issuer))
}
