//! A claim that an expression gives.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Where a claim goes. Introspection says what the access token does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Place {
    IdToken,
    AccessToken,
    Userinfo,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Mapper {
    /// Without it, `value` gives a map of claims.
    pub claim: Option<String>,
    /// A CEL expression over `user`, `client` and `token`.
    pub value: String,
    /// By default, all three.
    #[serde(rename = "in")]
    pub places: Option<Vec<Place>>,
}

impl Mapper {
    pub fn is_for(&self, place: Place) -> bool {
        self.places.as_ref().is_none_or(|places| places.contains(&place))
    }
}
