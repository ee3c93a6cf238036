//! Reads settings out of events in a way that never depends on today's defaults.
//!
//! Format 1 stored only what differed from its defaults, and no event states a setting that is newer than it. For both,
//! `first_defaults.json` has the default that each setting had when it was introduced. A test adds new settings to that
//! file, and no value in it ever changes.

use std::{collections::HashMap, sync::LazyLock};

use annalist_events::{
    Error,
    change::{Change, Fields},
};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;

use crate::{
    client::ClientSettings,
    detect::RuleSettings,
    directory::DirectorySettings,
    eid::{self, MethodSettings},
    policy::PolicySettings,
    provider::ProviderSettings,
    realm::{
        ApiSettings, ClaimSettings, GroupSettings, OrganizationSettings, RealmSettings, RoleSettings, ScopeSettings,
    },
};

static FIRST_DEFAULTS: LazyLock<HashMap<String, Fields>> =
    LazyLock::new(|| serde_json::from_str(include_str!("first_defaults.json")).unwrap_or_default());

/// A table of settings that events hold.
pub(crate) trait Stored: Serialize + DeserializeOwned {
    /// Its key in `first_defaults.json`.
    const TABLE: &str;
}

macro_rules! stored {
    ($($Settings:ty = $table:literal),+) => {
        $(impl Stored for $Settings {
            const TABLE: &str = $table;
        })+

        #[cfg(test)]
        fn todays_defaults() -> Value {
            serde_json::json!({ $($table: <$Settings>::default()),+ })
        }
    };
}

stored!(
    RealmSettings = "realm",
    MethodSettings = "eid_method",
    ClientSettings = "client",
    ApiSettings = "api",
    ClaimSettings = "claim",
    DirectorySettings = "directory",
    GroupSettings = "group",
    OrganizationSettings = "organization",
    PolicySettings = "policy",
    ProviderSettings = "provider",
    RoleSettings = "role",
    RuleSettings = "rule",
    ScopeSettings = "scope"
);

/// Gives each setting that is not stated its value in `defaults`, in inner tables too.
fn complete(settings: &mut Fields, defaults: &Fields) {
    for (name, default) in defaults {
        match (settings.entry(name).or_insert(Value::Null), default) {
            (unset @ Value::Null, _) => unset.clone_from(default),
            (Value::Object(inner), Value::Object(defaults)) => complete(inner, defaults),
            _ => {}
        }
    }
}

fn first_defaults<T: Stored>() -> Result<&'static Fields, Error> {
    FIRST_DEFAULTS.get(T::TABLE).ok_or_else(|| Error::Format(format!("a {} has no first defaults", T::TABLE)))
}

/// The settings that an event creates. One that this version does not know is an error: it could be a restriction.
pub(crate) fn read<T: Stored>(mut settings: Fields) -> Result<T, Error> {
    complete(&mut settings, first_defaults::<T>()?);
    for method in eid::METHODS {
        if let Some(Value::Object(table)) = settings.get_mut("eid").and_then(|eid| eid.get_mut(method)) {
            complete(table, first_defaults::<MethodSettings>()?);
        }
    }
    // serde's message is left out, since it may quote a value.
    serde_json::from_value(settings.into()).map_err(|_| {
        Error::Format(format!("a {} has a setting that a newer version wrote; upgrade this node", T::TABLE))
    })
}

/// The settings after a change.
pub(crate) fn changed<T: Stored>(settings: &T, change: &Change) -> Result<T, Error> {
    let mut fields: Fields = serde_json::from_value(serde_json::to_value(settings)?)?;
    // What is unset again needs no knowing.
    fields.retain(|name, _| !change.after.contains_key(name));
    fields.extend(change.after.clone().into_iter().filter(|(_, value)| !value.is_null()));
    read(fields)
}

#[cfg(test)]
mod tests {
    use annalist_events::change::fields_of;
    use serde::Deserialize;
    use serde_json::json;

    use super::*;
    use crate::client::TokenFormat;

    #[test]
    fn every_setting_has_its_first_default_on_record() {
        const PATH: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/src/first_defaults.json");
        let recorded: Fields = serde_json::from_str(&std::fs::read_to_string(PATH).unwrap()).unwrap();
        let mut whole = recorded.clone();
        complete(&mut whole, todays_defaults().as_object().unwrap());
        if std::env::var("ANNALIST_BLESS").is_ok_and(|value| value == "1") {
            return std::fs::write(PATH, serde_json::to_string_pretty(&whole).unwrap() + "\n").unwrap();
        }
        // It also fails if an optional setting gains a default, which no event could tell from unset.
        assert!(whole == recorded, "run `ANNALIST_BLESS=1 cargo test --workspace setting` to record a new setting");
    }

    /// A client's settings, as a later version with other defaults might declare them.
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    #[serde(default)]
    struct Later {
        require_pkce: bool,
        access_token_format: TokenFormat,
        code_ttl: Option<u32>,
    }

    impl Default for Later {
        fn default() -> Self {
            Self { require_pkce: true, access_token_format: TokenFormat::Jwt, code_ttl: Some(5) }
        }
    }

    impl Stored for Later {
        const TABLE: &str = "client";
    }

    #[test]
    fn other_defaults_do_not_change_what_an_event_meant() {
        let then = Later { require_pkce: false, access_token_format: TokenFormat::Reference, code_ttl: None };
        assert_eq!(read::<Later>(fields_of(&json!({"client_id": "app"}))).unwrap(), then);
        let change = Change::between(&Fields::new(), &fields_of(&json!({"require_pkce": true})));
        assert_eq!(changed(&then, &change).unwrap(), Later { require_pkce: true, ..then });
    }

    #[test]
    fn inner_tables_are_completed_too() {
        let realm: RealmSettings = read(fields_of(&json!({"eid": {"starts_per_person": 2, "id_card": {}}}))).unwrap();
        assert_eq!((realm.eid.starts_per_person, realm.eid.starts_per_address), (2, 30));
        assert_eq!(realm.eid.id_card.unwrap().revocation, eid::Revocation::Chain);
    }

    #[test]
    fn an_unknown_setting_is_never_skipped() {
        for newer in [json!({"fence": 1}), json!({"passwords": {"fence": 1}}), json!({"conventions": {"fence": true}})]
        {
            assert!(matches!(read::<RealmSettings>(fields_of(&newer)), Err(Error::Format(_))), "{newer}");
        }
    }
}
