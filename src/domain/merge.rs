//! The three-way merge of one table: what its author changed since the last time, laid over the live state.

use annalist_events::change::Fields;
use serde_json::Value;

/// A field that holds a list as words in one text.
const WORDS: &str = "scope";

fn merge_lists(last: &[Value], written: &[Value], live: &[Value]) -> Vec<Value> {
    let kept = live.iter().filter(|item| written.contains(item) || !last.contains(item));
    kept.chain(written.iter().filter(|item| !last.contains(item) && !live.contains(item))).cloned().collect()
}

fn items(name: &str, value: &Value) -> Option<Vec<Value>> {
    match value {
        Value::Null => Some(Vec::new()),
        Value::Array(items) => Some(items.clone()),
        Value::String(text) if name == WORDS => Some(text.split_ascii_whitespace().map(Value::from).collect()),
        _ => None,
    }
}

/// Lists merge by element and tables by field, so that adding one element does not bring back another that an
/// administrator took out.
fn merge_value(name: &str, last: &Value, written: &Value, live: &Value) -> Value {
    if last == written {
        return live.clone();
    }
    if last == live || live.is_null() && !written.is_object() {
        return written.clone();
    }
    if let Value::Object(written) = written {
        let table = |value: &Value| value.as_object().cloned().unwrap_or_default();
        // A table that an administrator took out comes back whole, since half of one may not be valid.
        return if live.is_object() { merge(&table(last), written, &table(live)) } else { written.clone() }.into();
    }
    let (Some(old), Some(new), Some(current)) = (items(name, last), items(name, written), items(name, live)) else {
        return written.clone();
    };
    match merge_lists(&old, &new, &current) {
        none if none.is_empty() && written.is_null() => Value::Null,
        words if live.is_string() => words.iter().filter_map(Value::as_str).collect::<Vec<_>>().join(" ").into(),
        merged => merged.into(),
    }
}

pub fn merge(last: &Fields, written: &Fields, live: &Fields) -> Fields {
    let mut merged = live.clone();
    for name in last.keys().chain(written.keys()) {
        let [last, written, live] = [last, written, live].map(|fields| fields.get(name).unwrap_or(&Value::Null));
        match merge_value(name, last, written, live) {
            Value::Null => merged.remove(name),
            value => merged.insert(name.clone(), value),
        };
    }
    merged
}

/// For telling whether two tables say the same: the order of a list does not count.
pub fn in_order(name: &str, value: &Value) -> Value {
    match (value, items(name, value)) {
        (Value::Object(fields), _) => {
            fields.iter().map(|(name, value)| (name.clone(), in_order(name, value))).collect()
        }
        (Value::Null, _) | (_, None) => value.clone(),
        (_, Some(mut items)) => {
            items.sort_by_cached_key(Value::to_string);
            items.dedup();
            items.into()
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn both_sides_keep_their_changes_to_a_list() {
        for (name, last, written, live, expected) in [
            ("groups", json!(["a"]), json!(["a", "b"]), json!([]), json!(["b"])),
            ("groups", json!(["a"]), json!([]), json!(["a", "x"]), json!(["x"])),
            ("groups", json!(["a"]), json!(null), json!(["a", "x"]), json!(["x"])),
            ("groups", json!(["a", "b"]), json!(["b", "a"]), json!(["a", "b"]), json!(["b", "a"])),
            ("scope", json!("a b"), json!("a b c"), json!("a"), json!("a c")),
            ("scope", json!("a"), json!("a c"), json!(""), json!("c")),
            ("name", json!("a"), json!("b"), json!("x"), json!("b")),
            (
                "of",
                json!({"s": ["a"]}),
                json!({"s": ["a", "b"]}),
                json!({"s": [], "t": 1}),
                json!({"s": ["b"], "t": 1}),
            ),
        ] {
            assert_eq!(merge_value(name, &last, &written, &live), expected, "{last} {written} {live}");
        }
    }
}
