//! How Okta writes times, links and people.

use annalist_events::Time;
use annalist_projections::user::User;
use chrono::SecondsFormat;
use serde_json::{Value, json};

use crate::runtime::LiveRealm;

pub(super) fn timestamp(time: Time) -> String {
    time.to_rfc3339_opts(SecondsFormat::Millis, true)
}

/// Okta's library makes a function of a link only if it allows exactly one method.
pub(super) fn link(realm: &LiveRealm, path: &str, methods: &[&str]) -> Value {
    json!({ "href": format!("{}/api/v1{path}", realm.url), "hints": { "allow": methods } })
}

/// The `sub` of the person's ID tokens: if they were imported, the id that they had at Okta.
pub(super) fn user_id(user: &User) -> String {
    user.profile.sub.clone().unwrap_or_else(|| user.id.to_string())
}

pub(super) fn user(user: &User) -> Value {
    let profile = &user.profile;
    json!({
        "id": user_id(user),
        "passwordChanged": user.password_set_at.map(timestamp),
        "profile": {
            "login": profile.username,
            "firstName": profile.claim("given_name"),
            "lastName": profile.claim("family_name"),
            "locale": profile.claim("locale").map(|tag| tag.replace('-', "_")),
            "timeZone": profile.claim("zoneinfo"),
        },
    })
}
