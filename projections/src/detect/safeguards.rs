//! Tells the changes of settings that weaken a realm's defences.

use annalist_events::{
    Event,
    change::Change,
    client::ClientEvent,
    realm::{DefinitionKind, RealmEvent},
};
use serde_json::Value;

use super::Thresholds;

/// Flags that protect while they are on.
const GUARDS: [&str; 2] = ["require_second_factor", "require_approval"];

fn loosens(Change { before, after }: &Change) -> bool {
    let thresholds = |value: Option<&Value>| {
        value.and_then(|value| serde_json::from_value::<Thresholds>(value.clone()).ok()).unwrap_or_default()
    };
    after.iter().any(|(field, now)| {
        let then = before.get(field);
        match field.as_str() {
            "access" => now == "everyone" && then.is_some_and(|then| then == "assigned"),
            "detection" => thresholds(Some(now)).is_laxer_than(&thresholds(then)),
            field => GUARDS.contains(&field) && then == Some(&Value::Bool(true)),
        }
    })
}

pub(super) fn is_switched_off(event: &Event) -> bool {
    match event {
        // One that only reported has stopped nobody.
        Event::Realm(RealmEvent::DefinitionChanged { kind: DefinitionKind::Policy, change, .. })
            if change.after.get("mode").is_some_and(|mode| mode == "enforce") =>
        {
            false
        }
        // Nobody can say whether another condition finds or stops less.
        Event::Realm(RealmEvent::DefinitionChanged {
            kind: DefinitionKind::Rule | DefinitionKind::Policy,
            fields,
            ..
        }) => fields.iter().any(|field| field != "description"),
        Event::Realm(RealmEvent::DefinitionRemoved { kind, .. }) => {
            matches!(kind, DefinitionKind::Rule | DefinitionKind::Policy)
        }
        Event::Realm(RealmEvent::RealmChanged { change, .. } | RealmEvent::DefinitionChanged { change, .. })
        | Event::Client(ClientEvent::ClientChanged { change, .. }) => loosens(change),
        _ => false,
    }
}
