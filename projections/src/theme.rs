//! A realm's own look and words, and the terms that its people accept.

use std::collections::BTreeMap;

use annalist_events::change::Fields;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::as_json;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Theme {
    /// An SVG, PNG or JPEG, in base64 or as a `data:` URL; or an https URL.
    pub logo: Option<String>,
    /// Of buttons and links, like `#0b5d3b`.
    pub color: Option<String>,
    /// Applied after our own. It can load nothing from other hosts.
    pub css: Option<String>,
    /// Texts in place of ours, by their keys. Those in a table that is named after a language are for that one alone.
    #[serde(with = "as_json")]
    #[schemars(with = "Fields")]
    pub texts: Fields,
}

impl Theme {
    /// With the names of tables joined to their keys by dots. What is not text is `None`.
    pub fn flat_texts(&self) -> BTreeMap<String, Option<&str>> {
        let (mut flat, mut open) = (BTreeMap::new(), vec![(String::new(), &self.texts)]);
        while let Some((prefix, table)) = open.pop() {
            for (key, value) in table {
                match value {
                    Value::Object(inner) => open.push((format!("{prefix}{key}."), inner)),
                    other => drop(flat.insert(format!("{prefix}{key}"), other.as_str())),
                }
            }
        }
        flat
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Terms {
    /// People are asked again when it changes. Without it, there are no terms.
    pub version: Option<String>,
    /// Where they can be read.
    pub url: Option<String>,
}
