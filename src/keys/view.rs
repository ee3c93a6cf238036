//! A key as administrators see it: its public part and where it stands.

use annalist_events::clock;
use annalist_projections::realm::RealmKey;
use serde_json::{Value, json};

use super::Reference;

pub fn view(key: &RealmKey) -> Value {
    let status = match (key.activated_at, key.retired_at) {
        (None, _) if key.imported => "published",
        (None, _) => "next",
        (Some(_), None) => "active",
        (Some(_), Some(_)) => "retired",
    };
    json!({
        "kid": key.kid,
        "status": status,
        "imported": key.imported,
        "in_device": Reference::of(key).is_some(),
        "added_at": clock::format(key.added_at),
        "activated_at": key.activated_at.map(clock::format),
        "retired_at": key.retired_at.map(clock::format),
        "jwk": key.jwk,
    })
}
