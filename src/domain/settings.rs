//! Reads settings that a person wrote, so that a mistake names its field and suggests a fix.

use annalist_events::{Secret, change::Fields};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;

use super::{ValidationError, revision, suggestion};

pub trait Settings: Default + Serialize + DeserializeOwned {}

impl<T: Default + Serialize + DeserializeOwned> Settings for T {}

/// All of a record's fields, with `null` for those that are not set.
pub fn object_of(record: &impl Serialize) -> Fields {
    match serde_json::to_value(record) {
        Ok(Value::Object(object)) => object,
        _ => Fields::new(),
    }
}

const PLAIN_WORDS: [(&str, &str); 4] = [
    ("a sequence", "a list"),
    ("u32", "a whole number, 0 or more"),
    ("a nonzero u8", "a whole number from 1 to 255"),
    ("a nonzero u16", "a whole number from 1 to 65535"),
];

/// serde lists the words that it expected between backticks, after the one that it got.
fn explain(error: &serde_json::Error) -> String {
    let text = PLAIN_WORDS.iter().fold(error.to_string(), |text, (term, plain)| text.replace(*term, plain));
    let mut quoted = text.split('`').skip(1).step_by(2);
    let hint = quoted.next().filter(|_| text.starts_with("unknown")).map(|typed| suggestion(typed, quoted));
    format!("{text}{}", hint.unwrap_or_default())
}

/// `others` are the fields that the caller has already taken out, which a typo may also have meant.
pub fn parse<T: Settings>(mut object: Fields, others: &[&str]) -> Result<T, ValidationError> {
    object.retain(|_, value| !value.is_null());
    let known = object_of(&T::default());
    if let Some(name) = object.keys().find(|name| !known.contains_key(*name)) {
        let hint = suggestion(name, known.keys().map(String::as_str).chain(others.iter().copied()));
        return Err(ValidationError::new(&name.escape_debug().to_string(), format!("is not a known field{hint}")));
    }
    serde_path_to_error::deserialize(Value::from(object)).map_err(|error| {
        let field = error.path().iter().next().map(ToString::to_string).unwrap_or_default();
        ValidationError::new(&field, explain(error.inner()))
    })
}

/// Takes out a secret: `Some(None)` if it is `null`. A message never quotes it.
pub fn take_secret(object: &mut Fields, field: &str) -> Result<Option<Option<Secret>>, ValidationError> {
    match object.remove(field) {
        None => Ok(None),
        Some(Value::Null) => Ok(Some(None)),
        Some(Value::String(text)) => Ok(Some(Some(Secret::new(text)))),
        Some(_) => Err(ValidationError::new(field, "must be text, in quotes")),
    }
}

pub fn take_flag(object: &mut Fields, field: &str) -> Result<Option<bool>, ValidationError> {
    let flag = |value: Value| value.as_bool().or(value.is_null().then_some(false));
    object
        .remove(field)
        .map(|value| flag(value).ok_or_else(|| ValidationError::new(field, "must be true or false")))
        .transpose()
}

/// Takes out the revision that a patch was made on, if it names one.
pub fn take_revision(patch: &mut Fields) -> Result<Option<u64>, ValidationError> {
    let number = |value: Value| {
        value.as_u64().ok_or_else(|| ValidationError::new(revision::FIELD, "must be the number that GET gave"))
    };
    patch.remove(revision::FIELD).filter(|value| !value.is_null()).map(number).transpose()
}

/// Lets what was read be sent back: takes out the fields of `view` that are neither settings of `T` nor `writable`.
/// A flag or an id that differs is refused, or `"contained": false` would seem to have released someone.
pub fn drop_read_only<T: Settings>(patch: &mut Fields, view: &Value, writable: &[&str]) -> Result<(), ValidationError> {
    let settings = object_of(&T::default());
    let is_read_only = |name: &String| !settings.contains_key(name) && !writable.contains(&name.as_str());
    for (name, shown) in view.as_object().into_iter().flatten().filter(|(name, _)| is_read_only(name)) {
        let differs = patch.remove(name).is_some_and(|sent| sent != *shown);
        let would_mislead =
            shown.is_boolean() || ["id", "memberships_expire_at", "roles_expire_at"].contains(&name.as_str());
        ValidationError::unless(!(differs && would_mislead), name, "cannot be changed by a patch")?;
    }
    Ok(())
}

/// RFC 7396.
pub fn merge_patch(target: &mut Fields, patch: &Fields) {
    for (name, value) in patch {
        match value {
            Value::Null => drop(target.remove(name)),
            Value::Object(inner) => {
                let mut merged = target.get(name).and_then(Value::as_object).cloned().unwrap_or_default();
                merge_patch(&mut merged, inner);
                target.insert(name.clone(), merged.into());
            }
            _ => drop(target.insert(name.clone(), value.clone())),
        }
    }
}

/// A record with a patch applied. `current` is `None` for one that is being created.
pub fn patched<T: Settings>(current: Option<&T>, patch: &Fields, others: &[&str]) -> Result<T, ValidationError> {
    let mut object = current.map(object_of).unwrap_or_default();
    merge_patch(&mut object, patch);
    parse(object, others)
}
