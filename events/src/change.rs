//! The difference between two versions of a record, field by field.

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Map, Value};

/// A record's fields by name. A user's claims count as fields of their own, named `claims.<name>`.
pub type Fields = Map<String, Value>;

const CLAIMS: &str = "claims";

pub fn fields_of(record: &impl Serialize) -> Fields {
    let Ok(Value::Object(object)) = serde_json::to_value(record) else { return Fields::new() };
    let mut fields = Fields::new();
    for (name, value) in object {
        match value {
            Value::Object(claims) if name == CLAIMS => {
                fields.extend(claims.into_iter().map(|(claim, value)| (format!("{CLAIMS}.{claim}"), value)));
            }
            value => drop(fields.insert(name, value)),
        }
    }
    fields.retain(|_, value| !value.is_null());
    fields
}

pub fn from_fields<T: DeserializeOwned>(fields: &Fields) -> serde_json::Result<T> {
    let mut object = Map::new();
    for (name, value) in fields.iter().filter(|(_, value)| !value.is_null()) {
        match name.split_once('.') {
            Some((CLAIMS, claim)) => {
                if let Value::Object(claims) = object.entry(CLAIMS).or_insert_with(|| Map::new().into()) {
                    claims.insert(claim.to_owned(), value.clone());
                }
            }
            _ => drop(object.insert(name.clone(), value.clone())),
        }
    }
    serde_json::from_value(object.into())
}

/// The fields that differ, with their old and new values. `null` stands for a field that is not set.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Change {
    pub before: Fields,
    pub after: Fields,
}

impl Change {
    pub fn between(before: &Fields, after: &Fields) -> Self {
        let mut change = Self::default();
        for name in before.keys().chain(after.keys()) {
            let [old, new] = [before, after].map(|fields| fields.get(name).unwrap_or(&Value::Null));
            if old != new {
                change.before.insert(name.clone(), old.clone());
                change.after.insert(name.clone(), new.clone());
            }
        }
        change
    }

    pub fn is_empty(&self) -> bool {
        self.after.is_empty()
    }

    pub fn names(&self) -> Vec<String> {
        self.after.keys().cloned().collect()
    }

    pub fn applied_to<T: Serialize + DeserializeOwned>(&self, record: &T) -> serde_json::Result<T> {
        let mut fields = fields_of(record);
        fields.extend(self.after.clone());
        from_fields(&fields)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_change_names_single_claims_and_replays() {
        let before = json!({"username": "a", "claims": {"name": "A", "https://x.example/y": 1}, "groups": ["g"]});
        let after = json!({"username": "a", "claims": {"name": "B", "email": "b@x.example"}, "groups": ["g"]});
        let change = Change::between(&fields_of(&before), &fields_of(&after));
        assert_eq!(change.names(), ["claims.email", "claims.https://x.example/y", "claims.name"]);
        assert_eq!(change.applied_to(&before).unwrap(), after);
    }
}
