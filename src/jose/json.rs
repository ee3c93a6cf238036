//! Reads a JSON object from a stranger, with limited depth and no repeated names.
//!
//! `serde_json::Value` cannot do this alone: it keeps the last of two equal names, and it parses a string under one of
//! its reserved names as JSON again, with a fresh recursion limit.

use std::fmt;

use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};
use serde_json::{Map, Value};

use super::Error;

const MAX_DEPTH: usize = 32;
const RESERVED_PREFIX: &str = "$serde_json::";

pub(super) fn object(bytes: &[u8]) -> Result<Map<String, Value>, Error> {
    let mut reader = serde_json::Deserializer::from_slice(bytes);
    let value = Strict { levels_left: MAX_DEPTH }.deserialize(&mut reader);
    match value.and_then(|value| reader.end().map(|()| value)) {
        Ok(Value::Object(members)) => Ok(members),
        Err(error) if error.is_data() => {
            Err(Error::Malformed("its JSON is too deep or has a repeated or reserved name"))
        }
        Ok(_) | Err(_) => Err(Error::Malformed("its header or payload is not a JSON object")),
    }
}

#[derive(Clone, Copy)]
struct Strict {
    levels_left: usize,
}

impl Strict {
    fn descend<E: de::Error>(self) -> Result<Self, E> {
        let levels_left = self.levels_left.checked_sub(1).ok_or_else(|| E::custom("too deep"))?;
        Ok(Self { levels_left })
    }
}

impl<'de> DeserializeSeed<'de> for Strict {
    type Value = Value;

    fn deserialize<D: de::Deserializer<'de>>(self, reader: D) -> Result<Value, D::Error> {
        reader.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Strict {
    type Value = Value;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("JSON")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_i64<E>(self, value: i64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_u64<E>(self, value: u64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_f64<E>(self, value: f64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_str<E>(self, value: &str) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut reader: A) -> Result<Value, A::Error> {
        let inner = self.descend()?;
        let mut items = Vec::new();
        while let Some(item) = reader.next_element_seed(inner)? {
            items.push(item);
        }
        Ok(items.into())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut reader: A) -> Result<Value, A::Error> {
        let inner = self.descend()?;
        let mut members = Map::new();
        while let Some(name) = reader.next_key::<String>()? {
            // RFC 7515 §4, RFC 7519 §4: names are unique, or two readers could see two different tokens.
            if members.contains_key(&name) || name.starts_with(RESERVED_PREFIX) {
                return Err(de::Error::custom("repeated or reserved name"));
            }
            members.insert(name, reader.next_value_seed(inner)?);
        }
        Ok(members.into())
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    const REFUSED: Error = Error::Malformed("its JSON is too deep or has a repeated or reserved name");

    #[test]
    fn every_kind_of_value_is_kept() {
        let value = json!({"a": [null, true, -1, u64::MAX, 1.5, "é\"\n"], "b": {"a": {}}});
        assert_eq!(object(value.to_string().as_bytes()).map(Value::Object), Ok(value));
    }

    #[test]
    fn depth_is_limited() {
        let nested = |arrays: usize| format!(r#"{{"a":{}{}}}"#, "[".repeat(arrays), "]".repeat(arrays));
        assert_eq!(object(nested(31).as_bytes()).err(), None);
        assert_eq!(object(nested(32).as_bytes()), Err(REFUSED));
    }

    #[test]
    fn repeated_and_reserved_names_are_refused() {
        assert_eq!(object(br#"{"sub":"a","\u0073ub":"b"}"#), Err(REFUSED));
        assert_eq!(object(br#"{"a":{"$serde_json::private::RawValue":"[1]"}}"#), Err(REFUSED));
    }

    #[test]
    fn only_one_whole_object_is_accepted() {
        for text in ["", "[]", "\"a\"", "null", "{", "{} {}"] {
            assert_eq!(object(text.as_bytes()), Err(Error::Malformed("its header or payload is not a JSON object")));
        }
    }
}
